"""The solvers for Newton's system, and the choice between them."""

from abc import ABC, abstractmethod
from contextlib import suppress
from functools import cached_property, lru_cache, partial
from typing import ClassVar

import numpy as np

from imfg.errors import SolverError
from imfg.faces import CellMap
from imfg.grid import Array
from imfg.linalg.conjugate_gradients import RowMap, conjugate_gradients
from imfg.linalg.face_factor import FaceFactor
from imfg.linalg.face_matrix import Assembly, Pattern
from imfg.linalg.multigrid import VCycle, residual
from imfg.linalg.vortices import Vortices
from imfg.linalg.waves import Waves
from imfg.support.limits import is_middling, linear_solver_for
from imfg.support.threads import threaded_map

ROUGH = 0.025  # from this tolerance on, a solution is not asked to be more than near
_MOST_ITERATIONS, _DELICATE = 300, 1e-4
_LAST_STEP = 2.0  # a step with the multigrid divides the error by at least about this
_MOST_CORRECTIONS = 20  # for the shift in a factor
_SHIFT = 1 + 1e-14  # on the diagonal; without it, rounding could leave K indefinite
_EVEN = 200.0  # the ratio of the densest to the thinnest cell, up to which waves are faster
_STALE = 0.2  # a change in the logarithm of K's diagonal, which 1% of it may pass


@lru_cache(maxsize=4)
def _assembly(cells: CellMap) -> Assembly:
    grid = cells.faces.grid
    return Assembly(cells.now, cells.earlier, grid.local_count, grid.steps)


class HessianSolver(ABC):
    """Solves K x = b for K = Bᵀ H B, where B is a `CellMap` and H holds each cell's Hessian."""

    name: str
    reuse: ClassVar[float]  # K serves until a density or a dual has changed by this share

    def __init__(self, cells: CellMap, threads: int) -> None:
        self._cells, self._threads = cells, threads
        self._cycles = 0

    @property
    def cycles(self) -> int:
        return self._cycles

    @cached_property
    def _assembly(self) -> Assembly:
        return _assembly(self._cells)

    @property
    def _pattern(self) -> Pattern:
        return self._assembly.pattern

    @abstractmethod
    def prepare(self, hessian: Array) -> None: ...

    @abstractmethod
    def solve(self, right_sides: Array, tolerance: float, exact_product: RowMap) -> Array:
        """Each row is (face, t), flattened. The tolerance is a share of the norm √(xᵀ K x).

        `exact_product` applies K to rows, without the rounding of its stored entries.
        """

    @abstractmethod
    def preconditioner(self, tolerance: float, exact_product: RowMap) -> RowMap:
        """A symmetric positive definite matrix near K⁻¹, for a solve to this tolerance.

        The product may hold further terms in the density, which no vortex feels.
        """


class Factored(HessianSolver):
    name, reuse = "factor", 0.2

    def __init__(self, cells: CellMap, threads: int) -> None:
        super().__init__(cells, threads)
        self._factor = FaceFactor(self._pattern, cells.faces)

    def prepare(self, hessian: Array) -> None:
        self._assembly.fill(hessian, matrix := self._pattern.zeros())
        self._shift = self._factor.factorize(matrix)

    def solve(self, right_sides: Array, tolerance: float, exact_product: RowMap) -> Array:
        if self._shift:
            limits = max(tolerance, _DELICATE), _MOST_CORRECTIONS
            return conjugate_gradients(exact_product, self._factor.solve, right_sides, *limits)
        return self._factor.solve(right_sides)

    def preconditioner(self, tolerance: float, exact_product: RowMap) -> RowMap:
        return self._factor.solve


class Multigrid(HessianSolver):
    """Conjugate gradients, preconditioned by the best vortices, a V-cycle, and vortices again.

    The vortices are solved for before the first iteration. No residual then has a part in them, so
    the first of the three can be skipped. Beside nearly empty cells, the rounding in K's entries
    outweighs the cost of a vortex. So a delicate solve skips nothing, and takes the exact product.
    """

    name, reuse = "multigrid", 0.02

    def __init__(self, cells: CellMap, threads: int) -> None:
        super().__init__(cells, threads)
        self._each, self._matrix = threaded_map(threads, "strips"), self._pattern.zeros()
        self._cycle = VCycle(self._pattern, cells.faces, self._matrix, self._each)
        self._vortices = Vortices(cells, self._each)

    def prepare(self, hessian: Array) -> None:
        self._assembly.fill(hessian, self._matrix)
        self._matrix.same[self._pattern.rows == self._pattern.columns] *= _SHIFT
        self._cycle.prepare()
        self._vortices.prepare(hessian)

    def _padded(self, step: RowMap, row: Array) -> Array:
        padded = self._pattern.vector(row.reshape(self._pattern.size, -1))
        return step(padded)[:, : self._pattern.steps].reshape(1, -1)

    def _stored_product(self, row: Array) -> Array:
        zeros = self._pattern.vector()
        return -self._padded(lambda x: residual(self._matrix, x, zeros, self._each), row)

    def _cycled(self, product: RowMap, may_have_vortices: bool, row: Array) -> Array:
        self._cycles += 1
        if may_have_vortices:
            x = self._padded(self._vortices.step, row)
            x += self._padded(self._cycle.apply, row - product(x))
        else:
            x = self._padded(self._cycle.apply, row)
        return x + self._padded(self._vortices.step, row - product(x))

    def preconditioner(self, tolerance: float, exact_product: RowMap) -> RowMap:
        product = exact_product if tolerance < _DELICATE else self._stored_product
        return lambda rows: np.vstack([self._cycled(product, True, row[None]) for row in rows])

    def solve(self, right_sides: Array, tolerance: float, exact_product: RowMap) -> Array:
        is_delicate = tolerance < _DELICATE
        product = exact_product if is_delicate else self._stored_product
        preconditioned = partial(self._cycled, product, is_delicate)
        limits = _LAST_STEP * tolerance, _MOST_ITERATIONS
        solutions = np.vstack([self._padded(self._vortices.step, row) for row in right_sides])
        for solution, row in zip(solutions, right_sides, strict=True):
            rest = row - product(solution[None])
            solution += conjugate_gradients(
                product, preconditioned, rest, *limits, takes_last_step=True
            )[0]
        if not np.isfinite(solutions).all():
            raise SolverError("the Hessian is singular to rounding error")
        return solutions


class Mixed(Multigrid):
    """On grids of middling size, a solve with a factor takes about as long as one V-cycle.

    So a factor is made once several rough solves come together, and serves them while K changes
    little. It also takes the delicate solves, whose many cycles would cost more than to factorize.
    """

    def __init__(self, cells: CellMap, threads: int) -> None:
        super().__init__(cells, threads)
        self._factored_diagonal = np.full((1, 1), np.nan)

    @cached_property
    def _factored(self) -> Factored:
        self.name = "multigrid and factor"
        return Factored(self._cells, self._threads)

    def prepare(self, hessian: Array) -> None:
        super().prepare(hessian)
        self._hessian = hessian
        self._is_factor_fresh = self._is_factor_near = False

    def _diagonal(self) -> Array:
        pattern = self._pattern
        return self._matrix.same[pattern.rows == pattern.columns, : pattern.steps]

    def _factorize(self) -> None:
        if not self._is_factor_fresh:
            self._factored.prepare(self._hessian)
            self._factored_diagonal = self._diagonal()
            self._is_factor_fresh = self._is_factor_near = True

    def solve(self, right_sides: Array, tolerance: float, exact_product: RowMap) -> Array:
        if tolerance >= ROUGH and not self._is_factor_near:
            change = np.quantile(abs(np.log(self._diagonal() / self._factored_diagonal)), 0.99)
            self._is_factor_near = change < _STALE
            if not self._is_factor_near and len(right_sides) > 1:
                self._factorize()
        if tolerance >= ROUGH and self._is_factor_near:
            return self._factored.preconditioner(tolerance, exact_product)(right_sides)
        if tolerance >= _DELICATE:
            # Beside nearly empty cells the cycle can diverge. A factor cannot.
            with suppress(SolverError), np.errstate(over="ignore", invalid="ignore"):
                return super().solve(right_sides, tolerance, exact_product)
        self._factorize()
        return self._factored.solve(right_sides, tolerance, exact_product)


class Spectral(HessianSolver):
    """Conjugate gradients, preconditioned by the system with even coefficients.

    It stores no matrix, which diffusion would make wide. Its iterations grow with the root of the
    density's contrast, so the multigrid takes over while that is large.
    """

    name, reuse = "waves", 0.02

    def __init__(self, cells: CellMap, threads: int) -> None:
        super().__init__(cells, threads)
        self._waves, self._is_even = Waves(cells.faces.grid), True

    @cached_property
    def _multigrid(self) -> Multigrid:
        self.name = "waves and multigrid"
        return Multigrid(self._cells, self._threads)

    def prepare(self, hessian: Array) -> None:
        flux = self._cells.faces.grid.fluxes.start
        self._is_even = hessian[flux, flux].max() < _EVEN * hessian[flux, flux].min()
        (self._waves if self._is_even else self._multigrid).prepare(hessian)

    def preconditioner(self, tolerance: float, exact_product: RowMap) -> RowMap:
        if self._is_even:
            return lambda rows: np.array([self._waves.solve(row) for row in rows])
        return self._multigrid.preconditioner(tolerance, exact_product)

    def solve(self, right_sides: Array, tolerance: float, exact_product: RowMap) -> Array:
        if self._is_even:
            preconditioner = self.preconditioner(tolerance, exact_product)
            limits = tolerance, 2 * _MOST_ITERATIONS
            return conjugate_gradients(exact_product, preconditioner, right_sides, *limits)
        return self._multigrid.solve(right_sides, tolerance, exact_product)

    @property
    def cycles(self) -> int:
        return 0 if self.name == Spectral.name else self._multigrid.cycles


def hessian_solver(name: str, cells: CellMap, threads: int = 1) -> HessianSolver:
    grid = cells.faces.grid
    if name == "auto":
        name = linear_solver_for(grid.cells, grid.steps)
        if name == Multigrid.name and grid.has_slopes and not grid.packed_wall:
            return Spectral(cells, threads)
        if name == Multigrid.name and not grid.has_slopes and is_middling(grid.cells, grid.steps):
            return Mixed(cells, threads)
    is_iterative = name == Multigrid.name and grid.dimension == 2 and min(grid.cells) > 1
    return (Multigrid if is_iterative else Factored)(cells, threads)
