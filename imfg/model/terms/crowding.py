"""Costs of being crowded: a power of the density, and a tabulated curve."""

from typing import TYPE_CHECKING

import numpy as np
import scipy

from imfg.faces import Indices
from imfg.grid import NODE, Array, Grid
from imfg.model.parameter import RelativeCost
from imfg.model.term import Cost, DensityCost, State
from imfg.stencils import Matrix

if TYPE_CHECKING:
    from imfg.model.game import Game

_LEVELS = 32  # of a curve that is sought
_OUTLIERS = 0.001  # the share of the densities that may lie beyond each end of those levels
_NARROWEST = 1e-3  # the least span of the levels, as a share of the highest; a crowd may be even
_FIRST_SLOPE = 0.1  # the first guess of f at the mean density, as a share of a person's costs
_ROUNDING = 1e-9  # of the curve's size; a smaller fall is none


class PowerLaw(DensityCost):
    """This term is ∫∫ w ρ^p / p."""

    has_logarithm = True

    @classmethod
    def is_in(cls, game: "Game") -> bool:
        return game.crowding_weight > 0

    def cost(self, density: Array) -> Cost:
        power = self.game.crowding_power
        each = self.game.crowding_weight * density ** (power - 1)
        return each * density / power, each, (power - 1) * each / density


def _segments(table: Grid, density: Array) -> tuple[Indices, Array]:
    """Each density has a level below it, and a distance from that in levels. The ends run on."""
    place = (np.nan_to_num(density) - table.lower[0]) / table.spacing[0] - 0.5
    below = np.clip(np.floor(place), 0, table.cells[0] - 2)
    return below.astype(int), place - below


class Curve(RelativeCost):
    """The curve is f at evenly spaced levels of density.

    It must not fall, so that the cost is convex.
    """

    blind_spot = "a constant in the interaction, nor its course at densities that never occur"
    is_local = False
    attributes = ("crowding_weight", "crowding_power")

    def dimensions(self, grid: Grid) -> tuple[str, ...]:
        return ("density_level",)

    def sought_on(self, grid: Grid, densities: Array) -> Grid:
        low, high = np.nanquantile(densities, [_OUTLIERS, 1 - _OUTLIERS]).tolist()
        step = max(high - max(low, 0), _NARROWEST * high) / (_LEVELS - 1)
        table = Grid((_LEVELS,), 1, (max(low, 0) - step / 2,), (_LEVELS * step,))
        return grid.with_table(self.name, table)

    def first_guess(self, game: "Game") -> Array:
        """The guess is a gentle slope, since a crowd with no cost of crowding may collapse."""
        (levels,) = self.places(game.grid).values()
        return _FIRST_SLOPE * game.cost_scale * levels[None] / game.mean_density

    def clip(self, value: Array, lower: float | None, upper: float | None) -> Array:
        return super().clip(scipy.optimize.isotonic_regression(value[0]).x[None], lower, upper)

    def fault(self, value: Array) -> str | None:
        falls = np.diff(value[0]).min(initial=0) < -_ROUNDING * abs(value).max()
        return "must not fall as the density rises" if falls else None

    def force(self, game: "Game", state: State) -> Matrix:
        grid = game.grid
        table = self.support(game.grid)
        below, share = (part.ravel() for part in _segments(table, state.densities[NODE]))
        weights = np.multiply.outer(game.node_weights, ~grid.is_wall).ravel()
        places = np.tile(np.arange(grid.centre_count), 2), np.append(below, below + 1)
        entries = np.append(weights * (1 - share), weights * share)
        return scipy.sparse.csr_array((entries, places), (len(grid.is_closed), table.cells[0]))


CURVE = Curve("interaction")


class TabulatedCrowding(DensityCost):
    """This term is ∫∫ F(ρ), where F' = f is what one person pays.

    It is linear between the levels.
    """

    parameter = CURVE
    has_logarithm = True

    def cost(self, density: Array) -> Cost:
        table = self.parameter.support(self.grid)
        curve = self.coefficient[0]
        (step,) = table.spacing
        below, share = _segments(table, density)
        start = curve[below]
        rise = np.diff(curve)[below]
        integrals = np.append(0, np.cumsum(curve[1:] + curve[:-1]) / 2)
        value = step * (integrals[below] + share * (start + share * rise / 2))
        return value, start + share * rise, np.maximum(rise, 0) / step
