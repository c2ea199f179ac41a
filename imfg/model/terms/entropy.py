"""The cost of being crowded, as the paper has it."""

from typing import TYPE_CHECKING

import numpy as np

from imfg.grid import Array
from imfg.model.parameter import Number
from imfg.model.quadrature import QUADRATURES
from imfg.model.term import Cost, DensityCost, State

if TYPE_CHECKING:
    from imfg.model.game import Game

ENTROPY_SHARE = 0.3  # where either is unknown, γ_I is first guessed to be this share of vᵀ g v


class Entropy(DensityCost):
    """The entropy is γ_I ∫∫ ρ log ρ."""

    has_logarithm = True

    def schedule(self) -> tuple[int, Array]:
        return QUADRATURES[self.game.quadrature].entropy_place, self.game.node_weights

    def cost(self, density: Array) -> Cost:
        weight = self.game.entropy_weight
        logarithm = np.log(density)
        return weight * density * logarithm, weight * (logarithm + 1), weight / density


class EntropyWeight(Number):
    """The entropy's weight γ_I is estimated where an observation does not give it."""

    def local_force(self, game: "Game", state: State) -> Array:
        return Entropy(self.install(game, np.ones(1))).gradient(state)


ENTROPY_WEIGHT = EntropyWeight("entropy_weight")
