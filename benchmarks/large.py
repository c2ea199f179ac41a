"""The largest grids. This part may take hours."""

from collections.abc import Iterator

from benchmarks.timing import Line
from benchmarks.two_bars import inverted, solved


def measure() -> Iterator[Line]:
    yield "newton, 256x256x32, one thread", str(solved(256, 32))
    yield "auto with noise, 256x256x16, two threads", str(inverted(256, 16, "auto", threads=2))
