"""The cost of being in a place."""

from dataclasses import replace
from typing import TYPE_CHECKING

from imfg.grid import Array
from imfg.model.parameter import RelativeCost
from imfg.model.term import Cost, DensityCost

if TYPE_CHECKING:
    from imfg.model.game import Game


class Obstacle(RelativeCost):
    """The obstacle b is what one person pays in a place, for each unit of time."""

    blind_spot = "a constant in the obstacle, nor how high it is where nobody goes"
    empties_cells = True

    def is_in(self, game: "Game") -> bool:
        return True

    def value_in(self, game: "Game") -> Array:
        return game.obstacle[None]

    def install(self, game: "Game", value: Array) -> "Game":
        return replace(game, obstacle=value[0])


OBSTACLE = Obstacle("obstacle")


class ObstacleCost(DensityCost):
    """This term is ∫∫ b ρ."""

    parameter = OBSTACLE

    def cost(self, density: Array) -> Cost:
        return self.coefficient * density, self.coefficient, 0.0
