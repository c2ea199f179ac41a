"""Runs one job: python run.py CHECKPOINT_SECONDS RECIPE THREADS."""

import os
import sys
from importlib import import_module
from pathlib import Path


def main(checkpoint_seconds: str, recipe: str, threads: str) -> None:
    # The kernels bring their own threads. BLAS's would compete with them and change the rounding.
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    sys.path.insert(0, str(Path(__file__).parents[1]))
    from imfg.errors import ImfgError
    from workflow.job import Job

    job = Job(Path(recipe), int(threads), float(checkpoint_seconds))
    try:
        import_module(f"workflow.scripts.{job.stage}").main(job)
    except ImfgError as error:
        sys.exit(f"error: {job.stage} {job.name}: {error}")


if __name__ == "__main__":
    main(*sys.argv[1:])
