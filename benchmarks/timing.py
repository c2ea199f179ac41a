"""Timing by turns, so that a busy moment on the machine falls on both sides of a ratio."""

import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from typing import Any

Line = tuple[str, str]  # what was measured, and the figure
Work = Callable[[int], Any]  # does this many iterations

# A small process in between, since a child inherits the peak memory of the one that starts it.
_MEASURER = """
import resource, subprocess, sys, time
began = time.perf_counter()
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, check=True)
print(time.perf_counter() - began, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def seconds(work: Callable[[], Any]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began


def per_iteration(*contenders: tuple[Work, int], rounds: int = 3) -> list[float]:
    """The best round of each, less the set-up that a run of one iteration has too."""

    def best(runs: list[tuple[Work, int]]) -> list[float]:
        times = [[seconds(lambda: work(n)) for work, n in runs] for _ in range(rounds)]  # noqa: B023
        return [min(column) for column in zip(*times, strict=True)]

    short, long = best([(work, 1) for work, _ in contenders]), best(list(contenders))
    return [(b - a) / (n - 1) for a, b, (_, n) in zip(short, long, contenders, strict=True)]


def typical(*contenders: Callable[[], Any], rounds: int = 5) -> list[float]:
    """Each returns many timings. This is the lowest of its rounds' medians."""
    medians = [[statistics.median(work()) for work in contenders] for _ in range(rounds)]
    return [float(min(column)) for column in zip(*medians, strict=True)]


def run_measured(
    command: list[str], folder: str, environment: Mapping[str, str] | None = None
) -> tuple[float, int]:
    """A program's seconds, and the peak memory in bytes of the largest of its processes."""
    measurer = [sys.executable, "-c", _MEASURER, *command]
    time, peak = subprocess.check_output(measurer, cwd=folder, env=environment).split()
    return float(time), int(peak) * (1 if sys.platform == "darwin" else 1024)
