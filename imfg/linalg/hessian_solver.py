"""The solvers for Newton's system, and the choice between them."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, lru_cache, partial
from typing import ClassVar

import numpy as np

from imfg.errors import SolverError
from imfg.faces import CellMap
from imfg.grid import CENTRE, NODE, Array
from imfg.kernels.layout import aligned
from imfg.linalg.conjugate_gradients import RowMap, conjugate_gradients
from imfg.linalg.face_factor import FaceFactor
from imfg.linalg.face_matrix import Assembly, Pattern
from imfg.linalg.multigrid import VCycle, residual
from imfg.linalg.vortices import Vortices
from imfg.linalg.waves import Waves
from imfg.support.limits import Size, is_middling, linear_solver_for, solver_bytes
from imfg.support.memory import free_memory
from imfg.support.threads import threaded_map

ROUGH = 0.025  # from this tolerance on, a solution is not asked to be more than near
_DELICATE = 1e-4  # below this tolerance, the rounding in K's stored entries can matter

# An ordinary solve takes a tenth of these, so they only end hopeless ones.
_MOST_CYCLES = 300
_MOST_COUPLED_ITERATIONS = 400
_MOST_WAVE_ITERATIONS = 600
_MOST_CORRECTIONS = 20  # for the shift in a factor
_CYCLES_PER_FACTOR = 100  # that take as long as the first factor, as timed at 64 x 64 x 16
_SPARE_BYTES = 3e9  # that a factor may take unasked, since it solves blocks three times as fast

_SIDES_AT_ONCE = 4  # that share a V-cycle; more would add memory, and little speed
_LAST_STEP = 2.0  # a step with the multigrid divides the error by at least about this
_SHIFT = 1 + 1e-14  # on the diagonal; without it, rounding could leave K indefinite
_EVEN = 200.0  # the ratio of the densest to the thinnest cell, up to which waves are faster
_STALE = 0.2  # a factor is near while log K's diagonal changes by less, in 99% of the cells


@lru_cache(maxsize=4)
def _assembly(cells: CellMap) -> Assembly:
    grid = cells.faces.grid
    return Assembly(cells.now, cells.earlier, grid.local_count, grid.steps)


def _in_blocks(function: RowMap, rows: Array) -> Array:
    """The function gets a few rows at a time, which bounds the memory that it works in."""
    results = np.empty(rows.shape)
    for first in range(0, len(rows), _SIDES_AT_ONCE):
        block = slice(first, first + _SIDES_AT_ONCE)
        results[block] = function(rows[block])
    return results


class HessianSolver(ABC):
    """A solver finds x in K x = b, for K = Bᵀ H B.

    B is a `CellMap`, and H holds each cell's Hessian. Each x or b is a row: (face, t), flattened.
    """

    name: str
    reuse: ClassVar[float]  # K serves until a density or a dual has changed by this share

    def __init__(self, cells: CellMap, threads: int) -> None:
        self._cells = cells
        self._threads = threads

    @property
    def cycles(self) -> int:
        """This is the number of V-cycles so far."""
        return 0

    @cached_property
    def _assembly(self) -> Assembly:
        return _assembly(self._cells)

    @property
    def _pattern(self) -> Pattern:
        return self._assembly.pattern

    @abstractmethod
    def prepare(self, hessian: Array) -> None:
        """The solves that follow use this H, which is (local value, local value, t, *cells)."""

    @abstractmethod
    def solve(self, right_sides: Array, tolerance: float, exact_product: RowMap) -> Array:
        """Each row is a right side. The tolerance is a share of the norm √(xᵀ K x).

        `exact_product` applies K to rows, without the rounding of its stored entries.
        """

    @abstractmethod
    def preconditioner(self, tolerance: float, exact_product: RowMap) -> RowMap:
        """A preconditioner is positive definite, and near enough to K⁻¹ for this tolerance.

        The product may hold further terms in the density, which no vortex feels.
        """

    def solve_coupled(
        self,
        right_sides: Array,
        tolerance: float,
        product: RowMap,
        on_indefinite: Callable[[], None],
    ) -> Array:
        """The matrix that `product` applies adds to K the terms that couple distant cells."""
        preconditioner = self.preconditioner(tolerance, product)
        return conjugate_gradients(
            product, preconditioner, right_sides, tolerance, _MOST_COUPLED_ITERATIONS, on_indefinite
        )


class Motionless(HessianSolver):
    """Where walls close every face, nobody can move, and K has no rows."""

    name = "none"
    reuse = 0.0

    def prepare(self, hessian: Array) -> None:
        pass

    def solve(self, right_sides: Array, tolerance: float, exact_product: RowMap) -> Array:
        return right_sides

    def preconditioner(self, tolerance: float, exact_product: RowMap) -> RowMap:
        return np.copy


class Factored(HessianSolver):
    """This solver uses a sparse Cholesky factor."""

    name = "factor"
    reuse = 0.2

    def __init__(self, cells: CellMap, threads: int) -> None:
        super().__init__(cells, threads)
        self._factor = FaceFactor(self._pattern, cells.faces, threads)

    def prepare(self, hessian: Array) -> None:
        matrix = self._pattern.zeros()
        self._assembly.fill(hessian, matrix)
        self._shift = self._factor.factorize(matrix)

    def solve(self, right_sides: Array, tolerance: float, exact_product: RowMap) -> Array:
        if not self._shift:
            return self._factor.solve(right_sides)
        tolerance = max(tolerance, _DELICATE)
        return conjugate_gradients(
            exact_product, self._factor.solve, right_sides, tolerance, _MOST_CORRECTIONS
        )

    def preconditioner(self, tolerance: float, exact_product: RowMap) -> RowMap:
        return self._factor.solve


class Multigrid(HessianSolver):
    """This solver is conjugate gradients, preconditioned by vortices, a V-cycle, and vortices.

    The vortices are solved for before the first iteration. No residual then has a part in them, so
    the first of the three can be skipped. Beside nearly empty cells, the rounding in K's entries
    outweighs the cost of a vortex. So a delicate solve skips nothing, and takes the exact product.
    """

    name = "multigrid"
    reuse = 0.02

    def __init__(self, cells: CellMap, threads: int) -> None:
        super().__init__(cells, threads)
        self.most_cycles = _MOST_CYCLES
        self.on_failure: Callable[[], None] = lambda: None  # of a solve that misses its tolerance
        self._cycles = 0
        self._each = threaded_map(threads, "strips")
        self._matrix = self._pattern.zeros()
        self._cycle = VCycle(self._pattern, cells.faces, self._matrix, self._each)
        self._vortices = Vortices(cells, self._each)

    @property
    def cycles(self) -> int:
        return self._cycles

    def prepare(self, hessian: Array) -> None:
        self._assembly.fill(hessian, self._matrix)
        self._matrix.same[self._pattern.rows == self._pattern.columns] *= _SHIFT
        self._cycle.prepare()
        self._vortices.prepare(hessian)

    def _remainder(self, exact_product: RowMap | None, x: Array, right_sides: Array) -> Array:
        """The remainder is b − K x, by the stored entries if no exact product is given."""
        if exact_product is None:
            return residual(self._matrix, x, right_sides, self._each)
        product = self._pattern.padded(exact_product(self._pattern.unpadded(x)))
        return np.subtract(right_sides, product, out=product)

    def _stored_product(self, rows: Array) -> Array:
        x = self._pattern.padded(rows)
        return -self._pattern.unpadded(self._remainder(None, x, aligned(*x.shape)))

    def _cycled(self, exact_product: RowMap | None, may_have_vortices: bool, rows: Array) -> Array:
        self._cycles += len(rows)
        right_sides = self._pattern.padded(rows)
        if may_have_vortices:
            x = aligned(*right_sides.shape)
            self._vortices.add_step(right_sides, x)
            x += self._cycle.apply(self._remainder(exact_product, x, right_sides))
        else:
            x = self._cycle.apply(right_sides)
        self._vortices.add_step(self._remainder(exact_product, x, right_sides), x)
        if not np.isfinite(x).all():
            raise SolverError("the Hessian is singular to rounding error")
        return self._pattern.unpadded(x)

    def preconditioner(self, tolerance: float, exact_product: RowMap) -> RowMap:
        cycled = partial(self._cycled, exact_product if tolerance < _DELICATE else None, True)
        return partial(_in_blocks, cycled)

    def solve(self, right_sides: Array, tolerance: float, exact_product: RowMap) -> Array:
        is_delicate = tolerance < _DELICATE
        product = exact_product if is_delicate else self._stored_product

        def solved(block: Array) -> Array:
            padded = self._pattern.padded(block)
            x = aligned(*padded.shape)
            self._vortices.add_step(padded, x)
            vortices = self._pattern.unpadded(x)
            del padded
            return vortices + conjugate_gradients(
                product,
                partial(self._cycled, exact_product if is_delicate else None, is_delicate),
                block - product(vortices),
                _LAST_STEP * tolerance,
                self.most_cycles,
                takes_last_step=True,
                on_failure=self.on_failure,
            )

        return _in_blocks(solved, right_sides)

    def solve_coupled(
        self,
        right_sides: Array,
        tolerance: float,
        product: RowMap,
        on_indefinite: Callable[[], None],
    ) -> Array:
        return conjugate_gradients(
            product,
            self.preconditioner(tolerance, product),
            right_sides,
            tolerance,
            self.most_cycles,
            on_indefinite,
            on_failure=self.on_failure,
        )


def _give_up() -> None:
    raise SolverError("the multigrid does not converge")


class Mixed(HessianSolver):
    """This solver is the multigrid, with a factor for the solves at which that is better.

    Beside nearly empty cells, or where no cost curves the density, the multigrid can be slow or
    diverge. If a solve takes more than `most_cycles` and the memory holds a factor, the factor
    takes it over, and all later solves that are as strict.

    Where a factor is cheap, a solve with it takes about as long as one V-cycle. It then takes the
    delicate solves from the start. It is also made once several rough solves come together, if it
    is cheap or the memory can spare it, and serves them while K changes little.

    Each of the two is prepared when it is first used.
    """

    name = Multigrid.name
    reuse = Multigrid.reuse

    def __init__(
        self,
        cells: CellMap,
        threads: int,
        most_cycles: int,
        is_factor_cheap: bool = False,
        spare_bytes: float = 0.0,
    ) -> None:
        super().__init__(cells, threads)
        self._most_cycles = most_cycles
        self._is_factor_cheap = is_factor_cheap
        self._spare_bytes = spare_bytes
        self._factor_tolerance = _DELICATE if is_factor_cheap else 0.0  # it takes stricter solves
        self._multigrid: Multigrid | None = None
        self._factored: Factored | None = None
        self._factored_diagonal: Array | None = None

    @property
    def cycles(self) -> int:
        return self._multigrid.cycles if self._multigrid else 0

    def prepare(self, hessian: Array) -> None:
        self._hessian = hessian
        self._is_multigrid_fresh = False
        self._is_factor_fresh = False

    @property
    def _factor_bytes(self) -> int:
        size = Size.of(self._cells.faces.grid, 1)
        return solver_bytes("newton", size, {"linear_solver": Factored.name})

    def _has_room_for_factor(self) -> bool:
        if self._is_factor_cheap or self._factored:  # the job's own estimate counts a cheap one
            return True
        return self._factor_bytes < free_memory()[0]

    @cached_property
    def _does_factor_take_blocks(self) -> bool:
        if self._is_factor_cheap:
            return True
        return self._factor_bytes < min(self._spare_bytes, free_memory()[0] / 2)

    def _fresh_multigrid(self) -> Multigrid:
        if self._multigrid is None:
            self._multigrid = Multigrid(self._cells, self._threads)
            if self._has_room_for_factor():
                self._multigrid.most_cycles = self._most_cycles
                self._multigrid.on_failure = _give_up
        if not self._is_multigrid_fresh:
            self._multigrid.prepare(self._hessian)
            self._is_multigrid_fresh = True
        return self._multigrid

    def _fresh_factor(self) -> Factored:
        if self._factored is None:
            self._factored = Factored(self._cells, self._threads)
            self.name = f"{Multigrid.name} and {Factored.name}"
        if not self._is_factor_fresh:
            self._factored.prepare(self._hessian)
            self._factored_diagonal = self._diagonal()
            self._is_factor_fresh = True
        return self._factored

    def _diagonal(self) -> Array:
        """Each cell adds about this much to K's diagonal, which is known without assembling K."""
        grid = self._cells.faces.grid
        hessian = self._hessian
        of_density = hessian[NODE, NODE] + hessian[CENTRE, CENTRE] / 2
        of_flux = np.trace(hessian[grid.fluxes, grid.fluxes]) / 2
        return of_density * sum(h**-2 for h in grid.spacing) + of_flux / grid.dt**2

    def _near_factor(self) -> Factored | None:
        """The factor is near if K has changed little since it was made."""
        if self._is_factor_fresh or self._factored_diagonal is None:
            return self._factored
        change = np.quantile(abs(np.log(self._diagonal() / self._factored_diagonal)), 0.99)
        return self._factored if change < _STALE else None

    def _solved(self, solve: Callable[[HessianSolver], Array], tolerance: float) -> Array:
        if tolerance >= self._factor_tolerance and not self._is_factor_fresh:
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    return solve(self._fresh_multigrid())
            except SolverError:
                if not self._has_room_for_factor():
                    raise
                self._factor_tolerance = 2 * tolerance
        return solve(self._fresh_factor())

    def solve(self, right_sides: Array, tolerance: float, exact_product: RowMap) -> Array:
        if tolerance >= ROUGH and self._does_factor_take_blocks:
            factor = self._near_factor()
            if factor is None and len(right_sides) > 1:
                factor = self._fresh_factor()
            if factor is not None:
                return factor.preconditioner(tolerance, exact_product)(right_sides)
        return self._solved(lambda one: one.solve(right_sides, tolerance, exact_product), tolerance)

    def solve_coupled(
        self,
        right_sides: Array,
        tolerance: float,
        product: RowMap,
        on_indefinite: Callable[[], None],
    ) -> Array:
        def solve(one: HessianSolver) -> Array:
            return one.solve_coupled(right_sides, tolerance, product, on_indefinite)

        if self._is_factor_cheap and len(right_sides) > 1:
            return solve(self._near_factor() or self._fresh_factor())
        return self._solved(solve, tolerance)

    def preconditioner(self, tolerance: float, exact_product: RowMap) -> RowMap:
        has_factor = self._is_factor_fresh or tolerance < self._factor_tolerance
        solver = self._fresh_factor() if has_factor else self._fresh_multigrid()
        return solver.preconditioner(tolerance, exact_product)


class Spectral(HessianSolver):
    """This solver is conjugate gradients, preconditioned by the system with even coefficients.

    It stores no matrix, which diffusion would make wide. Its iterations grow with the root of the
    density's contrast, so the multigrid takes over while that is large.
    """

    name = "waves"
    reuse = 0.02

    def __init__(self, cells: CellMap, threads: int, multigrid: Mixed) -> None:
        super().__init__(cells, threads)
        self._waves = Waves(cells.faces.grid)
        self._multigrid = multigrid
        self._is_even = True

    @property
    def cycles(self) -> int:
        return self._multigrid.cycles

    def prepare(self, hessian: Array) -> None:
        flux = self._cells.faces.grid.fluxes.start
        self._is_even = hessian[flux, flux].max() < _EVEN * hessian[flux, flux].min()
        if self._is_even:
            self._waves.prepare(hessian)
        else:
            self._multigrid.prepare(hessian)

    def _uneven(self, solutions: Array) -> Array:
        """The name records which solvers these solutions took."""
        self.name = f"{Spectral.name} and {self._multigrid.name}"
        return solutions

    def preconditioner(self, tolerance: float, exact_product: RowMap) -> RowMap:
        if self._is_even:
            return lambda rows: np.array([self._waves.solve(row) for row in rows])
        return self._multigrid.preconditioner(tolerance, exact_product)

    def solve(self, right_sides: Array, tolerance: float, exact_product: RowMap) -> Array:
        if not self._is_even:
            return self._uneven(self._multigrid.solve(right_sides, tolerance, exact_product))
        preconditioner = self.preconditioner(tolerance, exact_product)
        return conjugate_gradients(
            exact_product, preconditioner, right_sides, tolerance, _MOST_WAVE_ITERATIONS
        )

    def solve_coupled(
        self,
        right_sides: Array,
        tolerance: float,
        product: RowMap,
        on_indefinite: Callable[[], None],
    ) -> Array:
        if self._is_even:
            return super().solve_coupled(right_sides, tolerance, product, on_indefinite)
        solve = self._multigrid.solve_coupled
        return self._uneven(solve(right_sides, tolerance, product, on_indefinite))


def hessian_solver(name: str, cells: CellMap, threads: int = 1) -> HessianSolver:
    """The setting `linear_solver` names the solver, and `auto` stands for the fastest."""
    grid = cells.faces.grid
    if not cells.faces.count:
        return Motionless(cells, threads)
    chosen = linear_solver_for(grid.cells, grid.steps) if name == "auto" else name
    if chosen == Factored.name or grid.dimension == 1 or min(grid.cells) == 1:
        return Factored(cells, threads)
    if not cells.faces.curl.shape[1]:  # the floor has no loop, so it is made of lines
        return Factored(cells, threads)
    if name == Multigrid.name:
        return Mixed(cells, threads, _MOST_CYCLES)
    is_cheap = is_middling(Size.of(grid, 1))
    is_dear = grid.has_slopes and not is_cheap  # diffusion makes a factor six times as large
    most_cycles = _MOST_CYCLES if is_dear else _CYCLES_PER_FACTOR
    mixed = Mixed(cells, threads, most_cycles, is_cheap, _SPARE_BYTES)
    return Spectral(cells, threads, mixed) if grid.has_slopes and not grid.packed_wall else mixed
