"""`imfg.predict` sends a stream's people over its floor, before and after a change."""

import warnings
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
import xarray as xr
from scipy import ndimage

from imfg.errors import InputError
from imfg.grid import Array, Grid, Mask
from imfg.io.cf import OF_ROUTES
from imfg.io.dataset import flow_variables, read_number
from imfg.io.results import on_coordinates_of, run_attributes
from imfg.routes.crowding import Stream, walking_of
from imfg.routes.floor import Shape, cells_touching, region_of, sealed, shape_of_cells, solid
from imfg.routes.journeys import STRIDE, Journeys, redirected
from imfg.routes.lattice import REACH
from imfg.routes.mesh import Mesh, mesh_of
from imfg.routes.queues import Outcome, Scene
from imfg.routes.speed import Walking
from imfg.routes.traffic import Traffic, traffic_of
from imfg.support.clock import CLOCK
from imfg.support.limits import Size, check_memory
from imfg.support.solution import Status

_FACTOR_BYTES = 5 * 8 * REACH  # for each cell, and each cell along the shorter side
_SHARES = np.linspace(0, 1, 101)  # of the people, for the times by which they have left
_LONG_NAMES = {
    "traffic": "length walked in a unit of area: the people who pass for each unit of width",
    "queue_time": "time for which a queue stands in the cell",
    "leaving_time": "time from the start by which that share of the people have left",
    "trip_length": "expected length of the trip",
    "trip_duration": "duration of the trip, with any wait outside the region",
}


@dataclass(frozen=True)
class Change:
    """This is what a what-if asks."""

    obstacle: Array  # infinite in the cells that are walls
    walls: list[Shape]
    floor: Shape | None
    demand: float
    is_unseen_open: bool


@dataclass(frozen=True, eq=False)
class Situation:
    """The stream meets this floor and this obstacle, with so many times its people."""

    stream: Stream
    walking: Walking
    scene: Scene  # with the journeys as they were observed
    obstacle: Array
    walls: Shape  # whoever begins or ends in them stays away
    is_end_gone: Mask  # of each journey: whether the floor there was taken away

    @property
    def mesh(self) -> Mesh:
        return self.scene.mesh

    @cached_property
    def ends_in_wall(self) -> Mask:
        places = np.array([self.stream.journeys.start, self.stream.journeys.end])
        return shapely.contains_xy(self.walls, places[:, 1], places[:, 0]).any(axis=0)

    @cached_property
    def _redirected(self) -> tuple[Journeys, Mask]:
        return redirected(self.mesh, self.scene.journeys, self.scene.exit_of, self.is_end_gone)

    @cached_property
    def is_made(self) -> Mask:
        return self._redirected[1] & ~self.ends_in_wall

    @cached_property
    def _scenes(self) -> list[Scene]:
        """Each observed crowd has its own."""
        scene = replace(self.scene, journeys=self._redirected[0])
        crowds = range(len(self.stream.crowds))
        return [scene.of(self.is_made & (self.stream.crowd_of_journey == n)) for n in crowds]

    @cached_property
    def outcomes(self) -> list[Outcome]:
        return [scene.run(self.walking) for scene in self._scenes]

    @property
    def clearance_time(self) -> float:
        return max(outcome.clearance_time for outcome in self.outcomes)

    def clearance_time_with(self, factor: float) -> float:
        """Doors and floor both pass so many times the flow."""
        walking = self.walking
        other = replace(
            walking, density=factor * walking.density, door_capacity=factor * walking.door_capacity
        )
        return max(scene.run(other).clearance_time for scene in self._scenes)

    def traffic(self, sharpness: float, mesh: Mesh) -> Traffic:
        """These are the routes of people who have the floor to themselves."""
        trips, journey = self.stream.trips, self.stream.journey_of_trip
        places = trips.lattice.centres[:, [trips.starts, trips.ends]]
        ends = self._redirected[0].end
        is_moved = (ends != self.scene.journeys.end).any(axis=0)[journey]
        places[:, 1, is_moved] = ends[-len(places) :, journey[is_moved]]
        is_made = self.is_made[journey]
        made = traffic_of(sharpness, self.obstacle, mesh, places[..., is_made])
        lengths = np.full(len(is_made), np.nan)
        lengths[is_made] = made.lengths
        return Traffic(self.scene.demand * made.walked, lengths)

    def summary(self, traffic: Traffic) -> dict[str, tuple[Any, Array]]:
        """These variables are given both before and after the change."""
        mesh, space = self.mesh, self.stream.grid.axis_names
        durations = np.full(len(self.is_made), np.nan)
        durations[self.is_made] = np.concatenate([one.durations for one in self.outcomes])
        queueing = [
            np.sum([tally.queue_time for tally in one.tallies], axis=0) for one in self.outcomes
        ]
        floor_area = mesh.on_cells(mesh.area).clip(1e-12)
        queue_time = mesh.on_cells(mesh.area * np.mean(queueing, axis=0)) / floor_area
        leaving = [one.time_until(one.remaining[0] * (1 - _SHARES)) for one in self.outcomes]
        return {
            "traffic": (space, traffic.walked),
            "queue_time": (space, queue_time),
            "leaving_time": ("share", np.mean(leaving, axis=0).clip(max=self.clearance_time)),
            "trip_length": ("trip", traffic.lengths),
            "trip_duration": ("trip", durations[self.stream.journey_of_trip]),
        }


def _changed(before: Situation, change: Change) -> Situation:
    stream, grid = before.stream, before.stream.grid
    walls = solid(grid, change.walls) | shape_of_cells(grid, np.isinf(change.obstacle))
    if change.floor is not None:
        floor = change.floor - walls
    elif stream.plan is not None or change.is_unseen_open or grid.dimension == 1:
        floor = stream.floor(change.is_unseen_open) - walls
    else:
        floor = sealed(stream.floor(is_opened=change.obstacle < stream.obstacle), walls, grid)
    if not (floor & region_of(grid)).area:
        raise InputError("floor: none of it lies in the observation's region, or outside the walls")
    opened = floor - before.mesh.floor
    if stream.plan is not None and (opened - region_of(grid)).area > 1e-6:
        warnings.warn(
            "some of the new floor lies outside the observation's region, where nobody can use "
            "it; give convert a larger region",
            stacklevel=4,
        )
    is_edited = np.isfinite(change.obstacle) & (change.obstacle != stream.obstacle)
    obstacle = change.obstacle
    if change.floor is not None and (is_opened := cells_touching(grid, opened)).any():
        # The map stands in for the walls that are now gone.
        is_near = ndimage.distance_transform_edt(~is_opened, grid.spacing) <= STRIDE
        obstacle = np.where(is_near & ~is_edited & np.isfinite(obstacle), 0, obstacle)
    mesh = mesh_of(grid, floor)
    preferences = np.where(is_edited, obstacle, np.minimum(before.scene.obstacle, obstacle))
    scene = replace(before.scene, mesh=mesh, obstacle=preferences, demand=change.demand)
    if stream.plan is not None:
        is_new = ~shapely.contains_xy(before.mesh.floor, mesh.centre)
        scene = replace(scene, new_exit=mesh.dead_ends(is_new))
    ends = shapely.points(scene.journeys.end[::-1].T)
    moved = shapely.distance(floor, ends) - shapely.distance(before.mesh.floor, ends)
    return Situation(stream, before.walking, scene, obstacle, walls, moved > 1e-6)


def _crowd(situation: Situation) -> xr.Dataset:
    """The density, flux and source are on the observation's time steps, and on later ones."""
    mesh, outcomes = situation.mesh, situation.outcomes
    steps = max(len(outcome.people) for outcome in outcomes)
    grid = replace(mesh.grid, steps=steps, duration=steps * mesh.grid.dt)
    flows = np.zeros((len(outcomes), len(grid.resting(0.0))))
    sources = np.zeros((len(outcomes), *grid.shapes[0]))
    for outcome, flow, source in zip(outcomes, flows, sources, strict=True):
        density, *fluxes = grid.split(flow)
        for step, (people, tally) in enumerate(zip(outcome.people, outcome.tallies, strict=True)):
            density[step] = mesh.on_cells(people) / grid.cell_area
            source[step] = mesh.on_cells(tally.source) / grid.cell_volume
            crossed = mesh.on_faces(tally.crossed - tally.crossed[mesh.opposite])
            for flux, net, h in zip(fluxes, crossed, grid.spacing, strict=True):
                flux[step] = net * h / grid.cell_volume
    initial = [mesh.on_cells(outcome.initial) / grid.cell_area for outcome in outcomes]
    variables = flow_variables(grid, list(flows))
    variables["initial_density"] = ("observation", *grid.axis_names), initial
    variables["source"] = ("observation", "t_mid", *grid.axis_names), sources
    return xr.Dataset(variables, grid.coordinates())


def _on_times_of(observation: xr.Dataset, data: xr.Dataset) -> xr.Dataset:
    """The observed times are kept to the last bit, since xarray drops those whose labels differ."""
    for name in {"t", "t_mid"} & {*observation.coords}:
        times = data[name].values.copy()
        times[: observation.sizes[name]] = observation[name].values
        data = data.assign_coords({name: (name, times, observation[name].attrs)})
    return data


def _trips(stream: Stream, after: Situation) -> dict[str, Any]:
    trips = stream.trips
    is_walled = after.ends_in_wall[stream.journey_of_trip]
    variables: dict[str, Any] = {
        "trip_person": ("trip", trips.person[trips.firsts].astype("i4")),
        "trip_ends_in_wall": ("trip", is_walled.astype("i1")),
    }
    for axis, centres in zip(stream.grid.axis_names, trips.lattice.centres, strict=True):
        variables[f"trip_start_{axis}"] = "trip", centres[trips.starts], {"units": "m"}
        variables[f"trip_end_{axis}"] = "trip", centres[trips.ends], {"units": "m"}
    return variables


def _lost_trips(data: xr.Dataset, is_unseen_closed: bool) -> str:
    impossible, walled = data.attrs["impossible_trips"], int(data["trip_ends_in_wall"].sum())
    line = f"{impossible:,} of {data.sizes['trip']:,} trips can no longer be made"
    if walled:
        line += f"; {walled:,} of them begin or end in a wall"
    if impossible > walled and is_unseen_closed:
        line += ". Floor on which nobody was seen counts as closed, unless unseen is 'open'"
    return line


def _report(data: xr.Dataset, is_changed: bool) -> list[str]:
    low, high = data.attrs["clearance_time_range"]
    clearance = (
        f"all have left after {data.attrs['clearance_time']:.1f} s ({low:.1f} to {high:.1f})"
    )
    if not is_changed:
        return [
            f"{data.sizes['trip']:,} trips are sent through the map as it was fitted",
            clearance,
        ]
    made = data.isel(trip=data["trip_duration"].notnull())
    if not made.sizes["trip"]:
        return []
    return [
        f"{made.sizes['trip']:,} trips can be made, and their length changes by "
        f"{float(made['trip_length_change'].mean()):+.2f} m on average",
        f"a trip takes {float(made['trip_duration'].mean()):.1f} s on average, against "
        f"{float(made['trip_duration_before'].mean()):.1f} s before",
        f"{clearance}, against {data.attrs['clearance_time_before']:.1f} s before",
    ]


def _changed_cells(grid: Grid, before: Situation, after: Situation) -> int:
    is_moved = cells_touching(grid, before.mesh.floor ^ after.mesh.floor)
    return int(np.sum(is_moved | (before.obstacle != after.obstacle)))


def predicted_stream(
    observation: xr.Dataset, result: xr.Dataset, fitted: Array, change: Change
) -> xr.Dataset:
    """`fitted` is the obstacle on the observation's cells, and is infinite in the walls."""
    began = CLOCK.seconds()
    if not (change.obstacle >= 0).all():
        raise InputError("obstacle: in a map of routes it must be 0, for open floor, or more")
    stream = Stream.read(observation, fitted)
    grid = stream.grid
    needed = _FACTOR_BYTES * fitted.size * min(grid.cells) ** (grid.dimension - 1)
    check_memory(needed, f"routes on {Size(grid.cells, grid.steps)}", "use fewer cells")
    walking, spread = walking_of(result, stream)
    mesh = stream.mesh(change.is_unseen_open)
    is_end_gone = np.zeros(len(stream.journeys.begins), bool)
    scene = stream.scene(mesh, walking)
    before = Situation(stream, walking, scene, fitted, shapely.Polygon(), is_end_gone)
    is_rebuilt = change.walls or change.floor or not np.array_equal(change.obstacle, fitted)
    is_changed = bool(is_rebuilt) or change.demand != 1
    after = _changed(before, change) if is_changed else before

    sharpness = read_number(result, "sharpness")
    if is_changed or stream.plan is not None:
        old = before.traffic(sharpness, mesh)
    else:  # as in the fit, where only the map keeps people off the floor that nobody used
        old = before.traffic(sharpness, stream.mesh(is_unseen_open=True))
    new = after.traffic(sharpness, after.mesh) if is_changed else old

    data = _on_times_of(observation, _crowd(after)).assign(_trips(stream, after))
    data = data.assign_coords(share=("share", _SHARES, {"long_name": "share of the people"}))
    units = {"traffic": f"m{1 - grid.dimension}", "trip_length": "m"}
    for suffix, summary in (("", after.summary(new)), ("_before", before.summary(old))):
        for name, (dimensions, values) in summary.items():
            meaning = {"long_name": _LONG_NAMES[name], "units": units.get(name, "s")}
            data[name + suffix] = dimensions, values, meaning
    observed = stream.trips.lattice.field(stream.trips.use.sum(axis=0)) / grid.cell_area
    data["traffic_observed"] = data["traffic"].copy(data=observed)
    data["trip_length_change"] = "trip", new.lengths - old.lengths, {"units": "m"}
    data["obstacle"] = grid.axis_names, np.nan_to_num(after.obstacle, posinf=0), OF_ROUTES
    has_plan = change.floor is not None or stream.plan is not None
    floor = after.mesh.floor if has_plan else region_of(grid) - after.walls
    is_wall = np.isinf(after.obstacle) | ~cells_touching(grid, floor)
    if is_wall.any() or change.walls:
        data["wall"] = (
            grid.axis_names,
            (is_wall & (after.mesh.on_cells(after.mesh.area) == 0)).astype("i1"),
        )

    extremes = [after.clearance_time_with(np.exp(sign * 2 * spread)) for sign in (1, -1)]
    times = [after.clearance_time, *extremes]
    data.attrs = run_attributes("routes", {}, CLOCK.seconds() - began) | {
        "status": str(Status.CONVERGED),
        "changed_cells": _changed_cells(grid, before, after) if is_rebuilt else 0,
        "demand": change.demand,
        "trips": data.sizes["trip"],
        "impossible_trips": int(data["trip_duration"].isnull().sum()),
        "clearance_time": after.clearance_time,
        "clearance_time_before": before.clearance_time,
        "clearance_time_range": np.array([min(times), max(times)]),
    }
    if grid.dimension == 2:
        data.attrs |= {"floor": after.mesh.floor.wkt, "floor_before": mesh.floor.wkt}
    report = _report(data, is_changed)
    if data.attrs["impossible_trips"]:
        report.insert(0, _lost_trips(data, not (has_plan or change.is_unseen_open)))
        warnings.warn(report[0], stacklevel=3)
    if is_changed and "door_capacity_because" in result.attrs:
        capacity = f"a door passes {walking.door_capacity:.2f} people a second and metre"
        report.append(f"{capacity}: {result.attrs['door_capacity_because']}")
    data.attrs["report"] = "\n".join(report)
    return on_coordinates_of(observation, data)
