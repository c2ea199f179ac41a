"""The cost of ending away from the target."""

import math
from typing import TYPE_CHECKING

import numpy as np

from imfg.grid import Array
from imfg.model.term import Cost, DensityCost

if TYPE_CHECKING:
    from imfg.model.game import Game


class Terminal(DensityCost):
    """This term is γ_T ∫ ρ log(ρ / μ1), at the last time."""

    has_logarithm = is_terminal = True

    @classmethod
    def is_in(cls, game: "Game") -> bool:
        return math.isfinite(game.terminal_weight)

    def cost(self, density: Array) -> Cost:
        weight = self.game.terminal_weight
        logarithm = np.log(density) - np.log(self.game.target)
        return weight * density * logarithm, weight * (logarithm + 1), weight / density
