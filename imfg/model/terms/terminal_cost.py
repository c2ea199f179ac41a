"""The cost of ending in a place."""

import math
from typing import TYPE_CHECKING

import numpy as np

from imfg.grid import Array, Mask
from imfg.model.parameter import RelativeCost
from imfg.model.term import Cost, DensityCost

if TYPE_CHECKING:
    from imfg.model.game import Game


class PriceOfEnding(RelativeCost):
    blind_spot = "a constant in the terminal cost, nor how high it is where nobody ends"
    empties_cells = True

    def acts_at(self, game: "Game") -> Mask:
        return np.arange(game.grid.steps) == game.grid.steps - 1

    def objection(self, game: "Game") -> str | None:
        is_fixed = math.isinf(game.terminal_weight)
        return "has no effect on a crowd whose end is fixed" if is_fixed else None


PRICE_OF_ENDING = PriceOfEnding("terminal_cost")


class TerminalCost(DensityCost):
    """This term is ∫ h(x) ρ, at the last time."""

    parameter = PRICE_OF_ENDING
    is_terminal = True

    def cost(self, density: Array) -> Cost:
        return self.coefficient * density, self.coefficient, 0.0
