"""The constraint that the crowd ends exactly at the target."""

import math
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from imfg.faces import faces_of
from imfg.grid import CENTRE, NODE, Array, Mask
from imfg.model.term import Duals, State, Term

if TYPE_CHECKING:
    from imfg.model.game import Game

STIFFNESS = 1e6  # κ, against the cost of crossing the domain
# A terminal weight of this many such costs holds the last density within about a thousandth.
PINNING = 300.0


class FixedEnd(Term):
    """This term holds ρ(T) = μ1, by the method of multipliers. Its gradient is λ + κ (ρ − μ1) / ρ̄.

    The price λ is a dual variable. Each Newton step leaves about 1 / κ of the end's error, so the
    constraint holds to rounding error at the solution, and Newton's matrix keeps its shape. The
    last mean density ρ̄ divides the kinetic term too, so one outweighs the other by κ in every cell.
    """

    is_terminal = is_constraint = True

    @classmethod
    def is_in(cls, game: "Game") -> bool:
        return math.isinf(game.terminal_weight)

    @cached_property
    def _end(self) -> Array:
        """The end is μ1, scaled in each room to the mass that is there.

        A wall has the states' stand-in.
        """
        game = self.game
        totals = faces_of(self.grid).room_totals
        scaled = game.target * totals(final_mass(game)) / totals(game.target)
        return np.where(self.grid.is_wall, game.mean_density, scaled)

    @property
    def _stiffness(self) -> float:
        """The stiffness is κ / dt, since it is paid once. It is also the price's unit."""
        return STIFFNESS * self.game.kinetic_scale * self.grid.steps

    def fix_density(self, fixed: Array) -> None:
        fixed[-1] = self._end

    def value(self, state: State) -> float:
        return 0.0

    def price_gradient(self, prices: Duals) -> Array:
        gradient = self.zeros(1)
        gradient[NODE, -1] = self._stiffness * prices.get("end", 0.0)
        return gradient

    def gradient(self, state: State) -> Array:
        gradient = self.price_gradient(state.duals)
        gradient[NODE, -1] += self._stiffness * self._excess(state, 0.0)
        return gradient

    def _excess(self, state: State, move: Array | float) -> Array:
        return (state.densities[NODE, -1] - self._end + move) / state.densities[CENTRE, -1]

    def hessian(self, state: State) -> Array:
        hessian = self.zeros(2)
        self.add_hessian(state, hessian)
        return hessian

    def add_hessian(self, state: State, total: Array) -> None:
        """It replaces the other costs' curvature there, since they are constants."""
        total[NODE, NODE, -1] = self._stiffness / state.densities[CENTRE, -1]

    def needs_positive(self) -> Mask:
        mask = super().needs_positive()
        mask[NODE, -1] = True
        return mask

    def duals(self, state: State) -> Duals:
        return {"end": np.zeros(self.grid.cells)}

    def dual_steps(self, state: State, move: Array) -> Duals:
        return {"end": self._excess(state, move[NODE, -1])}


def final_mass(game: "Game") -> Array:
    """This would be the last density if nobody moved."""
    arrived = 0.0 if game.source is None else game.grid.dt * game.source.sum(axis=0)
    return game.start_density + arrived
