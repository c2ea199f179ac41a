"""The pipeline: what it runs, and the paper's experiments. The numerics are in imfg."""
