"""The compiled backend is timed against the plain one, and two threads against one."""

from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from benchmarks.problems import Benchmark
from benchmarks.timing import Line, Work, per_iteration, seconds, typical


class Pace(NamedTuple):
    """The obstacle's AGM iteration and the machine itself are timed by turns."""

    compiled: float  # seconds
    reference: float  # seconds of the plain backend
    flop_rate: float  # of a matrix product
    byte_rate: float  # of a copy


@cache
def two_bars() -> Benchmark:
    # After freeing a large block, malloc reuses temporaries, which favours the plain backend.
    np.empty(4_000_000)
    return Benchmark("twobar-0")


@cache
def pace() -> Pace:
    """It is measured once, so that this part and `limits` speak of the same times."""
    bars = two_bars()
    matrix = np.random.default_rng(0).random((1000, 1000))
    tape = np.ones((2, 10**6))

    def copies(count: int) -> None:
        for _ in range(count):
            np.copyto(*tape)

    compiled, reference, product, copy = per_iteration(
        (bars.agm, 48),
        (_plain(bars.agm), 8),
        (lambda count: [matrix @ matrix for _ in range(count)], 4),
        (copies, 200),
        rounds=7,
    )
    return Pace(compiled, reference, 2 * len(matrix) ** 3 / product, tape.nbytes / copy)


def _plain(work: Work) -> Work:
    solve: Callable[..., Any] = work
    return partial(solve, backend="numpy")


def _versus(work: Work, compiled_seconds: float, plain_seconds: float) -> str:
    expected = _plain(work)(3)
    difference = np.abs(work(3) - expected).max() / np.abs(expected).max()
    ratio = plain_seconds / compiled_seconds
    times = f"{1e3 * compiled_seconds:.3g} ms against {1e3 * plain_seconds:.3g}"
    return f"{ratio:.1f}x  ({times}; three steps differ by {difference:.0e})"


def _iteration(work: Work, iterations: int) -> str:
    times = per_iteration((work, 6 * iterations), (_plain(work), iterations), rounds=7)
    return _versus(work, *times)


def measure() -> Iterator[Line]:
    bars = two_bars()
    sheared = Benchmark("metric2d", data_iterations=1000)
    yield "AGM iteration, obstacle", _versus(bars.agm, pace().compiled, pace().reference)
    yield "AGM iteration, 2D metric", _iteration(sheared.agm, 4)
    yield "FISTA iteration", _iteration(bars.fista, 50)

    line = Benchmark("wave")
    times = (seconds(partial(line.agm, 5000, backend)) for backend in ("compiled", "numpy"))
    yield "1D inversion, 5000 iterations", _versus(line.agm, *times)

    large = Benchmark("twobar-0", 128, 32, data_iterations=100)
    for name, problem in (("64x64x16", bars), ("128x128x32", large), ("2D metric", sheared)):
        one, two = typical(*(partial(problem.agm_seconds, 20, n) for n in (1, 2)), rounds=9)
        yield f"Two threads, {name}", f"{one / two:.2f}x"
