"""Between a dataset and its games, one for each observation."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.io.cf import OF_ROUTES
from imfg.io.dataset import PAPERS_ATTRIBUTES, read_grid, read_number, read_values
from imfg.io.fields import field_variables, read_fields, variables_of, with_tables
from imfg.model.game import Game, UsersCost
from imfg.model.parameter import Parameter
from imfg.model.quadrature import QUADRATURES
from imfg.model.terms.kinetic import METRIC, METRIC_FACTOR
from imfg.model.terms.obstacle import OBSTACLE
from imfg.model.unknowns import PARAMETERS, installed

_THINNEST_END = 1e-9  # of the mean density; a fixed end is raised to it


def terminal_weight(data: xr.Dataset) -> float:
    """A terminal cost needs no target beside it."""
    is_cost_alone = "terminal_cost" in data and "target_density" not in data
    return read_number(data, "terminal_weight", 0.0 if is_cost_alone else None, True)


def has_end(data: xr.Dataset) -> bool:
    """This tells whether the data say what the crowd pays at the end."""
    if "target_density" in data:
        return "terminal_weight" in data.attrs
    is_told = "terminal_weight" in data.attrs or "terminal_cost" in data
    return is_told and terminal_weight(data) == 0


def is_whole_game(data: xr.Dataset) -> bool:
    ends = [data[name] for name in ("initial_density", "target_density") if name in data]
    is_usable = all(end.dtype.kind not in "fi" or bool((end >= 0).all()) for end in ends)
    return "entropy_weight" in data.attrs and is_usable and has_end(data)


def without_truth(data: xr.Dataset, unknowns: Sequence[Parameter]) -> xr.Dataset:
    """The unknowns are left out, and so is the value function, which would give them away."""
    hidden = [*variables_of(unknowns, 1), *variables_of(unknowns, 2), "value_function", "t_node"]
    hidden += [name for one in unknowns for name in one.attributes]
    blind = data.drop_vars(hidden, errors="ignore")
    blind.attrs = {name: value for name, value in data.attrs.items() if name not in hidden}
    return blind


def _on_floor(data: xr.Dataset, name: str, grid: Grid) -> Array:
    values = read_values(data, name, ("observation", *grid.axis_names), finite=False)
    values = np.where(grid.is_wall, 0, values)
    if np.isnan(values).any():
        raise InputError(f"{name}: holds values that are not finite")
    return values


def _ends(data: xr.Dataset, grid: Grid, weight: float) -> tuple[Array, Array]:
    """This reads the initial densities and the targets. An unused target gets a stand-in."""
    initials = _on_floor(data, "initial_density", grid)
    if len(initials) == 0:
        raise InputError("observation: this dimension is empty")
    if initials.min() < 0 or not ("source" in data or all(one.any() for one in initials)):
        raise InputError("initial_density: must not be negative, nor zero everywhere")
    if grid.packed_wall:
        given = read_values(data, "initial_density", ("observation", *grid.axis_names), False)
        if (lost := 1 - initials.sum() / (np.nansum(given) or 1)) > 1e-6 and initials.any():
            message = f"initial_density: {lost:.2%} of the crowd stands in a wall, and is left out"
            warnings.warn(message, stacklevel=4)
    if weight == 0 and not ("target_density" in data and (data["target_density"] > 0).all()):
        return initials, np.ones_like(initials)
    targets = _on_floor(data, "target_density", grid)
    if np.isinf(weight) and targets.min() >= 0:
        targets = np.maximum(targets, _THINNEST_END * targets.mean())
    if targets[:, ~grid.is_wall].min() <= 0:
        raise InputError("target_density: must be positive, since its logarithm is a cost")
    return initials, np.where(grid.is_wall, targets.mean(), targets)


def _direction(data: xr.Dataset, grid: Grid) -> tuple[float, ...]:
    identity = METRIC.identity(grid.dimension)
    given = data.attrs.get("direction", identity)
    parts = given.replace(",", " ").split() if isinstance(given, str) else given
    try:
        values = np.ravel(parts).astype(float)
    except (ValueError, TypeError):
        values = np.empty(0)
    if len(values) != len(identity) or not (np.isfinite(values).all() and values.any()):
        names = ", ".join(METRIC.variables(grid.dimension))
        raise InputError(
            f"direction: expected a number for each of {names}, not all 0; got {given!r}"
        )
    return tuple(values.tolist())


def _sources(data: xr.Dataset, grid: Grid, starts: Array) -> Any:
    if "source" not in data:
        return [None] * len(starts)
    sources = read_values(data, "source", ("observation", "t_mid", *grid.axis_names))
    if sources[..., grid.is_wall].any():
        raise InputError("source: people enter or leave inside a wall")
    for start, source in zip(starts, sources, strict=True):
        arrived = np.cumsum(source.reshape(grid.steps, -1).sum(axis=1))
        if np.min(start.sum() + grid.dt * arrived) < -1e-9 * start.sum():
            raise InputError("source: more people leave than are there")
    return sources


def refuse_map_of_routes(data: xr.Dataset) -> None:
    if "obstacle" in data and (
        data["obstacle"].attrs.get("long_name") == OF_ROUTES["long_name"]
        or data.attrs.get("method") == "routes"
    ):
        raise InputError(
            f"obstacle: comes from the method routes, and is the {OF_ROUTES['long_name']}. A "
            "game's obstacle is a cost for each unit of time. Give the map to `predict`, or invert "
            "with the method gauss-newton"
        )


def read_games(
    data: xr.Dataset,
    interaction: UsersCost | None = None,
    grid: Grid | None = None,
    sought: Sequence[Parameter] = (),
) -> list[Game]:
    """Parameters that are `sought` get their first guess. The grid must then have their tables."""
    refuse_map_of_routes(data)
    grid = grid or with_tables(read_grid(data), data)
    weight = terminal_weight(data)
    initials, targets = _ends(data, grid, weight)
    numbers: dict[str, Any] = {
        "entropy_weight": read_number(data, "entropy_weight"),
        "terminal_weight": weight,
        "quadrature": str(data.attrs.get("quadrature", "nodes")),
        "mass_factor": read_number(data, "mass_factor", 1.0),
        "diffusion": read_number(data, "diffusion", 0.0),
        "crowding_weight": read_number(data, "crowding_weight", 0.0),
        "crowding_power": read_number(data, "crowding_power", 2.0),
        "direction": _direction(data, grid),
    }
    if (quadrature := numbers["quadrature"]) not in QUADRATURES:
        raise InputError(f"quadrature: {quadrature!r} is not one of {', '.join(QUADRATURES)}")
    if numbers["mass_factor"] == 0:
        raise InputError("mass_factor: must be positive")
    if numbers["crowding_power"] < 1:
        raise InputError("crowding_power: must be 1 or more, so that the cost is convex")
    if "crowding_power" in data.attrs and "crowding_weight" not in data.attrs:
        raise InputError("crowding_weight: this attribute is missing, and crowding_power needs it")
    if "damping" in data:  # as `forward` recorded it for a transport
        numbers["damping"] = read_values(data, "damping", grid.axis_names)
        if numbers["damping"].min() < 0:
            raise InputError("damping: must not be negative")
    numbers |= {"obstacle": OBSTACLE.neutral(grid)[0], "metric": METRIC.neutral(grid)}
    fields = read_fields(data, PARAMETERS.values(), grid)
    games = []
    sources = _sources(data, grid, numbers["mass_factor"] * initials)
    for initial, target, source in zip(initials, targets, sources, strict=True):
        game = Game(grid, initial, target, source=source, interaction=interaction, **numbers)
        games.append(installed(game, fields))
    for one in sought:
        guess = one.first_guess(games[0])
        games = [one.install(game, guess) for game in games]
    if fault := games[0].fault:
        raise InputError(fault)
    return games


def games_dataset(games: Sequence[Game]) -> xr.Dataset:
    """The games must differ only in their densities. What is neutral is left out."""
    first = games[0]
    grid = first.grid
    dimensions = ("observation", *grid.axis_names)
    variables: dict[str, Any] = {
        "initial_density": (dimensions, np.array([game.initial for game in games])),
        "target_density": (dimensions, np.array([game.target * ~grid.is_wall for game in games])),
    }
    if first.source is not None:
        sources = np.array([game.source for game in games])
        variables["source"] = ("observation", "t_mid", *grid.axis_names), sources
    if grid.packed_wall:
        variables["wall"] = grid.axis_names, grid.is_wall.astype(np.int8)
    attributes = {name: getattr(first, name) for name in PAPERS_ATTRIBUTES}
    for name, parameter in PARAMETERS.items():
        value = parameter.value_in(first) if parameter.is_in(first) else None
        if value is None or np.array_equal(value, parameter.neutral(grid)):
            continue
        if parameter.dimensions(grid):
            variables |= field_variables(grid, {name: value})
        else:
            attributes[name] = value.item()
    if grid.lead:
        attributes["implicitness"] = grid.implicitness
    if grid.periodic:
        attributes["periodic"] = " ".join(sorted(grid.periodic))
    if first.crowding_weight:
        attributes |= {name: getattr(first, name) for name in ("crowding_weight", "crowding_power")}
    if METRIC_FACTOR.is_in(first):
        attributes["direction"] = np.array(first.direction)
    return xr.Dataset(variables, grid.coordinates(), attributes)
