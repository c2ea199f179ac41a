"""A primal-dual Newton method for the equilibrium.

A logarithmic barrier keeps density positive on the way, and is removed at the end unless some
region empties. Iterates need not satisfy the constraint, so any positive density can be a start.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from imfg.equilibrium import transport
from imfg.equilibrium.barrier import FIRST_HEIGHT, LAST_HEIGHT, TO_BOUNDARY, Barrier, damped
from imfg.equilibrium.newton_system import NewtonSystem
from imfg.errors import InputError, SolverError
from imfg.faces import faces_of
from imfg.grid import CENTRE, NODE, Array, Grid
from imfg.linalg.hessian_solver import HessianSolver, hessian_solver
from imfg.model.game import Game
from imfg.model.term import Duals, State
from imfg.model.terms.fixed_end import STIFFNESS
from imfg.model.value_function import value_function
from imfg.resampling import field_on, halved
from imfg.support.limits import NESTED_CELLS, Size, check_solver
from imfg.support.progress import progress
from imfg.support.settings import Settings
from imfg.support.solution import Solution, Status

# A step's move is the root mean square of δρ / ρ over the crowd.
_SMALL_MOVE = 1e-4  # no run ends after a larger one
_CREEPING = 1e-7  # moves this small that no longer shrink only rearrange the empty cells
_SETTLED = 1e-10  # moves this small that no longer shrink are rounding error
_ROUNDING = 1e-13  # and these are, even while they shrink
_SHRINKING = 0.7  # a move shrinks if it is less than this share of every earlier one

_FORCING = 0.02  # an iterative solve may leave this share of a step undone
_THIN = 5e-3  # of the mean density; a thinner cell makes the solves stricter in proportion
_STRICTEST = 1e-5  # the least such factor, below which rounding hides the gain
_NEGLIGIBLE = 1e-11  # of the largest density; the continuity equation is this exact after a step
_SLOWEST_GAIN = 0.3  # near the solution, a step leaves at most about this share of the error
_MOST_INDEFINITE = 8  # steps that meet negative curvature, before the game counts as unstable
_PROBE_TOLERANCE = 1e-4  # a solve this strict meets any direction of negative curvature

# The solve on a coarser grid need not be more accurate than that grid is.
_NESTED_ACCURACY = 1e-3
_NESTED_HEIGHT = 1e-4  # of the barrier, for a start that is already near
_MOST_NESTED_STEPS = 150

# Below this height, a transport's barrier stays while some value changes by more than _FAR times
# itself. Both come from trials with a square on a torus, which otherwise barely converges.
_WAITING_HEIGHT = 1e-3
_FAR = 30.0

# A rough solve has found where a transport's crowd goes once its barrier and moves are this small.
_ROUGH_HEIGHT = 1e-4
_ROUGH_MOVE = 0.2
_MOST_ROUGH_STEPS = 50  # it usually takes about ten
_WORTH_REFINING = 1.15  # a smaller refinement of the steps does not pay for another solve


@dataclass(frozen=True)
class Iterate:
    flow: Array
    duals: Duals  # the terms' own
    barrier_multiplier: Array
    barrier_height: float


class Newton:
    def __init__(self, game: Game, solver: HessianSolver) -> None:
        self.game = game
        self.solver = solver
        self._barrier = Barrier(game)
        self._system: NewtonSystem | None = None
        self._indefinite_steps = 0

    def begin(self, flow: Array | None = None, barrier_height: float = FIRST_HEIGHT) -> Iterate:
        game = self.game
        if flow is None:
            flow = game.grid.resting((game.start_density + self._barrier.mean_density) / 2)
        flow = flow.copy()
        self._hold_fixed(flow)
        state = game.state(flow)
        duals = {name: dual for term in game.terms for name, dual in term.duals(state).items()}
        return Iterate(flow, duals, self._barrier.force(flow, barrier_height), barrier_height)

    def _hold_fixed(self, flow: Array) -> None:
        """The fixed densities are put back. The next step repairs the continuity equation."""
        fixed = self.game.fixed_density
        np.copyto(self.game.grid.split(flow)[0], fixed, where=~np.isnan(fixed))

    def linearize(self, point: Iterate) -> NewtonSystem:
        """The system at this point has the Hessian of the terms, plus the barrier's z / ρ."""
        game = self.game
        places = [NODE, CENTRE]
        self._system = None  # this frees its Hessian
        state = game.state(point.flow, point.duals)
        hessian = game.local_hessian(state)
        hessian[places, places] += point.barrier_multiplier / self._barrier.densities(point.flow)
        if hessian[NODE, NODE].min() < 0:
            concave = min(game.terms, key=lambda term: term.hessian(state)[NODE, NODE].min())
            name = type(concave).__name__.lower()
            raise InputError(f"{name}: the cost must be convex, and its curvature is negative")
        self._system = NewtonSystem(game, hessian, self.solver)
        return self._system

    def steps(self, point: Iterate) -> Iterator[tuple[Iterate, float, float]]:
        """Each iterate comes with its step's size: at its largest, and as a mean over the mass."""
        drift = math.inf
        while True:
            if drift > self.solver.reuse:
                self.linearize(point)
                drift = 0.0
            point, largest, typical = self._step(point)
            drift += largest
            yield point, largest, typical

    def _direction(self, point: Iterate, state: State) -> Array:
        """The direction d minimizes ⟨∇L, d⟩ + ⟨d, H d⟩ / 2 under A (flow + d) = c.

        It is a particular solution r of that equation, plus the response to the force −∇L − H r.
        L includes the barrier.
        """
        game = self.game
        system = self._system
        assert system is not None
        force = -self.gradient(point, state)
        repair = game.continuity.particular(-game.continuity.residual(point.flow))
        # Repairing mere rounding would disturb the smallest densities.
        if abs(repair).max() <= _NEGLIGIBLE * state.densities[CENTRE].max():
            repair = np.zeros_like(repair)
        else:
            force -= system.product(repair)
        # While a constraint is far off, its stiffness would hide all else from an iterative solve.
        is_off = game.violation(point.flow) > 10 / STIFFNESS
        tolerance = _FORCING * min(self.strictness(point), STIFFNESS**-0.5 if is_off else 1)
        direction = repair + system.respond([force], tolerance)[0]
        if system.is_indefinite:
            self._indefinite_steps += 1
        if self._indefinite_steps > _MOST_INDEFINITE:
            raise self._unstable()
        return direction

    def _unstable(self) -> SolverError:
        causes = [cause for term in self.game.terms if (cause := term.concavity())]
        return SolverError(
            f"{'; '.join(causes) or 'kernel: is not convex'}, and the other costs do not make up "
            "for that: Newton's method finds no stable minimum, since the crowd gains by forming "
            "clumps. Weaken the attraction, or raise entropy_weight or diffusion"
        )

    def require_stable(self, point: Iterate) -> None:
        """A saddle is stationary too. The solve for a random force would find its way down."""
        if any(term.concavity() for term in self.game.terms):
            system = self.linearize(point)
            system.respond(
                [np.random.default_rng(0).normal(size=len(point.flow))], _PROBE_TOLERANCE
            )
            if system.is_indefinite:
                raise self._unstable()

    def value_function(self, point: Iterate) -> Array:
        state = self.game.state(point.flow, point.duals)
        return value_function(self.game, state, self.gradient(point, state))

    def gradient(self, point: Iterate, state: State) -> Array:
        """The gradient is that of the objective with its barrier."""
        gradient = self.game.local_gradient(state)
        gradient[[NODE, CENTRE]] -= self._barrier.force(point.flow, point.barrier_height)
        return self.game.grid.local_values_adjoint(gradient)

    def strictness(self, point: Iterate) -> float:
        """This is a factor on the tolerance of a step.

        An iterative solver weighs (δρ / ρ)² by ρ, so it would overlook a large relative error in a
        nearly empty cell.
        """
        return float(np.clip(self._barrier.emptiest(point.flow) / _THIN, _STRICTEST, 1))

    def dual_steps(self, state: State, direction: Array) -> Duals:
        move = self.game.grid.local_values(direction)
        steps: dict[str, Array] = {}
        for term in self.game.terms:
            steps |= term.dual_steps(state, move)
        return steps

    def _step(self, point: Iterate) -> tuple[Iterate, float, float]:
        """The next flow is flow + length · d.

        The length keeps the mean of (δρ / ρ)² over the mass within 1.
        """
        game = self.game
        grid = self.game.grid
        barrier = self._barrier
        state = game.state(point.flow, point.duals)
        direction = self._direction(point, state)
        densities = barrier.densities(point.flow)
        shares = barrier.is_held_up * grid.local_values(direction)[[NODE, CENTRE]] / densities
        mass = barrier.is_guarded * densities
        typical = math.sqrt((mass * shares**2).sum() / mass.sum())
        length = 1 / max(1.0, typical)
        if not barrier.guards_all_nodes:
            # A mean of two densities cannot be damped on its own, so the whole step is shortened.
            length = min(length, TO_BOUNDARY / max(-shares.min(), TO_BOUNDARY))
        flow = point.flow + length * direction
        if barrier.guards_all_nodes:
            grid.split(flow)[0][...] = damped(
                grid.split(point.flow)[0], length * grid.split(direction)[0]
            )
        self._hold_fixed(flow)
        if not (np.isfinite(flow).all() and game.is_admissible(flow)):
            raise SolverError("Newton's method broke down: the densities span too many magnitudes")

        dual_steps = self.dual_steps(state, direction)
        largest = max(float(abs(step).max()) for step in (shares, *dual_steps.values()))
        height = point.barrier_height
        # Nothing but the barrier curves a transport's cost, so it waits for the thin cells.
        is_waiting = game.damping is not None and 0 < height < _WAITING_HEIGHT and largest > _FAR
        following = Iterate(
            flow,
            {name: point.duals[name] + length * step for name, step in dual_steps.items()},
            barrier.next_multiplier(
                point.barrier_multiplier, height, point.flow, flow, shares, length
            ),
            height if is_waiting else barrier.next_height(height, flow, shares, length),
        )
        return following, largest, typical

    def refine(self, point: Iterate, accuracy: float, limit: int) -> Iterate:
        """The steps go on until the next would change the crowd by about this share."""
        moves = [math.inf]
        for point, largest, typical in islice(self.steps(point), limit):  # noqa: B020
            moves.append(typical)
            is_near = typical * min(largest, _SLOWEST_GAIN) < accuracy or _is_creeping(moves)
            if point.barrier_height <= LAST_HEIGHT and is_near:
                return point
        raise SolverError(f"Newton's method did not settle in {limit} steps")


def _is_creeping(moves: list[float]) -> bool:
    """The iterates creep if five tiny moves in a row have not shrunk to a quarter."""
    return max(moves[-5:]) < min(_CREEPING, 4 * moves[-1])


def _status(point: Iterate, moves: list[float], goal: float) -> Status | None:
    """Where regions are empty, their rounding error is no reason to go on."""
    if point.barrier_height > LAST_HEIGHT:
        return None
    is_settled = _SHRINKING * min(moves[:-1]) < moves[-1] < _SETTLED
    if point.barrier_height > 0:
        is_done = is_settled or _is_creeping(moves) or moves[-1] < max(goal / 100, _ROUNDING)
        return Status.EMPTY_REGIONS if is_done else None
    return Status.SMALL_STEP if is_settled else None


def _is_on_flat_minimum(game: Game, point: Iterate, objectives: list[float]) -> bool:
    """A transport is done once its objective changes by less than the barrier distorts it.

    That objective is not strictly convex, so its iterates can drift along the minimum for ever.
    """
    if game.damping is None or point.barrier_height != LAST_HEIGHT or len(objectives) < 3:
        return False
    crowd = game.mean_density * game.grid.cell_volume * game.grid.centre_count
    return bool(np.ptp(objectives[-3:]) < LAST_HEIGHT * game.kinetic_scale * crowd)


def _without_hidden_vortex(grid: Grid, parts: list[Array]) -> Array:
    flow = grid.join(parts)
    vortex = faces_of(grid).hidden_vortex
    if vortex is not None:
        halves = np.split(vortex, 2)
        fluxes = [flux.reshape(grid.steps, -1) for flux in grid.split(flow)[1:]]
        amounts = sum(flux @ half for flux, half in zip(fluxes, halves, strict=True))
        for flux, half in zip(fluxes, halves, strict=True):
            flux -= np.outer(amounts, half)
    return flow


def _from_coarser(game: Game, threads: int) -> Array | None:
    """A rough equilibrium on a grid that is half as fine gives the first flow.

    It gives none if it has empty regions. Their edges move with the grid, so the densities beside
    them would be wrong by many magnitudes, and Newton's method would diverge.
    """
    grid = game.grid
    coarse, point = starting(game.on(halved(grid)), "auto", threads)
    point = coarse.refine(point, _NESTED_ACCURACY, _MOST_NESTED_STEPS)
    if point.barrier_height > 0:
        return None
    density = np.exp(field_on(grid, np.log(coarse.game.grid.split(point.flow)[0])))
    velocity = field_on(grid, coarse.game.state(point.flow).velocity[: grid.dimension])
    slowness = 1 / grid.interpolate(density, 0, game.initial)
    fluxes = (
        grid.interpolate_adjoint(along, axis) / grid.interpolate_adjoint(slowness, axis)
        + game.diffusion * grid.difference_adjoint(1 / slowness, axis)
        for axis, along in enumerate(velocity, 1)
    )
    return _without_hidden_vortex(grid, [density, *fluxes])


def starting(game: Game, linear_solver: str, threads: int = 1) -> tuple[Newton, Iterate]:
    """A large grid starts from a coarser one, whose solver is freed before its own is made."""
    game = game.inhabited
    is_large = math.prod(game.grid.cells) >= NESTED_CELLS
    is_nested = is_large and not game.grid.packed_wall and game.must_be_positive[NODE].all()
    is_nested = is_nested and game.damping is None  # a transport nearly always has empty regions
    flow = _from_coarser(game, threads) if is_nested else None
    newton = Newton(game, hessian_solver(linear_solver, game.continuity.cell_basis, threads))
    return newton, newton.begin(flow, FIRST_HEIGHT if flow is None else _NESTED_HEIGHT)


def starting_in_fine_steps(
    game: Game, linear_solver: str, threads: int = 1
) -> tuple[Newton, Iterate]:
    """A transport starts in steps that rough solves have shown to be fine enough."""
    game = transport.with_damping(game)
    substeps = 1
    while True:
        fine = transport.with_substeps(game, substeps)
        check_solver("newton", Size.of(fine.grid, 1), {"linear_solver": linear_solver})
        newton, first = starting(fine, linear_solver, threads)
        for step in islice(newton.steps(first), _MOST_ROUGH_STEPS):
            point, _, typical = step
            if point.barrier_height < _ROUGH_HEIGHT and typical < _ROUGH_MOVE:
                break
        refinement = transport.refinement_needed(fine, point.flow)
        needed = round(substeps * refinement)
        is_finest = fine.grid.steps >= sum(fine.grid.cells)  # no straight path crosses more cells
        if needed <= substeps or refinement < _WORTH_REFINING or is_finest:
            return newton, point
        substeps = needed


class Run(NamedTuple):
    """A run ends at this point. For a transport, its game may have finer steps than the user's."""

    newton: Newton
    point: Iterate
    status: Status
    objectives: list[float]
    residuals: list[float]


def run(game: Game, settings: Settings, threads: int = 1, label: str | None = None) -> Run:
    """Newton's method takes steps until one of the stopping tests fires."""
    game = replace(game, damping=None)  # it may be left over from another game
    start = starting_in_fine_steps if transport.is_transport(game) else starting
    status = Status.ITERATION_LIMIT
    moves = [math.inf]
    objectives: list[float] = []
    residuals: list[float] = []
    with (
        progress(label, settings["iterations"], "stationarity", every=1) as report,
        threadpool_limits(threads, "blas"),
    ):
        newton, first = start(game, settings["linear_solver"], threads)
        game = newton.game
        for point, _, move in islice(newton.steps(first), settings["iterations"]):
            moves.append(move)
            objectives.append(game.objective(point.flow))
            residuals.append(game.stationarity(point.flow, point.duals))
            report(len(residuals), residuals[-1])
            if residuals[-1] <= settings["tolerance"] and move < _SMALL_MOVE:
                status = Status.CONVERGED
                break
            if stopped := _status(point, moves, settings["tolerance"]):
                status = stopped
                break
            if move < _SMALL_MOVE and _is_on_flat_minimum(game, point, objectives):
                status = Status.EMPTY_REGIONS
                break
        newton.require_stable(point)
    return Run(newton, point, status, objectives, residuals)


def solve(game: Game, settings: Settings, threads: int = 1, label: str | None = None) -> Solution:
    """The game's equilibrium comes back at the game's own times."""
    newton, point, status, objectives, residuals = run(game, settings, threads, label)
    fine = newton.game.grid
    return Solution(
        transport.at_times_of(game.grid, fine, point.flow),
        status,
        {"objective": np.array(objectives), "residual": np.array(residuals)},
        residuals[-1],
        newton.value_function(point)[:: fine.steps // game.grid.steps],
        {
            "linear_solver": newton.solver.name,
            "cycles": newton.solver.cycles,
            "solver_steps": fine.steps,
        },
    )
