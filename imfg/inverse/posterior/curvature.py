"""The Gauss-Newton Hessian H = Aᵀ A, and factors of its sum with a prior's precision R.

All that depends on the problem's size is here. A small H is formed. A large one is learned from its
products with the very directions that the answers lie in, and a sparse surrogate fills in the rest.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from imfg.grid import Array
from imfg.inverse.prior.waves import Basis
from imfg.linalg.conjugate_gradients import RowMap
from imfg.linalg.field_factor import FieldFactor, Layout
from imfg.stencils import Matrix

# Along a gauge H is only rounding error. This share of its diagonal outweighs that error.
_DAMPING = 1e-12
_RANK = 1e-10  # of a Gram matrix's largest eigenvalue; below it, rounding decides the direction


def _probes(hessian: Matrix, count: int) -> Array:
    size = hessian.shape[0]
    if not sparse.issparse(hessian):
        return np.sqrt(size) * np.eye(size)
    return np.random.default_rng(0).choice([-1.0, 1.0], (count, size))


class Factor:
    """A factor of H + R, whose inverse is the posterior's covariance Σ. It acts on rows."""

    def __init__(self, hessian: Matrix, precision: Matrix, layout: Layout) -> None:
        self._hessian = hessian
        self._is_free = layout.is_free
        self._sizes = layout.sizes
        self._precision = precision + sparse.diags_array(_DAMPING * hessian.diagonal())
        self._sum = hessian + self._precision
        self._cholesky = FieldFactor(self._sum, layout)

    def solve(self, rows: Array) -> Array:
        return self._cholesky.solve(rows.T).T

    def draw(self) -> Array:
        return self.draws(np.random.default_rng(0).standard_normal((1, len(self._is_free))))[0]

    def draws(self, white: Array) -> Array:
        """Return a draw of covariance Σ for each row of white noise."""
        return self._cholesky.correlated(white.T).T

    def freedom(self, count: int) -> Array:
        """Return the diagonal of Σ H. Its sum over a field counts what the data decide of it."""
        if not sparse.issparse(self._hessian):
            return np.diag(Factor.solve(self, self._hessian)).copy()
        draws = Factor.draws(self, _probes(self._hessian, count))
        # Σ H = 1 − Σ R. The first scatters wildly if strong data join two fields, and the second
        # if the data decide little. So each field takes the steadier estimate.
        of_data = draws * (draws @ self._hessian)
        of_prior = self._is_free - draws * (draws @ self._precision)
        by_field = np.split(np.array([of_data, of_prior]), np.cumsum(self._sizes)[:-1], axis=2)
        return np.hstack([two[two.sum(2).var(1).argmin()].mean(0) for two in by_field])


class Curvature:
    """H is held as a matrix, dense or sparse."""

    is_learned = False

    def __init__(self, matrix: Matrix, layout: Layout) -> None:
        self._matrix = matrix
        self._layout = layout
        self.diagonal = matrix.diagonal()

    def product(self, rows: Array) -> Array:
        return rows @ self._matrix

    def probes(self, count: int) -> Array:
        """Return rows z with a mean z zᵀ of 1: all unit vectors if H is dense, or else signs."""
        return _probes(self._matrix, count)

    def factor(self, precision: Matrix) -> Factor:
        return Factor(self._matrix, precision, self._layout)

    def learn(self, rows: Array) -> None:
        """Make H exact along these rows. A matrix is so already."""


class _ProjectedFactor(Factor):
    def __init__(self, hessian: Array, precision: Matrix, layout: Layout, basis: Basis) -> None:
        super().__init__(hessian, basis.project(precision), layout)
        self._basis = basis

    def solve(self, rows: Array) -> Array:
        return super().solve(rows @ self._basis.rows.T) @ self._basis.rows

    def draws(self, white: Array) -> Array:
        return super().draws(white) @ self._basis.rows

    def freedom(self, count: int) -> Array:
        return super().freedom(count) @ self._basis.rows**2


class ProjectedCurvature(Curvature):
    """H is held as B H Bᵀ, for fields that change only along the rows of a basis B."""

    def __init__(self, matrix: Array, basis: Basis) -> None:
        size = len(matrix)
        super().__init__(matrix, Layout((size,), (size,), np.ones(size, bool), True))
        self._basis = basis
        self.diagonal = np.sum(basis.rows * (matrix @ basis.rows), axis=0)

    def product(self, rows: Array) -> Array:
        return super().product(rows @ self._basis.rows.T) @ self._basis.rows

    def factor(self, precision: Matrix) -> Factor:
        damped = precision + sparse.diags_array(_DAMPING * (self.diagonal + precision.diagonal()))
        return _ProjectedFactor(self._matrix, damped.tocsr(), self._layout, self._basis)


def _orthonormal(rows: Array, images: Array) -> Array:
    """Return the mixtures of the rows that are orthonormal under the map to their images."""
    lengths = np.sqrt(abs(np.vecdot(rows, images)))
    units = np.divide(1, lengths, out=np.zeros_like(lengths), where=lengths > 0)
    sizes, mixtures = np.linalg.eigh(units[:, None] * (rows @ images.T) * units)
    is_kept = sizes > _RANK * sizes.max(initial=0)
    return (mixtures[:, is_kept] / np.sqrt(sizes[is_kept])).T * units


class _CorrectedFactor(Factor):
    """A factor of P + Uᵀ diag(signs) U, where P = surrogate + R is sparse and U has few rows.

    With the modes y for which the whole is (1 + Λ) P, its inverse is P⁻¹ − Σ y yᵀ Λ / (1 + Λ).
    """

    def __init__(
        self, surrogate: Matrix, precision: Matrix, layout: Layout, rows: Array, signs: Array
    ) -> None:
        super().__init__(surrogate, precision, layout)
        solved = super().solve(rows)
        basis = _orthonormal(solved, rows) @ solved
        overlaps = basis @ rows.T
        gains, mixtures = np.linalg.eigh((overlaps * signs) @ overlaps.T)
        self._modes = mixtures.T @ basis
        self._shrinking = 1 / np.maximum(1 + gains, np.sqrt(_RANK))

    def solve(self, rows: Array) -> Array:
        return super().solve(rows) + (rows @ self._modes.T * (self._shrinking - 1)) @ self._modes

    def draws(self, white: Array) -> Array:
        draws = super().draws(white)
        amounts = draws @ self._sum @ self._modes.T
        return draws + (amounts * (np.sqrt(self._shrinking) - 1)) @ self._modes

    def freedom(self, count: int) -> Array:
        """Σ H = 1 − Σ R, and the modes' part of Σ R is known exactly."""
        pulled = self._modes * (self._modes @ self._precision)
        return super().freedom(count) + (1 - self._shrinking) @ pulled


class LearnedCurvature(Curvature):
    """H is held as the block BFGS update of a sparse surrogate M along the directions V:

        H ≈ M − M V (Vᵀ M V)⁻¹ Vᵀ M + H V (Vᵀ H V)⁻¹ Vᵀ H.

    That is exact along V. To solve with it and learn each solution spans the same space as
    conjugate gradients with the preconditioner M + R, but what was learned serves every other R.
    """

    is_learned = True

    def __init__(self, surrogate: Matrix, layout: Layout, products: RowMap) -> None:
        super().__init__(surrogate, layout)
        self._products = products
        self._directions = self._images = np.zeros((0, len(self.diagonal)))

    def learn(self, rows: Array) -> None:
        rows = rows * self._layout.is_free
        before = np.vecdot(rows, rows @ self._matrix)
        for _ in range(2):  # once more, for the rounding of the first time
            rows = rows - (rows @ self._matrix @ self._directions.T) @ self._directions
        rows = rows[np.vecdot(rows, rows @ self._matrix) > _RANK * before]
        if len(rows):
            rows = _orthonormal(rows, rows @ self._matrix) @ rows
            self._directions = np.vstack([self._directions, rows])
            self._images = np.vstack([self._images, self._products(rows) * self._layout.is_free])
            self.__dict__.pop("_update", None)

    @cached_property
    def _update(self) -> tuple[Array, Array]:
        """These are the rows U and their signs. Inexact solves show as asymmetry, a floor to H."""
        projected = self._directions @ self._images.T
        sizes, mixtures = np.linalg.eigh((projected + projected.T) / 2)
        errors = np.linalg.norm(mixtures.T @ (projected - projected.T), axis=1)
        sizes = np.maximum(sizes, errors + _RANK * sizes.max(initial=0) + np.finfo(float).tiny)
        added = (mixtures / np.sqrt(sizes)).T @ self._images
        removed = self._directions @ self._matrix
        return np.vstack([added, removed]), np.repeat([1.0, -1.0], len(added))

    def product(self, rows: Array) -> Array:
        update, signs = self._update
        return super().product(rows) + (rows @ update.T * signs) @ update

    def factor(self, precision: Matrix) -> Factor:
        if not len(self._directions):
            return super().factor(precision)
        return _CorrectedFactor(self._matrix, precision, self._layout, *self._update)
