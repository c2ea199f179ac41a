"""The forward problem: a convex objective on flows, under the continuity equation.

Every derivative is taken in the L2 inner product, so its size does not depend on the grid.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from imfg.grid import Array, Grid

if TYPE_CHECKING:
    from imfg.kernels.engine import Engine

QUADRATURES = ("nodes", "centres")


def identity_metric(grid: Grid) -> Array:
    entries = [1.0] if grid.dimension == 1 else [1.0, 0.0, 1.0]
    return np.multiply.outer(entries, np.ones(grid.cells))


class KKTResidual(NamedTuple):
    stationarity: float  # |grad L - A* multiplier|
    continuity: float  # |A flow - c|
    multiplier: Array  # the value function, at the centres


@dataclass(frozen=True, eq=False)
class Game:
    """`metric` has the shape (entry, *cells): one entry in 1D; xx, xy and yy in 2D.

    The `nodes` quadrature charges entropy and obstacle at the time nodes before the last; `centres`
    charges entropy between the nodes and the obstacle at all of them. The continuity equation
    starts from `mass_factor * initial`, and the first time average from `initial` itself.
    """

    grid: Grid
    initial: Array
    target: Array
    entropy_weight: float
    terminal_weight: float
    obstacle: Array
    metric: Array
    quadrature: str = "nodes"
    mass_factor: float = 1.0

    @cached_property
    def _engine(self) -> "Engine":
        # Imported late, so that reading a game does not load the compiler.
        from imfg.kernels.engine import Engine

        return Engine(self)

    @property
    def start_density(self) -> Array:
        return self.mass_factor * self.initial

    @property
    def running_nodes(self) -> slice:
        """The time nodes at which the obstacle is charged."""
        return slice(-1) if self.quadrature == "nodes" else slice(None)

    def is_admissible(self, flow: Array) -> bool:
        """Whether every density under a logarithm or a division is positive."""
        density = self.grid.split(flow)[0]
        if self.quadrature == "nodes":
            return bool(density.min() > 0)
        mean = self.grid.interpolate(density, 0, self.initial)
        return bool(mean.min() > 0 and density[-1].min() > 0)

    def objective(self, flow: Array) -> float:
        return self._engine.objective(flow) if self.is_admissible(flow) else math.inf

    def gradient(self, flow: Array) -> Array:
        return self._engine.gradient(flow)

    def hessian_product(self, flow: Array, direction: Array) -> Array:
        return self._engine.second_derivatives(flow, direction)[0]

    def obstacle_derivative(self, direction: Array) -> Array:
        """Of <gradient, direction>, in the obstacle."""
        return self.grid.dt * self.grid.split(direction)[0][self.running_nodes].sum(axis=0)

    def metric_derivative(self, flow: Array, direction: Array) -> Array:
        """Of <gradient, direction>, in each entry. The one xy entry fills both of its places."""
        return self._engine.second_derivatives(flow, direction)[1]

    def project(self, flow: Array) -> Array:
        """The nearest flow that satisfies the continuity equation."""
        return self._engine.project(flow, self.mass_factor)

    def project_direction(self, direction: Array) -> Array:
        """The linear part of `project`."""
        return self._engine.project(direction, 0.0)

    def kkt_residual(self, flow: Array) -> KKTResidual:
        """With the multiplier that makes the stationarity residual smallest."""
        grid, gradient = self.grid, self.gradient(flow)
        tangent = self.project_direction(gradient)
        # The density part of A* multiplier is a difference in time, summed back from the end.
        in_density = grid.split(gradient - tangent)[0]
        multiplier = grid.dt * np.cumsum(in_density[::-1], axis=0)[::-1]
        continuity = grid.norm(grid.continuity(flow, self.start_density))
        return KKTResidual(grid.norm(tangent), continuity, multiplier)
