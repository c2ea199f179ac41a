"""A cost of the density that the user gives as a Python function."""

from typing import TYPE_CHECKING

import numpy as np

from imfg.errors import InputError
from imfg.grid import Array
from imfg.model.term import Cost, DensityCost

if TYPE_CHECKING:
    from imfg.model.game import Game


class Interaction(DensityCost):
    """This term is ∫∫ f(ρ), where the user's function returns f, f' and f''."""

    @classmethod
    def is_in(cls, game: "Game") -> bool:
        return game.interaction is not None

    def cost(self, density: Array) -> Cost:
        assert self.game.interaction is not None
        # The function is spared the unobserved cells, which are NaN.
        returned = self.game.interaction(np.nan_to_num(density, nan=float(np.nanmean(density))))
        costs = np.zeros((3, *density.shape))
        try:
            for cost, values in zip(costs, returned, strict=True):
                cost[...] = values
        except (TypeError, ValueError):
            costs[...] = np.nan
        if not np.isfinite(costs).all():
            raise InputError(
                "interaction: must return the cost, its slope and its curvature, each finite "
                "and shaped like the density"
            )
        return costs[0], costs[1], costs[2]
