"""Fields as sums of their longest waves, for data that join their values too closely to be learned.

Tracks give the obstacle plus γ log ρ far more exactly than either, and a kernel acts everywhere at
once. No sparse surrogate holds that, so the Hessian is formed, and it has to have few rows.
"""

import itertools
import math
from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import fft, linalg

from imfg.grid import Array, Grid
from imfg.inverse.prior.fields import Fields
from imfg.stencils import Matrix

_WAVES = 800  # of all maps together; a factor of their Hessian takes a hundredth of a second
_OF_A_TABLE = 160  # waves, of which a kernel has only the even half; a crowd shows no shorter ones


class Basis:
    """Orthonormal rows B, in a block for each field."""

    def __init__(self, blocks: list[Array]) -> None:
        self._blocks = blocks
        self.rows = linalg.block_diag(*blocks)

    def project(self, matrix: Matrix) -> Array:
        """Return B R Bᵀ for a matrix R that does not join the fields."""
        ends = np.cumsum([0, *(block.shape[1] for block in self._blocks)])
        parts = [slice(*pair) for pair in itertools.pairwise(ends)]
        pairs = zip(self._blocks, parts, strict=True)
        return linalg.block_diag(*(block @ (matrix[part, part] @ block.T) for block, part in pairs))


def _cosines(size: int) -> Array:
    return fft.dct(np.eye(size), norm="ortho", axis=0)


def _free_waves(size: int) -> Array:
    """Return the parabolas, and then the waves whose third differences are least.

    Cosines are level at the walls, so they would flatten a slope there and claim to be sure of it.
    """
    rows = np.linalg.svd(np.diff(np.eye(size), 3, axis=0))[2][::-1]
    rows[:3] = np.linalg.qr(np.vander(np.linspace(-1, 1, size), 3, increasing=True))[0].T
    return rows


def _longest(grid: Grid, count: int, along_axis: Callable[[int], Array]) -> Array:
    along_axes = [along_axis(n) for n in grid.cells]
    numbers = [(np.arange(n) / size) ** 2 for n, size in zip(grid.cells, grid.size, strict=True)]
    longest = np.argsort(reduce(np.add.outer, numbers), axis=None, kind="stable")[:count]
    indices = zip(*np.unravel_index(longest, grid.cells), strict=True)
    waves = [
        reduce(np.multiply.outer, map(np.ndarray.__getitem__, along_axes, index))
        for index in indices
    ]
    return np.reshape(waves, (len(longest), -1))


def _spanning(rows: Array) -> Array:
    return linalg.orth(rows.T, 1e-3).T


def _counts(fields: Fields) -> dict[str, int]:
    """Return the waves for each entry of each map.

    A sought map gets twice those of one that is only in the way. However many of those the crowds
    bring, the sought ones keep half of `_WAVES`.
    """
    maps = [field for field in fields if field.is_map]
    sought = sum(len(field.start) for field in maps if field.observation is None)
    each = _WAVES / (sought + sum(len(field.start) for field in maps) or 1)
    return {
        field.name: math.ceil(
            max(2 * each, _WAVES / 2 / sought) if field.observation is None else each
        )
        for field in maps
    }


def longest_waves(fields: Fields) -> Basis:
    """Return the basis. Each wave is zero where its field is known."""
    counts = _counts(fields)
    blocks = []
    for field in fields:
        is_free = fields.is_free[fields.parts[field.name]]
        if field.is_map:
            rows = _longest(fields.grid, counts[field.name], _free_waves)
            rows = linalg.block_diag(*[rows] * len(field.start))
            blocks.append(rows if is_free.all() else _spanning(rows * is_free))
        elif field.parameter and field.is_table:
            rows = _longest(field.parameter.support(fields.grid), _OF_A_TABLE, _cosines)
            waves = [field.parameter.symmetrized(row.reshape(field.start.shape)) for row in rows]
            blocks.append(_spanning(np.reshape(waves, rows.shape) * is_free))
        else:
            blocks.append(np.eye(len(is_free))[is_free])
    return Basis(blocks)
