"""The logarithmic barrier that keeps Newton's iterates at a positive density."""

import numpy as np

from imfg.grid import CENTRE, NODE, Array
from imfg.model.game import Game

# A barrier's height μ is the share of the mean density at which it begins to act.
FIRST_HEIGHT = 1e-2
LAST_HEIGHT = 1e-9  # Newton's matrix is then as ill-conditioned as double precision allows
TO_BOUNDARY = 0.9  # the share of a density that one step may take, as is usual with barriers

_LEAST_WEIGHT = 1e-2  # of the kinetic scale, for a density that no cost curves
# The multiplier keeps at least this share of itself in a step, as in a fraction-to-boundary rule,
# and stays within this factor of μ w / ρ, so that the two cannot drift apart.
_LEAST_KEPT = 0.05
_WIDEST_GAP = 100.0
# After a long step, the height is multiplied by the first while cells empty, and else the second.
_SLOW_FALL = 0.2
_FAST_FALL = 0.01
_CLEARANCE = 100.0  # a density this many times the height hardly feels the barrier


def damped(density: Array, change: Array) -> Array:
    """The damped density is ρ + δρ, or −ρ² / 4δρ where that would lose more than half.

    The two join smoothly. It keeps a tenth at least, since a density that has fallen far below its
    place makes the next step wild.
    """
    share = np.divide(change, density, out=np.zeros_like(change), where=density > 0)
    kept = np.where(share < -0.5, -0.25 / np.minimum(share, -0.5), 1 + share)
    return density * np.maximum(kept, 1 - TO_BOUNDARY)


class Barrier:
    """The barrier is −μ ∫∫ w log ρ, over the densities that must be positive.

    Its multiplier z estimates μ w / ρ. Arrays are (place, t, *cells), like `State.densities`.
    """

    def __init__(self, game: Game) -> None:
        self._game = game
        grid = game.grid
        self.mean_density = game.mean_density
        self._clearance = _CLEARANCE
        self.guards_all_nodes = bool(game.must_be_positive[NODE].all())
        self.is_guarded = game.must_be_positive & ~grid.is_wall
        self.is_held_up = self.is_guarded.copy()  # a fixed density needs no barrier
        self.is_held_up[NODE] &= np.isnan(game.fixed_density)
        # ρ f''(ρ) is the weight of an entropy-like cost f, and the barrier is scaled to match it.
        at_rest = game.state(grid.resting(self.mean_density))
        hessian = game.local_hessian(at_rest)
        places = [NODE, CENTRE]
        stiffness = hessian[places, places] * at_rest.densities
        stiffness = np.maximum(stiffness, _LEAST_WEIGHT * game.kinetic_scale)
        self._weights = self.is_held_up * stiffness * self.mean_density

    def densities(self, flow: Array) -> Array:
        """The flow's densities come back with 1 wherever they need not be positive."""
        return np.where(self.is_guarded, self._game.densities(flow), 1.0)

    def emptiest(self, flow: Array) -> float:
        """This is the least density that it holds up, as a share of the mean."""
        least = np.min(self.densities(flow), where=self.is_held_up, initial=np.inf)
        return float(least) / self.mean_density

    def force(self, flow: Array, height: float) -> Array:
        """The force μ w / ρ is minus the barrier's gradient."""
        return height * self._weights / self.densities(flow)

    def next_multiplier(
        self, multiplier: Array, height: float, old: Array, new: Array, shares: Array, length: float
    ) -> Array:
        """The multiplier takes a Newton step on ρ z = μ w, and stays near that equation.

        `shares` is δρ / ρ.
        """
        stepped = multiplier + length * (self.force(old, height) - multiplier * (1 + shares))
        exact = self.force(new, height)
        positive = np.maximum(stepped, _LEAST_KEPT * multiplier)
        return np.clip(positive, exact / _WIDEST_GAP, exact * _WIDEST_GAP)

    def next_height(self, height: float, flow: Array, shares: Array, length: float) -> float:
        """It falls after every long step, and is removed once no density is near it."""
        is_emptying = shares.min() < -0.5
        lowered = height
        if length > 0.5 and height > 0:
            lowered = max(height * (_SLOW_FALL if is_emptying else _FAST_FALL), LAST_HEIGHT)
        if is_emptying and height > 0:
            return lowered
        emptiest = self.emptiest(flow)
        is_clear = emptiest > self._clearance * lowered and emptiest > 10 * LAST_HEIGHT
        if height == 0 and not is_clear:  # it was removed too early, which must not go on for ever
            self._clearance *= _CLEARANCE
        return 0.0 if is_clear else max(lowered, LAST_HEIGHT)
