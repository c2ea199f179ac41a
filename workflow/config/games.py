"""From a game's settings to its fields on a grid."""

from typing import TYPE_CHECKING

import numpy as np

from imfg.errors import InputError, naming
from imfg.grid import Array, Grid
from imfg.model.terms.kinetic import METRIC
from imfg.model.unknowns import PARAMETERS
from workflow.config.fields import COST_FIELDS, Entry, sample
from workflow.config.plugins import is_plugin

if TYPE_CHECKING:
    import xarray as xr

    from imfg.model.game import Game

_ATTRIBUTES = (
    "entropy_weight",
    "terminal_weight",
    "quadrature",
    "mass_factor",
    "diffusion",
    "periodic",
    "crowding_weight",
    "crowding_power",
    "direction",
)
_EQUAL = 1e-6  # masses that differ by less than this share differ by rounding
_TEXTS_WIDTH = 0.1  # of the Gaussians that the paper's text has where its runs have bumps


def _along_axes(settings: Entry, key: str, default: float) -> Array:
    """Returns a setting of one number, or of [x, y], in the order of the arrays' axes."""
    values = np.ravel(settings.get(key, default))
    if len(values) not in (1, settings["dimension"]):
        raise InputError(f"{key}: expected one number, or one for each axis")
    return np.broadcast_to(values, settings["dimension"])[::-1]


def game_grid(settings: Entry) -> Grid:
    size = _along_axes(settings, "length", 1.0)
    centre = _along_axes(settings, "centre", 0.0)
    periodic = tuple(axis for axis in "yx" if axis in settings.get("periodic", ""))
    if "y" in periodic and settings["dimension"] == 1:
        raise InputError("periodic: a 1D game has no y")
    lower = tuple((centre - size / 2).tolist())
    duration = settings.get("duration", 1.0)
    cells = (settings["cells"],) * settings["dimension"]
    grid = Grid(cells, settings["steps"], lower, tuple(size.tolist()), duration, periodic=periodic)
    if "wall" not in settings:
        return grid
    with naming("wall"):
        is_wall = sample(settings["wall"], grid, "wall") != 0
        if is_wall.all():
            raise InputError("covers every cell; it must be 0 wherever people can be")
    return grid.with_wall(is_wall)


def _check_metric(settings: Entry, grid: Grid, fields: dict[str, Array]) -> None:
    identity = METRIC.identity(grid.dimension)
    direction = settings.get("direction", identity)
    if len(direction) != len(identity) or not any(direction):
        raise InputError("direction: expected one number in 1D and three in 2D, not all 0")
    metric = fields.get("metric", METRIC.neutral(grid))
    if "metric_factor" in fields:
        metric = metric + np.multiply.outer(direction, fields["metric_factor"][0])
    if fault := METRIC.fault(metric):
        raise InputError(f"metric: {fault}")


def cost_fields(settings: Entry, grid: Grid) -> dict[str, Array]:
    """Returns the costs that the game states as fields, each with the shape (entry, *cells)."""
    fields = {}
    for name in COST_FIELDS:
        if name not in settings:
            continue
        support = PARAMETERS[name].support(grid)
        with naming(name):
            values = sample(settings[name], support, name)
        if values.ndim == grid.dimension:
            entries = METRIC.identity(grid.dimension) if name == "metric" else (1.0,)
            values = np.multiply.outer(entries, values)
        fields[name] = values
    _check_metric(settings, grid, fields)
    return fields


def _density(entry: Entry, grid: Grid, settings: Entry, end: str, obstacle: Array) -> Array:
    if entry.get("shape") == "bump" and not settings["bumps"]:
        entry = {**entry, "shape": "gaussian", "width": [_TEXTS_WIDTH] * grid.dimension}
    has_background = entry.get("shape") in ("gaussian", "bump")
    background = settings["background_density"] if has_background else 0
    density = (sample(entry, grid, f"{end}_density") + background) * ~grid.is_wall
    if end == "initial" and entry.get("outside_obstacle") and settings["empty_obstacles"]:
        density[obstacle > 0] = 0
    if "mass" in entry and not is_plugin(entry.get("shape", "")) and density.sum() > 0:
        density *= entry["mass"] / (grid.cell_area * density.sum())
    return density


def _check_target(pair: dict[str, Array], settings: Entry, grid: Grid) -> None:
    weight = float(settings["terminal_weight"])
    target = pair.get("target")
    if target is None:
        if weight > 0:
            raise InputError("needs a target, since the terminal_weight is not 0")
        return
    if target.min() < 0 or (0 < weight < np.inf and target[~grid.is_wall].min() == 0):
        raise InputError("a density is not positive")
    factor = settings["mass_factor"]
    mass = factor * grid.cell_area * pair["initial"].sum()
    target_mass = grid.cell_area * target.sum()
    if np.isinf(weight) and abs(mass - target_mass) > _EQUAL * mass:
        advice = "give both the same `mass`"
        if factor != 1:
            advice += ", and set as_run.mass_factor_2d to 1"
        raise InputError(
            f"the crowd has the mass {mass:.7g} and the target has {target_mass:.7g}, so a fixed "
            f"end cannot be reached; {advice}"
        )


def density_pairs(settings: Entry, grid: Grid, fields: dict[str, Array]) -> list[dict[str, Array]]:
    """Returns each crowd's `initial` density, and its `target` if the game has targets."""
    obstacle = fields["obstacle"][0] if "obstacle" in fields else np.zeros(grid.cells)
    pairs = []
    for index, entries in enumerate(settings["pairs"]):
        pair = {}
        for end, entry in entries.items():
            with naming(f"pairs.{index}.{end}"):
                pair[end] = _density(entry, grid, settings, end, obstacle)
        target = entries.get("target", {})
        if target.get("shape") == "evenly_spread" and "mass" not in target:
            pair["target"] *= pair["initial"][~grid.is_wall].mean()
        with naming(f"pairs.{index}"):
            if pair["initial"].min() < 0:
                raise InputError("a density is not positive")
            _check_target(pair, settings, grid)
        pairs.append(pair)
    return pairs


def game_dataset(settings: Entry) -> "xr.Dataset":
    """Returns the game as `imfg.forward` takes it."""
    # The Snakefile checks the fields alone, and should not wait for xarray to load.
    import xarray as xr

    from imfg.io.fields import field_variables

    grid = game_grid(settings)
    fields = cost_fields(settings, grid)
    pairs = density_pairs(settings, grid, fields)
    variables = field_variables(grid, fields)
    for end in ("initial", "target"):
        if all(end in pair for pair in pairs):
            densities = [pair[end] for pair in pairs]
            variables[f"{end}_density"] = ("observation", *grid.axis_names), densities
    if grid.packed_wall:
        variables["wall"] = grid.axis_names, grid.is_wall.astype(np.int8)
    attributes = {key: settings[key] for key in _ATTRIBUTES if key in settings}
    attributes["terminal_weight"] = float(settings["terminal_weight"])  # a config has "inf" as text
    return xr.Dataset(variables, grid.coordinates(), attributes)


def build_games(settings: Entry) -> list["Game"]:
    from imfg.io.games import read_games

    return read_games(game_dataset(settings))
