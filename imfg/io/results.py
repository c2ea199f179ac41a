"""Solutions as datasets."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from imfg.grid import Grid
from imfg.io.agreement import labelled
from imfg.io.cf import OF_ROUTES, described
from imfg.io.dataset import DIMENSIONS, flow_variables
from imfg.io.fields import field_variables, variables_of
from imfg.io.games import games_dataset
from imfg.model.game import Game
from imfg.model.parameter import Fields, Parameter
from imfg.model.unknowns import PARAMETERS, name_of
from imfg.support.settings import Settings
from imfg.support.solution import Evidence, Recovery, Solution

_MEANINGS: dict[str, dict[str, Any]] = {
    "uncertainty": {"long_name": "one standard deviation"},
    "evidence": {
        "flag_values": np.array(list(Evidence), np.int8),
        "flag_meanings": " ".join(mark.name.lower() for mark in Evidence),
    },
}


def run_attributes(method: str, settings: Settings, seconds: float) -> dict[str, Any]:
    def describe(value: Any) -> str:
        return f"<{type(value).__name__} given from Python>"

    text = json.dumps(settings, default=describe)
    return {"method": method, "solver_settings": text, "seconds": seconds}


def on_coordinates_of(origin: xr.Dataset, made: xr.Dataset) -> xr.Dataset:
    """The coordinates are copied to the last bit, since xarray drops cells whose labels differ."""
    shared = [name for name in DIMENSIONS if name in origin.coords]
    shared = [name for name in shared if origin.sizes.get(name) == made.sizes.get(name, 0)]
    made = made.assign_coords({name: origin[name].variable for name in shared})
    if "t_node" in made.coords:
        start, second = made["t_node"].values[:2]
        is_zero = abs(start) < 1e-9 * (second - start)
        made = made.assign_coords(t_node=np.append(0.0 if is_zero else start, made["t"]))
    return described(labelled(made, origin))


def observation_dataset(games: Sequence[Game], solutions: Sequence[Solution]) -> xr.Dataset:
    """A history that ended early is continued with its last value."""
    data = games_dataset(games)
    data.update(flow_variables(games[0].grid, [solution.flow for solution in solutions]))
    longest = max(solution.iterations for solution in solutions)
    for name in solutions[0].history:
        rows = [np.pad(s.history[name], (0, longest - s.iterations), "edge") for s in solutions]
        data[name] = ("observation", "iteration"), np.array(rows)
    grid = games[0].grid
    values = np.array([solution.value_function for solution in solutions])
    data["value_function"] = ("observation", "t_node", *grid.axis_names), values
    data["t_node"] = np.append(grid.start, data["t"])
    data["stationarity"] = "observation", [solution.stationarity for solution in solutions]
    data["iterations"] = "observation", [solution.iterations for solution in solutions]
    data.attrs["status"] = ", ".join(dict.fromkeys(str(s.status) for s in solutions))
    data.attrs |= solutions[0].details
    return data.assign_coords(iteration=np.arange(1, longest + 1))


def _map_variables(
    grid: Grid, name: str, maps: Fields, unknowns: list[Parameter]
) -> dict[str, Any]:
    """One variable's map is called `name`. Those of several fields on the cells are stacked."""
    if len(variables_of(unknowns, grid.dimension)) == 1:
        (one,) = unknowns
        return {name: (one.dimensions(grid), maps[one.name][0], _MEANINGS[name])}
    variables: dict[str, Any] = {
        f"{one.name}_{name}": (one.dimensions(grid), maps[one.name][0], _MEANINGS[name])
        for one in unknowns
        if not one.is_local
    }
    if local := [one for one in unknowns if one.is_local]:
        values = np.concatenate([maps[one.name] for one in local])
        variables[name] = ("entry", *grid.axis_names), values, _MEANINGS[name]
        variables["entry"] = "entry", variables_of(local, grid.dimension)
    return variables


def result_dataset(grid: Grid, found: Recovery) -> xr.Dataset:
    unknowns = [PARAMETERS[name] for name in found.fields]
    entries = variables_of(unknowns, grid.dimension)
    iterations = len(found.history["misfit"])
    variables = field_variables(grid, found.fields)
    variables |= field_variables(grid, found.maps.get("best", {}), "_best")
    variables |= {name: ("iteration", values) for name, values in found.history.items()}
    coordinates: dict[str, Any] = {name: grid.coordinates()[name] for name in grid.axis_names}
    coordinates["iteration"] = np.arange(1, iterations + 1)
    for name in _MEANINGS:
        if name in found.maps:
            variables |= _map_variables(grid, name, found.maps[name], unknowns)
    if found.snapshots:
        coordinates["snapshot"] = list(found.snapshots)
        stacks = np.stack([np.concatenate(list(s.values())) for s in found.snapshots.values()], 1)
        for name, stack in zip(entries, stacks, strict=True):
            variables[f"{name}_snapshots"] = ("snapshot", *grid.axis_names), stack
    attributes = {
        "unknown": name_of(unknowns),
        "status": str(found.status),
        "iterations": iterations,
    }
    if blind_spots := [one.blind_spot for one in unknowns if one.blind_spot]:
        attributes["blind_spot"] = "; ".join(blind_spots)
    attributes |= {name: value.item() for name, value in found.fields.items() if value.ndim == 1}
    if grid.packed_wall:
        variables["wall"] = grid.axis_names, grid.is_wall.astype(np.int8)
    return xr.Dataset(variables, coordinates, attributes | found.details)


def ready_for_editing(result: xr.Dataset, is_pinned: bool) -> xr.Dataset:
    """The result gets a copy of the obstacle, if `predict` must know what was changed in it."""
    if is_of_routes := result.attrs["method"] == "routes":
        result["obstacle"].attrs = dict(OF_ROUTES)
        result["uncertainty"].attrs["units"] = OF_ROUTES["units"]
    if "obstacle" in result and (is_of_routes or is_pinned):
        fitted = result["obstacle"].where(result.get("wall", 0) == 0)
        name = "the obstacle as it was fitted, for predict to compare an edited one with"
        result["obstacle_fitted"] = fitted.assign_attrs(result["obstacle"].attrs, long_name=name)
    return result


def maps_of(result: xr.Dataset, variable: str) -> xr.Dataset:
    """This picks one recovered variable, with any `uncertainty` and `evidence` of its own."""
    maps = result[[variable]]
    for name in _MEANINGS:
        if (found := result.get(f"{variable}_{name}", result.get(name))) is not None:
            maps[name] = found.sel(entry=variable, drop=True) if "entry" in found.dims else found
    return maps
