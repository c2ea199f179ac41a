"""What `imfg.predict` gives for a map of `routes`: the same trips, before and after a change."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.io.cf import OF_ROUTES
from imfg.io.counting import observation_of
from imfg.io.dataset import flow_variables, read_flows, read_grid, read_number
from imfg.io.results import on_coordinates_of, run_attributes
from imfg.io.trajectories import read_all_tracks
from imfg.io.walls import moved_off_walls
from imfg.routes.lattice import REACH, Lattice
from imfg.routes.traffic import known_passages, rerouted, traffic_of
from imfg.routes.trips import trips_of
from imfg.support.clock import CLOCK
from imfg.support.limits import Size, check_memory
from imfg.support.solution import Status
from imfg.tracks import Tracks, pooled

_LONGER = 0.5  # cells; a trip that gains less is as long as before
_FACTOR_BYTES = 5 * 8 * REACH  # for each cell, and each cell along the shorter side
_TRAFFIC = "length walked in a unit of area, which is the people who pass for each unit of width"


def _counted(crowds: list[Tracks], grid: Grid, smoothing: float) -> xr.Dataset:
    """The smoothing knows no walls, so what it spreads into them is moved out again."""
    parts = [observation_of(one, grid.with_wall(np.array(False)), smoothing) for one in crowds]
    if any("source" in one for one in parts):
        empty = ("observation", "t_mid", *grid.axis_names), np.zeros((1, *grid.shapes[0]))
        parts = [one if "source" in one else one.assign(source=empty) for one in parts]
    data = xr.concat([one.drop_vars("visits") for one in parts], "observation", data_vars="all")
    data = moved_off_walls(data.drop_attrs(), grid)
    return data.assign(flow_variables(grid, read_flows(data, grid)))


def _report(trips: xr.Dataset, width: float, unit: str, is_unseen_open: bool) -> list[str]:
    change = trips["trip_length_change"].dropna("trip").values
    change = np.where(abs(change) < 1e-6 * width, 0, change)
    count, lines = trips.sizes["trip"], []
    if impossible := count - len(change):
        walled = int(trips["trip_ends_in_wall"].sum())
        line = f"{impossible:,} of {count:,} trips can no longer be made"
        line += f"; {walled:,} of them begin or end in a wall" * bool(walled)
        if impossible > walled and not is_unseen_open:
            line += ". Floor on which nobody was seen counts as closed, unless unseen is 'open'"
        warnings.warn(line, stacklevel=4)
        lines.append(line)
    if len(change):
        lines.append(
            f"{len(change):,} trips can be made, and their length changes by {change.mean():+.3g}"
            f"{unit} on average; {np.sum(change > _LONGER * width):,} get longer by over "
            f"{_LONGER * width:.2g}{unit}, and the largest change is {change.max():+.3g}{unit}"
        )
    return lines


def rerouted_crowd(
    observation: xr.Dataset, result: xr.Dataset, before: Array, after: Array, is_unseen_open: bool
) -> xr.Dataset:
    """`before` and `after` are obstacles on the observation's cells, infinite in the walls."""
    began, grid = CLOCK.seconds(), read_grid(observation).with_wall(np.isinf(before))
    if not (after >= 0).all():
        raise InputError("obstacle: in a map of routes it must be 0, for open floor, or more")
    if (crowds := read_all_tracks(observation, grid, with_margin=True)) is None:
        raise InputError(
            "track_size: is missing; a map of routes needs tracks, from `imfg convert`"
        )
    sharpness, lattice = read_number(result, "sharpness"), Lattice(grid)
    needed = _FACTOR_BYTES * lattice.size * min(grid.cells) ** (grid.dimension - 1)
    check_memory(needed, f"routes on {Size(grid.cells, grid.steps)}", "use fewer cells")
    trips = trips_of(lattice, tracks := pooled(crowds))
    is_changed = not np.array_equal(before, after)
    passages: list[Any] = [None, None]
    if is_changed and not is_unseen_open:
        passages = [known_passages(lattice, tracks, before, b < before) for b in (before, after)]
    old = traffic_of(trips, sharpness, before, passages[0])
    new = traffic_of(trips, sharpness, after, passages[1]) if is_changed else old

    walkers = rerouted(tracks, trips, new, new.lengths / old.lengths)
    limits = np.cumsum([0, *(one.person.max() + 1 for one in crowds)])
    crowd = np.searchsorted(limits, walkers.person, "right") - 1
    parts = [walkers.where(crowd == n) for n in range(len(crowds))]
    data = _counted(
        parts, grid.with_wall(np.isinf(after)), read_number(observation, "smoothing", 0)
    )

    unit, space = observation["x"].attrs.get("units", ""), grid.axis_names
    length: dict[str, Any] = {"units": unit} if unit else {}
    traffic = {"long_name": _TRAFFIC} | ({"units": f"{unit}{1 - grid.dimension}"} if unit else {})
    observed = lattice.field(trips.use.sum(axis=0)) / grid.cell_area
    for suffix, values in (("", new.walked), ("_before", old.walked), ("_observed", observed)):
        data[f"traffic{suffix}"] = space, values, traffic
    lengths = {"": new.lengths, "_before": old.lengths, "_change": new.lengths - old.lengths}
    data = data.assign({f"trip_length{key}": ("trip", v, length) for key, v in lengths.items()})
    data["trip_person"] = "trip", trips.person[trips.firsts].astype("i4")
    is_wall = np.isinf(lattice.flat(after))
    data["trip_ends_in_wall"] = "trip", (is_wall[trips.starts] | is_wall[trips.ends]).astype("i1")
    for axis, centres in zip(space, lattice.centres, strict=True):
        data[f"trip_start_{axis}"] = "trip", centres[trips.starts], length
        data[f"trip_end_{axis}"] = "trip", centres[trips.ends], length
    data["obstacle"] = space, np.where(np.isinf(after), 0, after), OF_ROUTES
    if is_wall.any():
        data["wall"] = space, np.isinf(after).astype("i1")
    report = [f"{data.sizes['trip']:,} trips are sent through the map as it was fitted"]
    if is_changed:
        report = _report(data, min(grid.spacing), f" {unit}".rstrip(), is_unseen_open)
    data.attrs = run_attributes("routes", {}, CLOCK.seconds() - began) | {
        "status": str(Status.CONVERGED),
        "changed_cells": int(np.sum(before != after)),
        "trips": data.sizes["trip"],
        "impossible_trips": int(np.isnan(new.lengths).sum()),
        "report": "\n".join(report),
    }
    return on_coordinates_of(observation, data)
