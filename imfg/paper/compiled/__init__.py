"""This twin takes the same steps as the plain version, in the compiled loops of imfg/kernels/.

Each module replaces the inner work of its namesake. The outer loops are the plain version's own.
"""
