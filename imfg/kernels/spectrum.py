"""The tables with which the projection solves A A* phi = r.

A A* is a sum of second differences. It is diagonalized in t and x, which leaves a tridiagonal
system along y for each mode.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imfg.grid import Array
from imfg.kernels.layout import TILE_COLUMNS, TILE_ROWS, Layout, aligned, round_up
from imfg.kernels.simd import LANES


class Spectrum(NamedTuple):
    to_time_modes: Array  # (mode, t)
    from_time_modes: Array  # (t, mode)
    edges: NDArray[np.int64]  # the cosine transform is one small matrix between each two edges
    to_cosines: Array  # (x, mode in the block)
    from_cosines: Array  # (mode, x in the block)
    pivots: Array  # (y, time mode, cosine): reciprocals, from eliminating along y
    modes: Array  # like pivots: the work space


def _blocks(nx: int, width: int) -> list[tuple[int, int, NDArray[np.int64]]]:
    """Each block's start, end and wave numbers.

    Folding a row about its middle parts the even cosines from the odd, and halves the work. The
    even half is folded again for as long as it fills whole tiles.
    """
    blocks = []
    end, stride = nx, 1
    while end % (2 * TILE_COLUMNS) == 0:
        blocks.append((end // 2, end, np.arange(stride, nx, 2 * stride)))
        end, stride = end // 2, 2 * stride
    blocks.append((0, end if blocks else width, np.arange(0, nx, stride)))
    return blocks[::-1]


def spectrum(layout: Layout) -> Spectrum:
    geometry, nx = layout.geometry, layout.nx
    nt, rows = geometry.nt, round_up(geometry.nt, TILE_ROWS)
    time_angles = np.pi * (np.arange(nt) + 0.5) / (nt + 0.5)
    to_time_modes = aligned(rows, rows)
    to_time_modes[:nt, :nt] = np.cos(np.outer(time_angles, np.arange(nt) + 0.5))
    to_time_modes *= np.sqrt(2 / (nt + 0.5))
    eigenvalues = np.ones((rows, layout.width))
    eigenvalues[:nt] = (2 * geometry.per_dt * np.sin(time_angles / 2))[:, None] ** 2

    blocks = _blocks(nx, layout.width)
    # One more pack keeps the rows of a matrix out of the same cache sets.
    columns = max(end - start for start, end, _ in blocks) + LANES
    to_cosines, from_cosines = aligned(layout.width, columns), aligned(layout.width, columns)
    for start, _, waves in blocks:
        block, angles = slice(start, start + len(waves)), np.pi * waves / nx
        cosines = np.cos(np.outer(np.arange(nx)[block] + 0.5, angles))
        cosines *= np.sqrt(np.where(waves == 0, 1, 2) / nx)
        to_cosines[block, : len(waves)] = cosines
        from_cosines[block, : len(waves)] = cosines.T
        eigenvalues[:, block] += (2 * geometry.per_dx * np.sin(angles / 2)) ** 2

    pivots, coupling = aligned(layout.ny, rows, layout.width), geometry.per_dy**2
    for j in range(layout.ny):
        neighbours = (j > 0) + (j < layout.ny - 1)
        eliminated = coupling**2 * pivots[j - 1] if j else 0.0
        pivots[j] = 1 / (eigenvalues + neighbours * coupling - eliminated)
    return Spectrum(
        to_time_modes,
        to_time_modes.T.copy(),
        np.array([0] + [end for _, end, _ in blocks]),
        to_cosines,
        from_cosines,
        pivots,
        aligned(*pivots.shape),
    )
