"""A random game of the general kind lies on the unit domain, and may have any cost."""

import itertools
from dataclasses import replace

import numpy as np
import xarray as xr

from imfg.api.forward import forward
from imfg.grid import Array, Grid
from imfg.io.coarsening import coarsened
from imfg.model.unknowns import PARAMETERS
from workflow.calibration.draws import Draw
from workflow.calibration.noise import flows_of


def random_grid(draw: Draw, refinement: int) -> Grid:
    """A small grid is refined by the given factor."""
    cells = (16, 41) if draw.dimension == 1 else (8, 12)
    steps = (8, 15) if draw.dimension == 1 else (6, 9)
    grid = Grid.unit(
        (refinement * draw.random.integers(*cells, draw.dimension)).tolist(),
        refinement * int(draw.random.integers(*steps)),
    )
    if draw.labels.get("domain") == "periodic":
        return replace(grid, periodic=grid.axis_names)
    return grid


def bumps(draw: Draw, grid: Grid, count: int | None = None) -> Array:
    """The bumps have images across any seam."""
    shape = draw.shape(count, reach=0.35)
    shifts = (-1, 0, 1) if grid.periodic else (0,)
    images = itertools.product(shifts, repeat=draw.dimension)
    return np.sum([shape(list(map(np.add, grid.mesh(), image))) for image in images], axis=0)


def random_game(draw: Draw, grid: Grid, viscous_share: float = 0.3) -> xr.Dataset:
    """The game has two weights, a start and a target, and by some chance a diffusion."""
    game = xr.Dataset(coords=grid.coordinates())
    game.attrs = {
        "entropy_weight": draw.between(0.03, 0.3),
        "terminal_weight": draw.between(0.3, 3),
        "quadrature": "trapezoid",
        "periodic": " ".join(grid.periodic),
        "diffusion": draw.between(0.005, 0.05),
    }
    if not draw.happens(viscous_share):
        game.attrs["diffusion"] = 0.0
    for name in ("initial_density", "target_density"):
        game[name] = grid.axis_names, draw.between(0.1, 0.5) + bumps(draw, grid, 1)
    return game


def _kernel(draw: Draw, grid: Grid) -> xr.DataArray:
    """The kernel is a repulsion with two ranges."""
    places = PARAMETERS["kernel"].places(grid)
    offsets = np.stack(np.meshgrid(*places.values(), indexing="ij"), -1)[..., None, :]
    ranges = draw.random.uniform(0.1, 0.3, (2, draw.dimension))
    values = np.exp(-np.square(offsets / ranges).sum(-1)) @ draw.random.uniform(0.2, 1, 2)
    return xr.DataArray(values, places, list(places))


def _interaction(draw: Draw, mean_density: float) -> xr.DataArray:
    """The cost is a power of the density, or sets in around one density."""
    levels = np.linspace(0, 8, 400)
    onset = draw.random.uniform(0.7, 1.5)
    power = draw.random.uniform(0.5, 2)
    values = np.tanh(2 * (levels - onset)) if draw.happens(0.5) else levels**power
    return xr.DataArray(values, {"density_level": mean_density * levels}, ["density_level"])


def with_cost(draw: Draw, game: xr.Dataset, grid: Grid, cost: str) -> xr.Dataset:
    """At the size 1, each cost changes the crowd markedly."""
    size = draw.between(0.1, 0.4) if draw.labels.get("signal") == "weak" else draw.between(0.4, 1.5)
    entropy_weight = game.attrs["entropy_weight"]
    axes = grid.axis_names
    match cost:
        case "obstacle":
            return game.assign(obstacle=(axes, 2 * entropy_weight * size * bumps(draw, grid)))
        case "metric":
            return game.assign(metric=(axes, 0.7 + size * bumps(draw, grid)))
        case "kernel":
            height = 10 * draw.dimension * entropy_weight * size
            return game.assign(kernel=height * _kernel(draw, grid))
        case "interaction":
            curve = _interaction(draw, float(game["initial_density"].mean()))
            return game.assign(interaction=2 * entropy_weight * size * curve)
        case "diffusion":
            return game.assign_attrs(diffusion=0.05 * size)
        case "terminal_cost":
            return game.assign(terminal_cost=(axes, 0.5 * size * bumps(draw, grid)))
        case "metric_factor":
            xx, yy = draw.random.uniform(0.5, 2, 2)
            xy = draw.random.uniform(-0.6, 0.6) * np.sqrt(xx * yy)
            game = game.assign(metric_factor=(axes, size * bumps(draw, grid)))
            return game.assign_attrs(direction=[xx] if draw.dimension == 1 else [xx, xy, yy])
    raise ValueError(f"no cost is named {cost}")


def recorded(game: xr.Dataset, refinement: int, time_refinement: int | None = None) -> xr.Dataset:
    """The equilibrium is averaged to a coarser grid, and bears no trace of its solver."""
    crowd = coarsened(forward(game), refinement, time_refinement or refinement)
    crowd = crowd[[*game.data_vars, *flows_of(crowd)]]
    crowd.attrs = dict(game.attrs)
    return crowd


def random_crowd(
    draw: Draw, *costs: str, refinement: int | None = None, viscous_share: float = 0.3
) -> xr.Dataset:
    """The crowd follows a random game with these costs. Half of them name no quadrature."""
    if refinement is None:
        refinement = 1 if draw.happens(0.3) else 2
    draw.labels["source"] = "same grid" if refinement == 1 else "finer grid"
    grid = random_grid(draw, refinement)
    game = random_game(draw, grid, viscous_share)
    for cost in costs:
        game = with_cost(draw, game, grid, cost)
    crowd = recorded(game, refinement)
    if draw.happens(0.5):
        del crowd.attrs["quadrature"]
    return crowd
