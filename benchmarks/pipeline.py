"""The whole replication in an empty folder, with no compiled code kept from before."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Line, run_measured, seconds
from workflow.provenance.sources import BASE


def measure() -> Iterator[Line]:
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "snakemake", "-s", str(BASE / "Snakefile"), "--cores", "2"]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(Path(folder, "cache"))}
        time, peak = run_measured(command, folder, environment)
        yield "snakemake --cores 2", f"{time / 60:.1f} minutes"
        yield "The largest job's peak memory", f"{peak / 1e6:.0f} MB"
        again = min(run_measured(command, folder, environment)[0] for _ in range(3))
        yield "A second run", f"{again:.1f} s"
    program = [str(Path(sys.executable).with_name("imfg")), "--help"]
    helped = min(seconds(lambda: subprocess.check_output(program)) for _ in range(5))
    yield "imfg --help", f"{helped:.2f} s"
