"""The fit finds the likeliest cost of a length, n = n₀ (1 + b), under one prior.

The unknowns are n₀ and the extra cost n₀ b ≥ 0, in which the problem is convex.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import optimize, sparse

from imfg.faces import Indices
from imfg.grid import Array, Mask
from imfg.routes.choice import RouteChoice
from imfg.routes.lattice import Lattice
from imfg.routes.trips import Trips
from imfg.stencils import Matrix, stencil
from imfg.support.solution import Status

_DEAREST_FLOOR = 20.0  # nats for a cell's width of open floor; people then never stray
_ROUNDING = 0.05  # differences in b below this count by their square in the total variation
_MEMORY = 15  # steps that L-BFGS-B keeps
_STATUSES = {0: Status.CONVERGED, 1: Status.ITERATION_LIMIT}  # by SciPy's codes


@dataclass(frozen=True)
class Prior:
    """The penalty is weight · roughness(b) + price · Σ (length walked + cell width) · n₀ b.

    A cell therefore becomes costly only where the model would send more people than came, by the
    share `price`. Without it, a stretch where people merely walk straight would come out costly.
    """

    regularizer: str
    weight: float
    price: float


@dataclass(frozen=True)
class Map:
    sharpness: float  # n₀
    obstacle: Array  # b, for each node
    losses: list[float] = field(default_factory=list)  # of a move, at each iteration
    status: Status = Status.CONVERGED

    @property
    def cost(self) -> Array:
        return self.sharpness * (1 + self.obstacle)


def differences(lattice: Lattice) -> Matrix:
    """The matrix takes the differences between neighbouring nodes that are no walls."""
    grid = lattice.grid
    places = np.arange(lattice.size).reshape(grid.cells)
    parts = [stencil(grid.cells, axis, [-1, 1]) for axis in range(grid.dimension)]
    matrix = sparse.vstack(parts, "csr")
    return matrix[abs(matrix) @ grid.is_wall.ravel() == 0][:, lattice.flat(places)]


def roughness(regularizer: str, steps: Array) -> tuple[float, Array]:
    """The roughness has this value, and its gradient in the steps is these factors times them.

    Total variation is Σ √(s² + ε²) − ε, and the smoothness penalty is Σ s² / 2.
    """
    if regularizer == "total-variation":
        sizes = np.hypot(steps, _ROUNDING)
        return float(np.sum(sizes - _ROUNDING)), 1 / sizes
    return float(steps @ steps) / 2, np.ones_like(steps)


def trip_losses(trips: Trips, cost: Array) -> Array:
    """A trip's loss is minus the logarithm of its probability."""
    return trips.use @ cost + RouteChoice(trips.lattice, cost, trips.starts, trips.ends).log_sums()


@dataclass(frozen=True, eq=False)
class TripLikelihood:
    """Some trips have the loss Σ (∫ n ds + log Z). `known` is b for each node, or NaN."""

    trips: Trips
    known: Array

    @cached_property
    def walked(self) -> Array:
        return np.asarray(self.trips.use.sum(axis=0))

    @cached_property
    def width(self) -> float:
        return float(np.mean(self.trips.lattice.grid.spacing))

    @cached_property
    def is_free(self) -> Mask:
        return np.isnan(self.known) & ~self.trips.lattice.flat(self.trips.lattice.grid.is_wall)

    @cached_property
    def _pairs(self) -> tuple[Indices, Indices, Array]:
        """Z is symmetric, so the busier end can be the destination, which saves solves."""
        ends = np.array([self.trips.starts, self.trips.ends])
        popularity = np.bincount(ends.ravel())[ends]
        ends = np.where(popularity[0] > popularity[1], ends[::-1], ends)
        (starts, goals), counts = np.unique(ends, axis=1, return_counts=True)
        return starts, goals, counts.astype(float)

    def __call__(self, cost: Array) -> tuple[float, Array]:
        """The loss's gradient is the length walked in each cell, less the expected one."""
        starts, ends, counts = self._pairs
        logs, use = RouteChoice(self.trips.lattice, cost, starts, ends).log_sums_and_use(counts)
        return float(self.walked @ cost + counts @ logs), self.walked - use

    @property
    def _sharpnesses(self) -> tuple[float, float]:
        least = self.trips.lattice.least_cost
        return least, max(_DEAREST_FLOOR / self.width, 2 * least)

    def scaled(self, obstacle: Array) -> Map:
        """The obstacle gets the sharpness that suits the trips best."""

        def loss(log: float) -> float:
            return float(trip_losses(self.trips, np.exp(log) * (1 + obstacle)).sum())

        bounds = np.log(self._sharpnesses)
        best = optimize.minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-3})
        return Map(float(np.exp(best.x)), obstacle, [best.fun / len(self.trips.edge)])

    @cached_property
    def flat(self) -> Map:
        return self.scaled(np.nan_to_num(self.known))

    def prices(self, prior: Prior) -> Array:
        """These are the gradient of the prior's linear part in the cost."""
        return prior.price * (self.walked + self.width)

    def best_map(self, prior: Prior, start: Map, iterations: int, tolerance: float) -> Map:
        """L-BFGS-B runs until a step gains less than `tolerance` nats for each move."""
        moves = len(self.trips.edge)
        unit = self.flat.sharpness
        given = np.nan_to_num(self.known)
        is_free = self.is_free
        steps_of = differences(self.trips.lattice)
        prices = np.where(is_free, self.prices(prior), 0)
        # The variables are n₀ and n₀ b, over the flat map's n₀, and scaled to a similar curvature.
        curvatures = (self.walked[is_free] / self.width + 2) * (unit * self.width) ** 2 / 10
        scales = np.append(moves / 2, curvatures + 4 * prior.weight) ** -0.5
        evaluated: list[float] = []
        accepted: list[float] = []

        def parts(variables: Array) -> tuple[float, Array]:
            level = variables[0] * scales[0]
            extra = given * level
            extra[is_free] = variables[1:] * scales[1:]
            return level, extra

        def objective(variables: Array) -> tuple[float, Array]:
            level, extra = parts(variables)
            loss, slope = self(unit * (level + extra))
            evaluated.append(loss / moves)
            steps = steps_of @ extra
            rough, factors = roughness(prior.regularizer, steps)
            value = loss + unit * prices @ extra + prior.weight * rough
            in_extra = unit * (slope + prices) + prior.weight * (steps_of.T @ (factors * steps))
            in_level = unit * slope.sum() + given @ in_extra
            # The offset makes L-BFGS-B's relative test one of nats for each move.
            return float(value + moves), np.append(in_level, in_extra[is_free]) * scales

        bounds = np.tile([[0], [np.inf]], len(scales))
        bounds[:, 0] = np.divide(self._sharpnesses, unit * scales[0])
        found = optimize.minimize(
            objective,
            np.append(1, start.obstacle[is_free]) * start.sharpness / unit / scales,
            jac=True,
            method="L-BFGS-B",
            bounds=optimize.Bounds(*bounds),
            callback=lambda _: accepted.append(evaluated[-1]),
            options={"maxiter": iterations, "ftol": tolerance, "gtol": 0, "maxcor": _MEMORY},
        )
        level, extra = parts(found.x)
        status = _STATUSES.get(found.status, Status.NO_DESCENT)
        return Map(unit * level, extra / level, accepted or evaluated[-1:], status)
