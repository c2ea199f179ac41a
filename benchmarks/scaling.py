"""An AGM iteration's time and memory are measured as the grid and the run grow."""

import math
import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.problems import Benchmark
from benchmarks.timing import Line, typical
from imfg.plot import panels as plot

GRIDS = ((64, 16), (128, 16), (128, 32), (256, 16), (256, 32))
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "scaling.png"


def _peak_bytes(problem: Benchmark, iterations: int) -> int:
    """The kernels cannot allocate, so NumPy's arrays are all that there is."""
    tracemalloc.start()
    problem.agm(iterations)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def _draw(sizes: list[int], times: list[float], peaks: list[int]) -> None:
    with plot.style():
        figure, ((left, right),) = plot.panels(1, 2, 3.8, 2.9)
        counts = np.array(sizes)
        for axes, values, label in (
            (left, 1e3 * np.array(times), "ms per iteration"),
            (right, np.array(peaks) / 1e6, "peak MB"),
        ):
            linear = values[0] * counts / counts[0]
            axes.loglog(counts, values, "o-", color=plot.BLUE, label="measured")
            axes.loglog(counts, linear, "--", color=plot.GREY, label="linear")
            axes.set(xlabel="cells × time steps", ylabel=label)
            plot.plain_log_ticks(axes.yaxis)
        n_log_n = 1e3 * times[0] * counts * np.log(counts) / (counts[0] * math.log(counts[0]))
        left.loglog(counts, n_log_n, ":", color=plot.GREY, label="n log n")
        left.legend()
        plot.save(figure, PICTURE, "png")


def measure() -> Iterator[Line]:
    problems = [Benchmark("twobar-0", cells, steps, data_iterations=20) for cells, steps in GRIDS]
    sizes = [problem.grid.centre_count for problem in problems]
    counts = [max(8, 4_000_000 // size) for size in sizes]
    times = typical(*(partial(p.agm_seconds, n) for p, n in zip(problems, counts, strict=True)))
    peaks = [_peak_bytes(problem, 2) for problem in problems]
    for (cells, steps), size, time, peak in zip(GRIDS, sizes, times, peaks, strict=True):
        growth = size / sizes[0]
        figures = f"{1e3 * time:.1f} ms, {time / times[0] / growth:.2f}x linear; "
        figures += f"{peak / 1e6:.0f} MB, {peak / peaks[0] / growth:.2f}x linear"
        yield f"{cells}x{cells}x{steps}", figures
    _draw(sizes, times, peaks)
    few, many = (_peak_bytes(problems[0], iterations) for iterations in (10, 1000))
    early, late = np.median(problems[0].agm_seconds(1002).reshape(2, -1), axis=1)
    yield "1000 iterations against 10, memory", f"{many / few:.3f}x"
    yield "The later 500 iterations against the earlier, time", f"{late / early:.2f}x"
