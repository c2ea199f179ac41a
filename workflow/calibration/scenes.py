"""The data of these 1D problems say little of some places, some times or some weights."""

import numpy as np
import xarray as xr

from imfg.grid import Grid
from workflow.calibration.draws import Draw, Problem
from workflow.calibration.games import random_crowd, random_game, random_grid, recorded, with_cost
from workflow.calibration.noise import FLUXES, with_parts_missing, with_white_noise
from workflow.calibration.problems import closed_form_crowd

_REFINEMENT = 3
_SNAPSHOT_STEPS = 60  # Two, three, four and five even snapshots all fall on these steps.


def _bump(game: xr.Dataset, centre: float, width: float) -> xr.DataArray:
    return xr.DataArray(np.exp(-(((game["x"] - centre) / width) ** 2)))


def _crossing(draw: Draw, grid: Grid, floor: float) -> xr.Dataset:
    """A heap of people on the left heads for the right, and few are anywhere else."""
    draw.labels["source"] = "finer grid"
    game = random_game(draw, grid, viscous_share=0)
    start = _bump(game, draw.random.uniform(-0.3, -0.15), draw.random.uniform(0.08, 0.15))
    target = _bump(game, draw.random.uniform(0.1, 0.3), draw.random.uniform(0.12, 0.24))
    return game.assign(initial_density=floor + start, target_density=floor + target)


def empty_tails_problem(draw: Draw) -> Problem:
    """Far from the crowd, the density lies below the noise at all times."""
    if draw.happens(0.6):
        draw.pick("signal", {"weak": 0.35, "strong": 0.65})
        crowd = closed_form_crowd(draw)
    else:
        grid = random_grid(draw, 2)
        game = _crossing(draw, grid, floor=draw.between(1e-4, 3e-3))
        game = with_cost(draw, game, grid, "obstacle")
        for name in ("initial_density", "target_density"):  # Both keep away from the walls.
            game[name] = game[name] * _bump(game, 0, 0.2)
        crowd = recorded(game, 2)
    return draw.problem(with_white_noise(draw, crowd, 0.02, 0.1), "obstacle")


def tall_obstacle_problem(draw: Draw) -> Problem:
    """The crowd hurries over a hill, on which its density is small beside the noise."""
    cells = _REFINEMENT * int(draw.random.integers(24, 41))
    grid = Grid.unit([cells], _REFINEMENT * int(draw.random.integers(8, 13)))
    game = _crossing(draw, grid, floor=draw.between(0.005, 0.05))
    game["target_density"] = game["target_density"] + draw.between(0.05, 0.3)
    height = draw.random.uniform(5, 12) * game.attrs["entropy_weight"]
    hill = _bump(game, draw.random.uniform(-0.03, 0.1), draw.random.uniform(0.07, 0.13))
    crowd = recorded(game.assign(obstacle=height * hill), _REFINEMENT)
    return draw.problem(with_white_noise(draw, crowd, 0.03, 0.12), "obstacle")


def _at_a_few_times(draw: Draw, crowd: xr.Dataset, counts: tuple[int, ...]) -> xr.Dataset:
    """Only some densities are kept. The last is at the end, and the start has its attribute."""
    count = draw.pick("snapshots", dict.fromkeys(counts, 1))
    interval = _SNAPSHOT_STEPS // count
    steps = interval * np.arange(1, count + 1)
    if draw.pick("times", {"even": 1, "uneven": 1}) == "uneven":
        steps[:-1] += draw.random.integers(-interval // 3, interval // 3 + 1, count - 1)
    crowd = crowd.drop_vars([*FLUXES, "t_mid", "x_face"], errors="ignore").isel(t=steps - 1)
    start = draw.random.uniform(-2, 5) if draw.happens(0.25) else 0.0
    return crowd.assign_coords(t=start + crowd["t"]).assign_attrs(start_time=start)


def _finely_timed_crowd(draw: Draw, viscous_share: float) -> xr.Dataset:
    draw.labels["source"] = "finer grid"
    grid = Grid.unit([2 * int(draw.random.integers(32, 57))], _SNAPSHOT_STEPS)
    game = with_cost(draw, random_game(draw, grid, viscous_share), grid, "obstacle")
    draw.labels["viscous"] = game.attrs["diffusion"] > 0
    return recorded(game, 2, time_refinement=1)


def snapshots_problem(draw: Draw) -> Problem:
    """Two to five exact densities are seen, and the start, the weights and the target are given."""
    crowd = _at_a_few_times(draw, _finely_timed_crowd(draw, viscous_share=0.5), (2, 3, 4, 5))
    draw.labels |= {"noise": "none", "level": 0.0, "missing": "flux"}
    if draw.happens(0.5):
        del crowd.attrs["quadrature"]
    return draw.problem(crowd, "obstacle")


def no_weights_problem(draw: Draw) -> Problem:
    """The crowd is viscous, and the observation states no weight, no diffusion and no target."""
    if draw.happens(0.4):
        crowd = _at_a_few_times(draw, _finely_timed_crowd(draw, viscous_share=1), (4, 5))
        draw.labels["missing"] = "flux"
    else:
        crowd = random_crowd(draw, "obstacle", viscous_share=1)
        crowd = with_parts_missing(draw, crowd, {"nothing": 1, "flux": 1})
    crowd = with_white_noise(draw, crowd, 0.003, 0.03).drop_vars("target_density")
    crowd.attrs = {"start_time": crowd.attrs.get("start_time", 0.0)}
    return draw.problem(crowd, "obstacle")


def sealed_rooms_problem(draw: Draw) -> Problem:
    """A wall parts two rooms, so no data tell how much higher the obstacle is in one of them."""
    draw.labels["source"] = "finer grid"
    grid = random_grid(draw, 2)
    game = with_cost(draw, random_game(draw, grid), grid, "obstacle")
    coarse_cell = xr.DataArray(np.arange(game.sizes["x"]) // 2, dims="x")
    wall_cell = int(draw.random.uniform(0.3, 0.7) * game.sizes["x"] / 2)
    game["wall"] = coarse_cell == wall_cell
    game["initial_density"] = game["initial_density"].where(~game["wall"], 0)
    step = draw.random.normal(0, float(game["obstacle"].std()))
    game["obstacle"] = game["obstacle"] + step * (coarse_cell > wall_cell)
    return draw.problem(with_white_noise(draw, recorded(game, 2), 0.003, 0.05), "obstacle")
