"""Noisy particles play a viscous game on the unit square, with no help from imfg's solvers.

The game has an obstacle b, an entropy weight γ, a diffusion ν and a terminal cost h. With
φ = −2ν log u and ρ = u w, its equations become two heat equations (Hopf and Cole's transform):

    −∂u/∂t = νΔu − (b + γ log ρ) u / 2ν,  u(1) = exp(−h / 2ν)
     ∂w/∂t = νΔw − (b + γ log ρ) w / 2ν,  w(0) = μ0 / u(0)

They are solved in turn until ρ settles. Each particle then follows dX = −∇φ dt + √(2ν) dW.
"""

from itertools import pairwise

import numpy as np
import xarray as xr
from scipy import ndimage

from benchmarks.wasserstein import Cloud, sampled
from imfg.grid import Array

_STEPS = 50  # On 64 cells with ν ≥ 0.01, a step's Gaussian is then over a cell wide.
_MOVES_PER_STEP = 8  # A particle then moves about a tenth of a cell at a time, apart from noise.
_TOLERANCE = 1e-3  # on log ρ; a cell would need a million points to show it
_MOST_ROUNDS = 500


def _heat_flow(start: Array, decays: Array, width: float) -> Array:
    """Each step decays by half, spreads by a Gaussian of `width` cells, and decays again."""
    values = [start]
    for before, after in pairwise(decays):
        values.append(after * ndimage.gaussian_filter(before * values[-1], width, truncate=7))
    return np.array(values)


def equilibrium(game: xr.Dataset) -> tuple[Array, Array]:
    """This returns ρ and φ, each as (time node, y, x)."""
    diffusion = game.attrs["diffusion"]
    entropy_weight = game.attrs["entropy_weight"]
    initial = game["initial_density"].transpose("y", "x").values
    obstacle = game["obstacle"].transpose("y", "x").values
    ending = np.exp(-game["terminal_cost"].transpose("y", "x").values / (2 * diffusion))
    width = np.sqrt(2 * diffusion / _STEPS) * game.sizes["x"]
    # A change in log ρ comes back at most γ / 2ν times as large, and with the other sign.
    damping = 1 / (1 + entropy_weight / (2 * diffusion))
    log_density = np.zeros((_STEPS + 1, *initial.shape))
    for _ in range(_MOST_ROUNDS):
        decays = np.exp(-(obstacle + entropy_weight * log_density) / (4 * diffusion * _STEPS))
        ahead = _heat_flow(ending, decays[::-1], width)[::-1]
        behind = _heat_flow(initial / ahead[0], decays, width)
        change = np.log(ahead * behind) - log_density
        if abs(change).max() < _TOLERANCE:
            return ahead * behind, -2 * diffusion * np.log(ahead)
        log_density += damping * change
    raise RuntimeError("the heat equations did not settle")


def _walked(game: xr.Dataset, values: Array, points: Array, random: np.random.Generator) -> Array:
    """The points take the steps between the given nodes of φ, and bounce off the walls."""
    cells = game.sizes["x"]
    dt = 1 / (_STEPS * _MOVES_PER_STEP)
    for before, after in pairwise(values):
        for move in range(_MOVES_PER_STEP):
            value = before + (after - before) * (move + 0.5) / _MOVES_PER_STEP
            slope_y, slope_x = np.gradient(np.pad(value, 1, "symmetric"), 1 / cells)
            indices = cells * points.T[::-1] + 0.5
            slopes = [ndimage.map_coordinates(s, indices, order=1) for s in (slope_x, slope_y)]
            jostle = random.normal(0, np.sqrt(2 * game.attrs["diffusion"] * dt), points.shape)
            points = points - dt * np.column_stack(slopes) + jostle
            points = 1 - abs(1 - abs(points))
    return points


def viscous_densities(game: xr.Dataset, times: Array) -> list[xr.DataArray]:
    densities = equilibrium(game)[0]
    cells = game["initial_density"].transpose("y", "x")
    return [cells.copy(data=densities[round(time * _STEPS)]) for time in times]


def particle_clouds(
    game: xr.Dataset, times: Array, count: int, random: np.random.Generator
) -> list[Cloud]:
    """Each time has particles of its own, as if measuring them destroyed them."""
    values = equilibrium(game)[1]
    clouds = []
    for time in times:
        start = sampled(game["initial_density"], count, random).points
        clouds.append(Cloud.of(_walked(game, values[: round(time * _STEPS) + 1], start, random)))
    return clouds
