"""What keeps the density from alternating between cells, in a game whose own costs do not."""

from typing import TYPE_CHECKING

from imfg.grid import CENTRE, NODE, Array
from imfg.model.term import State, Term
from imfg.model.terms.kinetic import METRIC

if TYPE_CHECKING:
    from imfg.model.game import Game


class Damping(Term):
    """This term is ∫∫ w g h² (div m)² / 8ρ̄, where w is `Game.damping`.

    The kinetic cost squares the mean of a cell's two fluxes, so a flux that alternates from face to
    face is free. In 1D, the mean of the two squares is larger by just this term with w = 1. It is
    of second order in the cell size h. In 2D, g is `Game.isotropic_metric`.
    """

    parameter = METRIC

    @classmethod
    def is_in(cls, game: "Game") -> bool:
        return game.damping is not None

    def fault(self) -> None:
        """The kinetic term checks the metric."""

    @property
    def _weight(self) -> Array:
        """This is w g h² / dt², which multiplies (dt div m / 2)² / 2ρ̄."""
        assert self.game.damping is not None
        side = self.grid.cell_area ** (1 / self.grid.dimension)
        return self.game.damping * self.game.isotropic_metric * (side / self.grid.dt) ** 2

    def _inflow(self, state: State) -> Array:
        """This is −dt div m / 2ρ̄, which the continuity equation gives from the densities."""
        change = state.densities[NODE] - state.densities[CENTRE]
        if self.game.source is not None:
            change -= self.grid.dt * self.game.source / 2
        return change / state.densities[CENTRE]

    def value(self, state: State) -> float:
        return self.grid.inner(state.densities[CENTRE], self._weight * self._inflow(state) ** 2 / 2)

    def gradient(self, state: State) -> Array:
        inflow = self._inflow(state)
        gradient = self.zeros(1)
        gradient[NODE] = self._weight * inflow
        gradient[CENTRE] = -gradient[NODE] * (1 + inflow / 2)
        return gradient

    def add_hessian(self, state: State, total: Array) -> None:
        curvature = self._weight / state.densities[CENTRE]
        ratio = 1 + self._inflow(state)
        total[NODE, NODE] += curvature
        total[NODE, CENTRE] -= curvature * ratio
        total[CENTRE, NODE] -= curvature * ratio
        total[CENTRE, CENTRE] += curvature * ratio**2

    def hessian(self, state: State) -> Array:
        hessian = self.zeros(2)
        self.add_hessian(state, hessian)
        return hessian
