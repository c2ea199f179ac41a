"""Section 6.1: FISTA solves the forward problem (27), and so makes the paper's data.

It is Beck and Teboulle's accelerated projected gradient descent. From w = 1 and y = x, it repeats

    x⁺ = proj_H(y − τ ∇L(y)),   w⁺ = (1 + √(1 + 4w²)) / 2,   y⁺ = x⁺ + (w − 1) / w⁺ · (x⁺ − x).
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from imfg.paper.descent import LineSearch, projected_step, raise_density
from imfg.paper.game import Game

SHRINK = 0.8  # of a step that the line search refuses, as in the published runs


class Advance(NamedTuple):
    objective: float  # L(x⁺)
    change: float  # |x⁺ − x|
    next_length: float  # τ, as the line search leaves it


class Iterates:
    """The iterate x is `flow`, and y is `ahead`. Both start from density 1 and no flux."""

    def __init__(self, game: Game, search: LineSearch, extrapolation_floor: float) -> None:
        self.game = game
        self.search = search
        self.extrapolation_floor = extrapolation_floor  # of the density in y
        density_shape, *flux_shapes = game.grid.part_shapes
        start = game.grid.join([np.ones(density_shape), *map(np.zeros, flux_shapes)])
        self.flow = start
        self.ahead = start

    def advance(self, length: float, momentum: float) -> Advance:
        """It steps from y to x⁺, and then sets y⁺ = x⁺ + momentum · (x⁺ − x)."""
        game = self.game
        step = projected_step(game, self.ahead, game.objective(self.ahead), length, self.search)
        move = step.flow - self.flow
        self.flow = step.flow
        self.ahead = step.flow + momentum * move
        raise_density(game.grid, self.ahead, self.extrapolation_floor)
        next_length = step.length if step.is_accepted else step.length * self.search.shrink
        return Advance(step.objective, math.sqrt(game.grid.inner(move, move)), next_length)


def fista(iterates: Iterates, length: float, min_length: float = 0.0) -> Iterator[Advance]:
    """FISTA advances the iterates for as long as the caller asks, with steps that only shrink."""
    weight = 1.0
    while True:
        next_weight = (1 + math.sqrt(1 + 4 * weight**2)) / 2
        advance = iterates.advance(length, momentum=(weight - 1) / next_weight)
        weight = next_weight
        length = max(advance.next_length, min_length)
        yield advance
