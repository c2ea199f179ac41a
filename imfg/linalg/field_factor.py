"""Cholesky factors of positive definite systems on the cells: dense, banded or dissected."""

import math
from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from imfg.errors import SolverError
from imfg.faces import Indices
from imfg.grid import Array, Mask
from imfg.linalg.dissection import Dissection
from imfg.stencils import Matrix
from imfg.support.limits import WIDEST_BAND

if TYPE_CHECKING:
    from imfg.linalg.cholesky import Cholesky

# Shares of the diagonal. They make a singular matrix usable, and Newton steps correct for them.
_DAMPINGS = (1e-14, 1e-12, 1e-9, 1e-6)
_LEAF = 64  # unknowns; a smaller front costs more in calls than it saves in arithmetic
_UNTOUCHED = 1e-20  # of the least diagonal entry, for a value that has none


@dataclass(frozen=True, eq=False)
class Layout:
    """A layout describes a vector of fields, each (entry, *cells) or one number."""

    cells: tuple[int, ...]
    sizes: tuple[int, ...]
    is_free: Mask
    is_coupled: bool  # whether the matrix joins different fields
    wraps: tuple[bool, ...] = ()  # whether each axis is periodic
    is_local: bool = True  # if not, some field is a table, and the matrix is dense in it

    def _for_each_value(self, of_cells: Indices, apart: int) -> Indices:
        """Fields that are not coupled lie `apart`. A number counts as the last cell's."""
        parts = [np.resize(of_cells, size) if size > 1 else of_cells[-1:] for size in self.sizes]
        offset = 0 if self.is_coupled else apart
        return np.concatenate([part + n * offset for n, part in enumerate(parts)])

    @cached_property
    def order(self) -> Indices:
        """The free values go cell by cell, with the shorter side fastest, for a narrow band."""
        count = math.prod(self.cells)
        cells = self.cells
        rank = np.arange(count).reshape(cells, order="F" if cells[0] < cells[-1] else "C")
        for axis in np.flatnonzero(self.wraps):  # folded, so that the two ends are neighbours
            places = 2 * np.arange(cells[axis])
            rank = rank.take(np.minimum(places, 2 * cells[axis] - 1 - places), axis)
        order = np.argsort(self._for_each_value(rank.ravel(), count), kind="stable")
        return order[self.is_free[order]]

    @property
    def positions(self) -> Array:
        """The positions are (axis, free value), in 2D."""
        y, x = np.indices(self.cells).reshape(2, -1)
        both = self._for_each_value(y, self.cells[0]), self._for_each_value(x, 0)
        return np.array(both, float)[:, self.order]

    @property
    def is_wide(self) -> bool:
        is_large = len(self.cells) == 2 and min(self.cells) > WIDEST_BAND
        return is_large and self.is_local and bool(self.is_free.any())


def _below_diagonal(matrix: Matrix, order: Indices) -> tuple[Indices, Indices, Indices]:
    """The entries below the diagonal come as rows, columns and places in the data."""
    place = np.full(matrix.shape[0], -1)
    place[order] = np.arange(len(order))
    rows, columns = place.repeat(np.diff(matrix.indptr)), place[matrix.indices]
    kept = np.flatnonzero((rows > columns) & (columns >= 0))
    return rows[kept], columns[kept], kept


# One for each regularizer that is tried. The same pattern is factored for many weights.
_analyses: deque[tuple[tuple, Dissection, Indices]] = deque(maxlen=6)


def _analysed(matrix: Matrix, layout: Layout) -> tuple[Dissection, Indices]:
    """The entries are the diagonal, the matrix's data at the returned places, and their mirrors."""
    shape = (*layout.cells, *layout.sizes, layout.is_coupled)
    key: tuple = shape, layout.is_free, matrix.indptr, matrix.indices
    for known, dissection, kept in tuple(_analyses):
        if all(map(np.array_equal, known, key)):
            return dissection, kept
    rows, columns, kept = _below_diagonal(matrix, layout.order)
    each = np.arange(len(layout.order))
    rows, columns = np.hstack([each, rows, columns]), np.hstack([each, columns, rows])
    dissection = Dissection(rows, columns, layout.positions, _LEAF)
    _analyses.append((tuple(map(np.copy, key)), dissection, kept))
    return dissection, kept


class FieldFactor:
    """The factor L has L Lᵀ = the matrix, on the free values. The others stay at zero."""

    def __init__(self, matrix: Matrix | Array, layout: Layout) -> None:
        self._order = layout.order
        self._is_sparse = sparse.issparse(matrix)
        self._dissected: Cholesky | None = None
        diagonal = matrix.diagonal()[self._order]
        # A value that nothing touches gets a huge variance, not an infinite one.
        touched = diagonal[diagonal > 0]
        diagonal = np.where(
            diagonal > 0, diagonal, _UNTOUCHED * (touched.min() if touched.size else 1)
        )
        stored, on_diagonal = self._stored(matrix, layout)
        for damping in _DAMPINGS:
            stored[on_diagonal] = diagonal * (1 + damping)
            if self._factorize(stored):
                return
        raise SolverError("the normal equations are not positive definite")

    def _stored(self, matrix: Matrix, layout: Layout) -> tuple[Array, tuple]:
        """The values come as the factorization takes them, with the diagonal's place among them."""
        order = self._order
        count = len(self._order)
        if not self._is_sparse:
            return matrix[np.ix_(order, order)], np.diag_indices(count)
        matrix = matrix.tocsr()
        if layout.is_wide:
            from imfg.linalg.cholesky import Cholesky  # small grids need not load Numba

            matrix.sum_duplicates()  # and sorts, so that equal patterns look equal
            dissection, kept = _analysed(matrix, layout)
            self._dissected = Cholesky(dissection)
            below = matrix.data[kept]
            return np.hstack([np.empty(count), below, below]), (slice(count),)
        rows, columns, kept = _below_diagonal(matrix, order)
        band = np.zeros(((rows - columns).max(initial=0) + 1, count), order="F")
        band[rows - columns, columns] = matrix.data[kept]
        return band, (0,)

    def _factorize(self, stored: Array) -> bool:
        if self._dissected:
            return self._dissected.factorize(stored)
        factorize = lapack.dpbtrf if self._is_sparse else lapack.dpotrf
        self._factor, failure = factorize(stored, lower=1)
        return not failure

    def _scattered(self, values: Array, like: Array) -> Array:
        result = np.zeros_like(like, float)
        result[self._order] = values
        return result

    def solve(self, right_sides: Array) -> Array:
        """The right side is a vector, or each column of a matrix."""
        free = right_sides[self._order]
        if self._dissected:
            solved = self._dissected.solve(np.atleast_2d(free.T)).T.reshape(free.shape)
        else:
            solve = lapack.dpbtrs if self._is_sparse else lapack.dpotrs
            solved = solve(self._factor, free, lower=1)[0]
        return self._scattered(solved, right_sides)

    def correlated(self, white: Array) -> Array:
        """L⁻ᵀ turns columns of white noise into draws whose covariance is the inverse."""
        free = white[self._order]
        if self._dissected:
            draws = self._dissected.correlated(free.T).T
        elif self._is_sparse:
            draws = lapack.dtbtrs(self._factor, free, "L", "T")[0]
        else:
            draws = lapack.dtrtrs(self._factor, free, 1, 1)[0]
        return self._scattered(draws, white)
