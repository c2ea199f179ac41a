"""The scheme for games like optimal transport, in which no cost smooths the density.

Two errors of the grid then go undamped. A sharp edge breaks into ripples if it crosses several
cells in a step, so the steps are divided. A rough cost makes the density alternate from cell to
cell, so the term `Damping` is added.
"""

import math
from dataclasses import replace

import numpy as np
import scipy

from imfg.faces import faces_of
from imfg.grid import Array, Grid
from imfg.model import terms
from imfg.model.game import Game
from imfg.model.terms.terminal_cost import PRICE_OF_ENDING

# The weight of the damping where the costs are smooth. It lets an alternation fade within about
# 1 / (2 √w) = 4 cells. The full weight would blur a moving edge 2.7 times as widely.
_LIGHT_DAMPING = 0.02
# A cost is rough where it would make the density alternate by more than this share of itself.
_ROUGH = 0.02
# Steps are divided until their estimated error in L1 is less than this share of the crowd.
_TIME_ERROR = 0.01
# A solve in far too few steps misjudges the crowd's speed, so each refinement is at most this.
_LARGEST_REFINEMENT = 8

_NEVER_SMOOTHING = (
    terms.Kinetic,
    terms.ObstacleCost,
    terms.Entropy,  # at the weight 0
    terms.Terminal,
    terms.TerminalCost,
    terms.Damping,
    terms.FixedEnd,
)


def is_transport(game: Game) -> bool:
    """A transport has no entropy, no crowding of any kind and no diffusion."""
    has_no_other_term = all(isinstance(term, _NEVER_SMOOTHING) for term in game.terms)
    return has_no_other_term and game.entropy_weight == 0 and game.diffusion == 0


def _roughness(game: Game) -> Array:
    """The costs make the density alternate by about this share around each cell.

    A cost c for the whole journey changes the density by the share T Δc / g. The part of that which
    alternates is picked out by h² Δ / 4.
    """
    grid = game.grid
    gradient = faces_of(grid).gradient
    laplacian = gradient.T @ gradient
    metric = game.isotropic_metric.ravel()
    costs = [grid.duration * game.obstacle, PRICE_OF_ENDING.value_in(game)]
    changes = [grid.duration * (laplacian @ cost.ravel()) / metric for cost in costs]
    changes.append(np.log(metric))  # people gather where they walk slowly
    alternations = min(grid.spacing) ** 2 / 4 * (laplacian @ np.transpose(changes))
    return abs(alternations).sum(axis=1).reshape(grid.cells)


def with_damping(game: Game) -> Game:
    """The damping is full around a jump or a kink in a cost, and light elsewhere."""
    grid = game.grid
    roughness = _roughness(game)
    is_near = roughness > _ROUGH
    # A jump moves people from up to √(2 roughness) cells away, and leaves an edge there.
    reach = np.minimum(2 * np.sqrt(roughness), max(grid.cells))
    modes = ["wrap" if wraps else "nearest" for wraps in grid.wraps]
    while reach.max() > 1:
        reach = scipy.ndimage.maximum_filter(reach, 3, mode=modes) - 1
        is_near |= reach > 0
    return replace(game, damping=np.where(is_near, 1.0, _LIGHT_DAMPING) * ~grid.is_wall)


def with_substeps(game: Game, substeps: int) -> Game:
    """Each of the game's time steps is divided into this many."""
    source = None if game.source is None else game.source.repeat(substeps, axis=0)
    return replace(game, grid=replace(game.grid, steps=game.grid.steps * substeps), source=source)


def refinement_needed(game: Game, flow: Array) -> float:
    """A rough solution shows how many times as many steps the game needs.

    A step's error is dt³ ∂³ρ/∂t³ / 12. For an edge that crosses c cells in a step, the errors of
    time and space together are proportional to c² − 1. So steps that are shorter than those with
    c = 1 gain nothing.
    """
    grid = game.grid
    density = np.concatenate([game.start_density[None], grid.split(flow)[0]])
    changes = abs(np.diff(density, axis=0))
    if not changes.any():
        return 1.0
    speeds = zip(abs(game.state(flow).velocity), grid.spacing, strict=False)
    crossed = np.max([speed * grid.dt / h for speed, h in speeds], axis=0)
    refinement = min(np.average(crossed, weights=changes), _LARGEST_REFINEMENT)
    if grid.steps < 3:  # too few for a third difference
        return float(refinement)
    error = abs(np.diff(density, 3, axis=0)).mean() * grid.steps / 12 / density.mean()
    return min(float(refinement), math.sqrt(error / _TIME_ERROR))


def at_times_of(grid: Grid, fine: Grid, flow: Array) -> Array:
    """A flow on the fine grid comes back to the grid's own, longer steps.

    Each flux is the mean over its substeps, so the continuity equation still holds.
    """
    density, *fluxes = (
        part.reshape(grid.steps, fine.steps // grid.steps, *part.shape[1:])
        for part in fine.split(flow)
    )
    return grid.join([density[:, -1], *(flux.mean(axis=1) for flux in fluxes)])


def at_times_of_adjoint(grid: Grid, fine: Grid, cotangent: Array) -> Array:
    """The adjoint turns a gradient in the result of `at_times_of` into one in its flow."""
    substeps = fine.steps // grid.steps
    density, *fluxes = grid.split(cotangent)
    at_nodes = np.zeros(fine.shapes[0])
    at_nodes[substeps - 1 :: substeps] = density
    return fine.join([at_nodes, *(flux.repeat(substeps, axis=0) / substeps for flux in fluxes)])
