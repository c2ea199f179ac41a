"""Sparse L D Lᵀ factors of several matrices with one pattern, one matrix in each lane of a pack."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imfg.kernels.fronts import Indices
from imfg.kernels.jit import entry
from imfg.kernels.simd import Array, load, store, zeros


class Columns(NamedTuple):
    """This is L's pattern. Each column begins with its diagonal, whose place holds 1 / D."""

    starts: Indices
    rows: Indices
    row_starts: Indices
    row_entries: Indices  # the places of each row's entries; the diagonal is the last
    row_columns: Indices


@entry
def factorize(pattern: Columns, values: Array, work: Array) -> None:
    """This factorizes in place.

    Each column first takes in those before it. Lanes are the last axis.
    """
    starts, rows = pattern.starts, pattern.rows
    for column in range(len(starts) - 1):
        for at in range(starts[column], starts[column + 1]):
            store(work, (rows[at], 0), load(values, (at, 0)))
        for n in range(pattern.row_starts[column], pattern.row_starts[column + 1] - 1):
            first = pattern.row_entries[n]
            other = pattern.row_columns[n]
            scale = load(values, (first, 0)) / load(values, (starts[other], 0))
            for at in range(first, starts[other + 1]):
                store(
                    work, (rows[at], 0), load(work, (rows[at], 0)) - scale * load(values, (at, 0))
                )
        inverse = 1.0 / load(work, (column, 0))
        for at in range(starts[column], starts[column + 1]):
            store(values, (at, 0), inverse * load(work, (rows[at], 0)))
        store(values, (starts[column], 0), inverse)


@entry
def solve(pattern: Columns, values: NDArray[np.float32], inverses: Array, x: Array) -> None:
    """This solves in place for x, which is (right side, row, lane).

    L has no unit, so single precision serves. 1 / D is given apart from it.
    """
    starts, rows = pattern.starts, pattern.rows
    for column in range(len(starts) - 1):
        for side in range(len(x)):
            known = load(x, (side, column, 0))
            for at in range(starts[column] + 1, starts[column + 1]):
                place = side, rows[np.uint64(at)], 0
                store(x, place, load(x, place) - known * load(values, (at, 0)))
    for column in range(len(starts) - 2, -1, -1):
        for side in range(len(x)):
            later = zeros()
            for at in range(starts[column] + 1, starts[column + 1]):
                later += load(values, (at, 0)) * load(x, (side, rows[np.uint64(at)], 0))
            own = load(x, (side, column, 0)) * load(inverses, (column, 0))
            store(x, (side, column, 0), own - later)
