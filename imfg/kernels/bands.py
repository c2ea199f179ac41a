"""Matrices over (face, t) that are sparse in space and tridiagonal in time.

Each entry of the pattern in space has a value for each t in two bands: at equal times, and with its
column one time later. Vectors are (right side, face, t), so that one reading of the matrix serves
several of them. The times are padded by zeros to whole packs.
"""

from typing import NamedTuple

import numpy as np

from imfg.kernels.fronts import Indices
from imfg.kernels.jit import entry, inlined
from imfg.kernels.simd import LANES, Array, Pack, broadcast, load, store, zeros


class Bands(NamedTuple):
    starts: Indices  # of each row's entries
    columns: Indices
    mirrors: Indices  # the entry with row and column exchanged
    same: Array  # (entry, t)
    later: Array  # zero at the last time, so a load that is shifted by one finds zeros at the ends


@entry
def add_cells(
    hessian: Array,
    owners: Indices,
    now: Array,
    earlier: Array,
    entries: Indices,
    local: Array,
    bands: Bands,
) -> None:
    """This adds Bᵀ H B. A cell's values are `now` times its faces plus `earlier` times theirs.

    `hessian` is (value, value, t, cell), and row n of the others belongs to the cell owners[n].
    `now` and `earlier` are (n, value, side), and `entries` (n, side, side). `local` is work space.
    """
    values, sides = now.shape[1:]
    for n in range(len(owners)):
        if n % len(local) == 0:  # neighbouring cells share cache lines, so fetch them together
            for a in range(values):
                for b in range(values):
                    for t in range(hessian.shape[2]):
                        for k in range(min(len(local), len(owners) - n)):
                            local[k, a, b, t] = hessian[a, b, t, owners[n + k]]
        k = n % len(local)
        for t in range(0, bands.same.shape[1], LANES):
            for q in range(sides):
                for a in range(values):
                    by_now = next_by_now = next_by_earlier = zeros()
                    for b in range(values):
                        here, following = load(local, (k, a, b, t)), load(local, (k, a, b, t + 1))
                        by_now += now[n, b, q] * here
                        next_by_now += now[n, b, q] * following
                        next_by_earlier += earlier[n, b, q] * following
                    for p in range(sides):
                        at = entries[n, p, q]
                        left = now[n, a, p]
                        right = earlier[n, a, p]
                        if at >= 0 and (left != 0 or right != 0):
                            same = left * by_now + right * next_by_earlier
                            store(bands.same, (at, t), load(bands.same, (at, t)) + same)
                            later = load(bands.later, (at, t)) + right * next_by_now
                            store(bands.later, (at, t), later)


@inlined
def row_product(bands: Bands, x: Array, side: int, row: int, t: int) -> Pack:
    """This is one row of K x, at the pack of times that starts at t."""
    same = later = earlier = zeros()
    for at in range(np.uint64(bands.starts[row]), np.uint64(bands.starts[row + 1])):
        column = bands.columns[at]
        mirror = bands.mirrors[at]
        same += load(bands.same, (at, t)) * load(x, (side, column, t))
        later += load(bands.later, (at, t)) * load(x, (side, column, t + 1))
        earlier += load(bands.later, (mirror, t - 1)) * load(x, (side, column, t - 1))
    return same + later + earlier


@entry
def residual(first: int, end: int, bands: Bands, x: Array, b: Array, out: Array) -> None:
    """This sets out = b − K x, in the rows from `first` up to `end`."""
    for row in range(first, end):
        for side in range(len(x)):
            for t in range(0, x.shape[2], LANES):
                product = row_product(bands, x, side, row, t)
                store(out, (side, row, t), load(b, (side, row, t)) - product)


@entry
def add_product(starts: Indices, columns: Indices, weights: Array, x: Array, out: Array) -> None:
    """This adds P x to out, for a sparse matrix P in space. Both are (row, t)."""
    for row in range(len(starts) - 1):
        for t in range(0, x.shape[1], LANES):
            total = load(out, (row, t))
            for at in range(starts[row], starts[row + 1]):
                total += broadcast(weights, at) * load(x, (columns[at], t))
            store(out, (row, t), total)
