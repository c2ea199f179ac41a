"""What a cost must give to be part of the objective.

Derivatives are taken in each cell's local values (see `Grid.local_values`): the density ρ at the
node, and the means ρ̄, m̄ and ∇ρ̄ at the centre. They are L2 derivatives, so they hold no cell volume.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from imfg.grid import NODE, Array, Mask

if TYPE_CHECKING:
    from imfg.model.game import Game
    from imfg.model.parameter import Parameter

Duals = Mapping[str, Array]
Cost = tuple[Array, Array | float, Array | float]  # f(ρ), f'(ρ) and f''(ρ)


@dataclass(frozen=True)
class State:
    """A state is a flow as the terms see it."""

    densities: Array  # (place, t, *cells), where the place is NODE or CENTRE
    velocity: Array  # (axis, t, *cells): `Game.momentum` / ρ̄
    slopes: Array  # (axis, t, *cells): ∇ρ̄ and then the roughness, if the grid has slopes
    duals: Duals = field(default_factory=dict)  # Newton's own estimates; see `Term.duals`


class Term(ABC):
    parameter: ClassVar["Parameter | None"] = None  # its coefficient, if that can be recovered
    further_parameters: ClassVar[tuple["Parameter", ...]] = ()
    is_local: ClassVar[bool] = True  # if not, it has `add_coupling`
    is_terminal: ClassVar[bool] = False  # whether it is paid once, at the end
    is_constraint: ClassVar[bool] = False  # if so, it has `fix_density` and `price_gradient`

    def __init__(self, game: "Game") -> None:
        self.game = game
        self.grid = game.grid

    @classmethod
    def is_in(cls, game: "Game") -> bool:
        """By default, a game has this cost if it was given the coefficient."""
        return cls.parameter is None or cls.parameter.is_in(game)

    @property
    def coefficient(self) -> Array:
        assert self.parameter is not None
        return self.parameter.value_in(self.game)

    @abstractmethod
    def value(self, state: State) -> float: ...

    @abstractmethod
    def gradient(self, state: State) -> Array:
        """The gradient is (local value, t, *cells)."""

    @abstractmethod
    def hessian(self, state: State) -> Array:
        """The Hessian is (local value, local value, t, *cells)."""

    def add_hessian(self, state: State, total: Array) -> None:
        total += self.hessian(state)

    def add_coupling(self, move: Array, total: Array) -> None:  # noqa: B027
        """This adds the part that `hessian` leaves out, times a change in local values."""

    def fix_density(self, fixed: Array) -> None:  # noqa: B027
        """A constraint writes the densities that it prescribes into an array over the nodes."""

    def price_gradient(self, prices: Duals) -> Array:
        """A constraint's multiplier adds this to the gradient."""
        return self.zeros(1)

    def fault(self) -> str | None:
        """A fault says why this cost cannot be used, if it cannot."""
        fault = self.parameter and self.parameter.fault(self.coefficient)
        return f"{self.parameter.name}: {fault}" if self.parameter and fault else None

    def concavity(self) -> str | None:
        """This says in what way the cost is not convex, if it is not.

        The other terms may make up for that.
        """
        return None

    def needs_positive(self) -> Mask:
        """The densities at these (place, t) stand under a logarithm or a division."""
        return np.zeros((2, self.grid.steps), bool)

    def duals(self, state: State) -> Duals:
        """Duals are functions of the flow that Newton's method treats as unknowns of their own.

        They have no unit, and a change of 1 is large. Where a state has them, the gradient and the
        Hessian are linearized around them.
        """
        return {}

    def dual_steps(self, state: State, move: Array) -> Duals:
        """Each dual variable takes this Newton step, given the step in the local values."""
        return {}

    def zeros(self, order: int) -> Array:
        """The order 1 gives an empty gradient, and the order 2 an empty Hessian."""
        return np.zeros((*[self.grid.local_count] * order, *self.grid.shapes[0]))


class DensityCost(Term):
    """This term is ∫∫ f(x, ρ) dx dt, for a function f that is convex in ρ."""

    has_logarithm: ClassVar[bool] = False

    @abstractmethod
    def cost(self, density: Array) -> Cost: ...

    def schedule(self) -> tuple[int, Array]:
        """The schedule is the place at which it is charged, and the weight of each time."""
        if self.is_terminal:  # its weight undoes the factor dt
            return NODE, np.append(np.zeros(self.grid.steps - 1), 1 / self.grid.dt)
        return NODE, self.game.node_weights

    def _weighted(self, state: State, order: int) -> tuple[int, Array]:
        """This returns the place, and there f or one of its derivatives, times the weights."""
        place, weights = self.schedule()
        times = np.flatnonzero(weights)
        values = np.zeros(self.grid.shapes[0])
        values[times] = self.cost(state.densities[place, times])[order]
        values[:, self.grid.is_wall] = 0
        return place, weights.reshape(-1, *[1] * self.grid.dimension) * values

    def value(self, state: State) -> float:
        return self.grid.cell_volume * float(self._weighted(state, 0)[1].sum())

    def gradient(self, state: State) -> Array:
        gradient = self.zeros(1)
        place, slope = self._weighted(state, 1)
        gradient[place] = slope
        return gradient

    def hessian(self, state: State) -> Array:
        hessian = self.zeros(2)
        self.add_hessian(state, hessian)
        return hessian

    def add_hessian(self, state: State, total: Array) -> None:
        place, curvature = self._weighted(state, 2)
        total[place, place] += curvature

    def needs_positive(self) -> Mask:
        mask = super().needs_positive()
        place, weights = self.schedule()
        mask[place] = self.has_logarithm & (weights > 0)
        return mask
