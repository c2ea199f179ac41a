"""With these tables the projection solves A A* phi = r.

A A* is a sum of second differences. It is diagonalized in t and x, which leaves a tridiagonal
system along y for each mode.

A cosine series in x is a series of Chebyshev polynomials T_k, taken at the roots of T_nx. Since
T_2m = 2 T_m^2 - 1, a series of 2m terms splits into two of m terms: one for the roots where T_m is
+c and one for those where it is -c. Splitting again and again is a fast cosine transform. What is
left at the end, a few terms or an odd number of them, is summed by a small matrix.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imfg.kernels.layout import TILE_COLUMNS, TILE_ROWS, Layout, aligned, round_up
from imfg.kernels.simd import Array

_LEAF = 8  # a series of this many terms is not split, since two tiles of a matrix product sum it


class Spectrum(NamedTuple):
    to_time_modes: Array  # (t, mode)
    from_time_modes: Array  # (t, mode)
    nx: int
    leaf: int  # the terms in each series after the last split
    splits: Array  # c for each split, as a binary tree in an array: n has the children 2n, 2n + 1
    to_leaves: Array  # (series, term, root)
    from_leaves: Array  # (series, root, term)
    places: NDArray[np.int64]  # (x): where each cell stands among the roots; padding, past all
    pivots: Array  # (y, mode): reciprocals, from eliminating along y
    modes: Array  # (y, cosine, time mode): the work space
    flat_modes: Array  # the same memory, shaped (y, mode)


def _split_roots(angles: Array) -> tuple[list[float], NDArray[np.int64]]:
    """This gives each split's c, and the cells of each series that is left."""
    splits = [0.0]  # the tree starts at 1
    series = np.arange(len(angles))[None]
    while (terms := series.shape[1]) > _LEAF and terms % 2 == 0:
        values = np.cos(terms // 2 * angles[series])
        splits += list(abs(values).mean(axis=1))
        positive_first = np.argsort(values < 0, axis=1, kind="stable")
        series = np.take_along_axis(series, positive_first, axis=1).reshape(-1, terms // 2)
    return splits, series


def spectrum(layout: Layout) -> Spectrum:
    geometry = layout.geometry
    nt, nx = layout.nt, layout.nx
    columns = round_up(nt, TILE_COLUMNS)
    time_angles = np.pi * (np.arange(nt) + 0.5) / (nt + 0.5)
    time_modes = aligned(2, columns, columns)
    time_modes[:, :nt, :nt] = np.cos(np.outer(np.arange(nt) + 0.5, time_angles))
    time_modes[0] *= 2 / (nt + 0.5) * 2 / nx

    angles = np.pi * (np.arange(nx) + 0.5) / nx
    splits, series = _split_roots(angles)
    leaf = series.shape[1]
    leaves = aligned(2, len(series), round_up(leaf, TILE_ROWS), leaf)
    leaves[1, :, :leaf] = np.cos(angles[series][..., None] * np.arange(leaf))
    leaves[0, :, :leaf] = leaves[1, :, :leaf].swapaxes(1, 2)
    places = np.full(layout.width, layout.width)
    places[:nx] = np.argsort(series, axis=None)

    eigenvalues = np.ones((nx, columns))
    eigenvalues[:, :nt] = np.add.outer(
        (2 * geometry.per_dx * np.sin(np.pi * np.arange(nx) / (2 * nx))) ** 2,
        (2 * geometry.per_dt * np.sin(time_angles / 2)) ** 2,
    )
    pivots = aligned(layout.ny, eigenvalues.size)
    coupling = geometry.per_dy**2
    for j in range(layout.ny):
        neighbours = int(j > 0) + int(j < layout.ny - 1)
        eliminated = coupling**2 * pivots[j - 1] if j else 0.0
        pivots[j] = 1 / (eigenvalues.ravel() + neighbours * coupling - eliminated)
    # The last series' tile may write past the last cosine.
    modes = aligned(layout.ny, layout.width + TILE_ROWS, columns)
    return Spectrum(
        to_time_modes=time_modes[0],
        from_time_modes=time_modes[1],
        nx=nx,
        leaf=leaf,
        splits=np.array(splits),
        to_leaves=leaves[0],
        from_leaves=leaves[1],
        places=places,
        pivots=pivots,
        modes=modes,
        flat_modes=modes.reshape(layout.ny, -1),
    )


def scratch(layout: Layout) -> tuple[Array, tuple[Array, ...]]:
    """A member has five buffers, seen as (t, x) or (x, t) so that one memory stays in cache."""
    rows = layout.width + TILE_ROWS
    columns = round_up(layout.nt, TILE_COLUMNS)
    buffers = aligned(5, -(-rows * columns // layout.width), layout.width)
    return buffers, tuple(b.ravel()[: rows * columns].reshape(rows, columns) for b in buffers[:3])
