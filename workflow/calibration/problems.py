"""These random problems have the paper's game, and seek its obstacle or its metric."""

from typing import Any

import xarray as xr

from imfg.api.forward import forward
from imfg.grid import Array, Grid
from imfg.io.coarsening import coarsened
from workflow.calibration.closed_form import gaussian_crowd
from workflow.calibration.draws import Draw, Problem
from workflow.calibration.noise import with_independent_noise, with_parts_missing

_FAULTS = ("entropy weight", "crowding cost", "other field", "terminal weight")
_STEADY_WIDTH = 0.14  # of a Gaussian crowd. Much narrower, it would collapse to a point.


def _size(draw: Draw, unknown: str) -> tuple[list[int], int]:
    """This returns the numbers of cells and of time steps."""
    if draw.labels["grid"] == "tiny":
        cells = (8, 17) if draw.dimension == 1 else (5, 8)
        steps = (4, 7)
    elif draw.dimension == 1:
        cells = (24, 65)
        steps = (8, 17)
    else:
        cells = (8, 13) if unknown == "metric" else (12, 25)
        steps = (6, 11)
    return draw.random.integers(*cells, draw.dimension).tolist(), int(draw.random.integers(*steps))


def _field(
    draw: Draw, name: str, grid: Grid, scale: float, is_sharp: bool = False
) -> dict[str, Any]:
    def drawn() -> Array:
        return scale * draw.shape(is_sharp=is_sharp)(grid.mesh())

    if name == "obstacle":
        fields = {"obstacle": drawn()}
    elif draw.dimension == 1:
        fields = {"metric": 0.7 + drawn()}
    else:
        shared = drawn()
        fields = {
            "metric_xx": 1 + shared + drawn() / 2,
            "metric_xy": shared / 4,
            "metric_yy": 0.8 + shared,
        }
    return {name: (grid.axis_names, values) for name, values in fields.items()}


def _empty_game(draw: Draw, grid: Grid, unknown: str) -> xr.Dataset:
    """The game has weights and crowds, but no field. A 2D metric needs several crowds."""
    game = xr.Dataset(coords=grid.coordinates())
    game.attrs["entropy_weight"] = draw.between(0.03, 0.3)
    game.attrs["quadrature"] = str(draw.random.choice(["nodes", "trapezoid"]))
    game.attrs["terminal_weight"] = draw.between(0.3, 3)
    crowds = 1
    if unknown == "metric":
        crowds = int(draw.random.integers(1, 3)) + 2 * (draw.dimension - 1)
    for name in ("initial_density", "target_density"):
        ends = [draw.between(0.1, 0.5) + draw.shape(1, 0.35)(grid.mesh()) for _ in range(crowds)]
        game[name] = ("observation", *grid.axis_names), ends
    return game


def _unit(game: xr.Dataset, field: str) -> float:
    """A field of this height changes the crowd markedly."""
    return 2 * float(game.attrs["entropy_weight"]) if field == "obstacle" else 1.0


def _crowd_with_fault(draw: Draw, game: xr.Dataset, grid: Grid, unknown: str) -> xr.Dataset:
    """The crowd states the game, but follows one that differs from it by the drawn fault."""
    fault = draw.labels["fault"]
    hidden = {}
    if fault == "other field":
        other = "metric" if unknown == "obstacle" else "obstacle"
        hidden = _field(draw, other, grid, _unit(game, other))
        draw.labels["fault"] = other
    weight = game.attrs["entropy_weight"] * draw.between(1, 5)

    def crowding(density: Array) -> tuple[Array, Array, float]:
        return weight * density**2 / 2, weight * density, weight

    crowd = forward(game.assign(hidden), interaction=crowding if fault == "crowding cost" else None)
    if fault in ("entropy weight", "terminal weight"):
        factor = draw.between(1.4, 3) ** draw.random.choice([-1, 1])
        crowd.attrs[fault.replace(" ", "_")] *= factor
    return crowd.drop_vars(list(hidden))


def _solved_crowd(draw: Draw, unknown: str) -> xr.Dataset:
    cells, steps = _size(draw, unknown)
    refinement = 1 + int(draw.random.integers(1, 4 if draw.dimension == 1 else 2))
    if draw.labels["source"] == "same grid":
        refinement = 1
    grid = Grid.unit([refinement * count for count in cells], refinement * steps)
    game = _empty_game(draw, grid, unknown)
    size = draw.between(0.05, 0.3) if draw.labels["signal"] == "weak" else draw.between(0.4, 1.5)
    is_sharp = draw.pick("truth", {"smooth": 0.6, "sharp": 0.4}) == "sharp"
    game.update(_field(draw, unknown, grid, size * _unit(game, unknown), is_sharp))
    crowd = _crowd_with_fault(draw, game, grid, unknown)
    if refinement > 1:
        crowd = coarsened(crowd, refinement, refinement)
    if draw.happens(0.5):
        del crowd.attrs["quadrature"]
    return crowd


def closed_form_crowd(draw: Draw) -> xr.Dataset:
    """A Gaussian crowd moves in a bowl, and most cells lie in its empty tails."""
    draw.labels |= {"truth": "smooth", "grid": "usual", "source": "closed form"}
    least = (-0.2, 0.2, 0.135, 0.0)  # the mean, its speed, the width and its speed
    most = (-0.1, 0.4, 0.16, 0.04)
    starts = draw.random.uniform(least, most, (draw.dimension, 4)).tolist()
    stiffness = draw.between(0.2, 0.6) if draw.labels["signal"] == "weak" else draw.between(1, 2.5)
    cells, steps = _size(draw, "obstacle")
    cells = [count + 8 for count in cells]
    return gaussian_crowd(cells, steps, starts, stiffness, _STEADY_WIDTH**2 * stiffness)


def random_problem(seed: int, has_fault: bool = False) -> Problem:
    """With a fault, the game that the solver is told of is not the one that made the data."""
    draw = Draw(seed, int(has_fault))
    draw.pick("dimension", {1: 0.65, 2: 0.35})
    unknown = draw.pick("unknown", {"obstacle": 0.65, "metric": 0.35})
    draw.pick("grid", {"tiny": 0.3, "usual": 0.7})
    draw.pick("signal", {"weak": 0.35, "strong": 0.65})
    draw.pick("fault", dict.fromkeys(_FAULTS, 1) if has_fault else {"none": 1})
    sources = {"same grid": 0.55, "finer grid": 0.3}
    omissions = {"nothing": 0.6, "gaps": 0.15, "flux": 0.15}
    if not has_fault:
        omissions["entropy weight"] = 0.1
        if unknown == "obstacle":
            sources["closed form"] = 0.2
    if draw.pick("source", sources) == "closed form":
        crowd = closed_form_crowd(draw)
    else:
        crowd = _solved_crowd(draw, unknown)
    settings = {"bounds": [0, None]} if unknown == "obstacle" and draw.happens(0.1) else {}
    # Strong noise would hide a fault.
    crowd = with_independent_noise(draw, crowd, most=0.01 if has_fault else 0.2)
    return draw.problem(with_parts_missing(draw, crowd, omissions), unknown, **settings)
