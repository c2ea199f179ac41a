"""A stream's result gets its crowding: the speed at each density, and the capacity of a door."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
import xarray as xr
from scipy import ndimage, optimize

from imfg.errors import InputError
from imfg.faces import Indices
from imfg.grid import Array, Grid, Mask
from imfg.io.dataset import read_grid, read_number, read_values
from imfg.io.fields import on_cells
from imfg.io.trajectories import read_all_tracks
from imfg.io.walls import floor_of
from imfg.routes.capacity import USUAL_CAPACITY, USUAL_SPREAD, DoorQueue, queue_at
from imfg.routes.floor import Shape, on_plane, region_of, seen_floor, shape_of_cells
from imfg.routes.journeys import STRIDE, Journeys, exits_of, journeys_of, with_few_exits
from imfg.routes.lattice import Lattice
from imfg.routes.mesh import Mesh, mesh_of
from imfg.routes.queues import SHORT_PASSAGE, SLACK, Scene
from imfg.routes.speed import Curve, Walking, fitted_curve, rows_at
from imfg.routes.trips import Trips, between_rows, trips_of
from imfg.tracks import Tracks, pooled

_COSTLY = 0.25  # a lower obstacle may be noise
_CROWDED = 1.0  # people a m²: on Weidmann's curve they have lost a fifth of their speed
_SHOULDER = 0.15  # metres from the head: less than half a body, so that no wall is crossed
_MOST_REPACKED = 1.5  # a larger change would contradict the samples of speed and density
_MOMENTS = 40  # at which heads are counted
_LEVELS = 129


@dataclass(frozen=True, eq=False)
class Stream:
    """This is what was observed, with the obstacle that was fitted to it."""

    grid: Grid  # with the walls
    crowds: tuple[Tracks, ...]
    plan: Shape | None
    obstacle: Array
    peak_density: Array  # of each cell

    @classmethod
    def read(cls, observation: xr.Dataset, obstacle: Array) -> "Stream":
        """The obstacle is infinite in the walls."""
        grid = read_grid(observation).with_wall(np.isinf(obstacle))
        crowds = read_all_tracks(observation, grid, with_margin=True)
        if crowds is None:
            raise InputError(
                "track_size: is missing; a map of routes needs tracks, from `imfg convert`"
            )
        plan = floor_of(observation.attrs["floor"]) if "floor" in observation.attrs else None
        density = read_values(observation, "density", ("observation", "t", *grid.axis_names), False)
        return cls(grid, crowds, plan, obstacle, np.nan_to_num(density).max(axis=(0, 1)))

    @cached_property
    def tracks(self) -> Tracks:
        return pooled(self.crowds)

    @cached_property
    def trips(self) -> Trips:
        return trips_of(Lattice(self.grid), self.tracks)

    @cached_property
    def journeys(self) -> Journeys:
        return journeys_of(on_plane(self.tracks), self.trips, self.grid)

    @cached_property
    def journey_of_trip(self) -> Indices:
        first_rows = self.trips.rows[0, self.trips.firsts]
        return np.searchsorted(self.journeys.first_row, first_rows, "right") - 1

    @cached_property
    def crowd_of_journey(self) -> Indices:
        limits = np.cumsum([one.person.max() + 1 for one in self.crowds])
        return np.searchsorted(limits, self.journeys.person, "right")

    def floor(self, is_unseen_open: bool = False, is_opened: Mask | None = None) -> Shape:
        """With no plan, the tracks tell where the floor is. The cells of walls are still in it."""
        if self.plan is not None:
            return self.plan
        if is_unseen_open:
            return region_of(self.grid)
        is_opened = np.zeros(self.grid.cells, bool) if is_opened is None else is_opened
        is_costly = np.isfinite(self.obstacle) & (self.obstacle >= _COSTLY)
        is_crowded = self.peak_density > _CROWDED
        return seen_floor(self.grid, self._swept(is_crowded), is_costly | is_crowded, is_opened)

    def _swept(self, is_crowded: Mask) -> Tracks:
        """In a crowd the shoulders get tracks too, or a cell that heads miss would be a jamb."""
        amid = self.tracks.where(is_crowded[self.tracks.cells(self.grid)])
        if not len(amid.time):
            return self.tracks
        shifts = _SHOULDER * np.vstack([np.eye(self.grid.dimension), -np.eye(self.grid.dimension)])
        sides = [replace(amid, position=amid.position + shift[:, None]) for shift in shifts]
        return pooled([self.tracks, *sides])

    def mesh(self, is_unseen_open: bool = False) -> Mesh:
        walls = shape_of_cells(self.grid, self.grid.is_wall)
        return mesh_of(self.grid, self.floor(is_unseen_open) - walls)

    def preferences(self, mesh: Mesh, walking: Walking) -> Array:
        """This part of the obstacle is left when the mesh's walls and the queues have had theirs.

        The map explains every detour by a cost. The model of queues makes those around walls and
        crowds by itself, and must not count them twice.
        """
        is_floor = mesh.on_cells(mesh.area) > 0.999 * self.grid.cell_area
        is_explained = ~is_floor | (self.peak_density > walking.critical_density)
        walls = mesh.floor.boundary - region_of(self.grid).boundary
        is_explained.ravel()[mesh.cell[shapely.intersects(walls, mesh.pieces)]] = True
        if not is_explained.any():
            return self.obstacle
        distance = ndimage.distance_transform_edt(~is_explained, self.grid.spacing)
        return np.where(distance > STRIDE, self.obstacle, 0)

    def scene(self, mesh: Mesh, walking: Walking) -> Scene:
        """This is what was observed, with all the crowds in one."""
        exit_of = exits_of(mesh, self.journeys, walking.free_speed)
        journeys, exit_of = with_few_exits(self.journeys, exit_of)
        return Scene(mesh, journeys, exit_of, self.preferences(mesh, walking))


def _packing(scene: Scene, tracks: Tracks, queue: DoorQueue, curve: Curve) -> float:
    """With this factor on the curve's densities, the head of the model's queue is as full as seen.

    A real queue is loose at its back and tight at its head, and one curve cannot have both. The
    head is where crowding does harm.
    """
    mesh, grid = scene.mesh, scene.mesh.grid
    (before_door,) = mesh.piece_at(queue.came_from[::-1, None])
    is_head = (mesh.room == mesh.room[before_door]) & queue.is_in_front(mesh.centre)
    moments = np.quantile(queue.times, np.linspace(0.1, 0.9, _MOMENTS))
    rows = np.concatenate([rows_at(tracks, moment) for moment in moments])
    seen = is_head[mesh.piece_at(between_rows(tracks.position, rows))].sum() / _MOMENTS

    def misfit(factor: float) -> float:
        outcome = scene.run(curve.packed(factor).walking(queue.capacity))
        counts = np.array([outcome.initial, *outcome.people]) @ is_head
        times = grid.start + grid.dt * np.arange(len(counts))
        return float(np.interp(moments, times, counts).mean() - seen) ** 2

    bounds = np.array([1 / _MOST_REPACKED, _MOST_REPACKED])
    behind = shapely.Point(queue.point_behind(SHORT_PASSAGE))
    if (
        mesh.floor.contains(behind)
        and mesh.floor.boundary.distance(behind) < SLACK * queue.width / 2
    ):
        # The door is the mouth of a corridor, so the curve must allow the flow that was seen.
        bounds = bounds.clip(SLACK * queue.capacity / curve.walking(queue.capacity).flow.max())
    return optimize.minimize_scalar(misfit, bounds=bounds, options={"xatol": 0.01}).x if seen else 1


def _crowding(stream: Stream) -> xr.Dataset:
    mesh = stream.mesh()
    curve = fitted_curve([on_plane(one) for one in stream.crowds], mesh.floor)
    walking = curve.walking(USUAL_CAPACITY)
    queues = [
        (queue, crowd)
        for crowd, tracks in enumerate(stream.crowds)
        for ends in mesh.doors
        if (queue := queue_at(ends, tracks, walking.free_speed))
    ]
    if queues:
        # A door with less flow may have been held up by one behind it.
        queue, crowd = max(queues, key=lambda found: found[0].capacity)
        scene = stream.scene(mesh, walking)
        part = mesh.parts()
        starts, ends = (
            part[mesh.piece_at(at)] for at in (scene.journeys.start, scene.journeys.end)
        )
        scene = scene.of((starts == ends) & (stream.crowd_of_journey == crowd))
        curve = curve.packed(_packing(scene, stream.crowds[crowd], queue, curve))
        capacity, spread = queue.capacity, queue.spread
        reason = (
            f"{len(queue.times):,} people passed a door of {queue.width:.2f} m as others waited"
        )
        if stream.plan is None:
            reason += "; that width is only as exact as a cell, since convert had no floor plan"
    else:
        capacity, spread = USUAL_CAPACITY, USUAL_SPREAD
        reason = "the data never reached a door's capacity, so a what-if rests on the prior"
    walking = curve.walking(capacity)
    speed = {"long_name": "how fast people walk at each density", "units": "m s-1"}
    deviation = {"long_name": "one standard deviation", "units": "m s-1"}
    level = {"long_name": "density", "units": f"m-{stream.grid.dimension}"}
    variables = {
        "speed": ("density_level", walking.speed, speed),
        "speed_uncertainty": ("density_level", curve.deviation(walking.density), deviation),
    }
    attributes = {
        "door_capacity": capacity,
        "door_capacity_uncertainty": capacity * spread,
        "door_capacity_because": reason,
    }
    levels = {"density_level": ("density_level", walking.density, level)}
    return xr.Dataset(variables, levels, attributes)


def with_crowding(result: xr.Dataset, observation: xr.Dataset) -> xr.Dataset:
    grid = read_grid(observation)
    obstacle = on_cells(result["obstacle"], grid, "obstacle").values
    crowding = _crowding(Stream.read(observation, np.where(grid.is_wall, np.inf, obstacle)))
    return result.assign(crowding.data_vars).assign_attrs(crowding.attrs)


def walking_of(result: xr.Dataset, stream: Stream) -> tuple[Walking, float]:
    """The result says how people walk, and how unsure a door's capacity is, as a share of it.

    A user may have edited both. A result that holds no speed gets it from the stream.
    """
    if "speed" not in result:
        result = _crowding(stream)
    levels = read_values(result, "density_level", ["density_level"])
    speed = read_values(result, "speed", ["density_level"])
    if len(levels) < 2 or (np.diff(levels) <= 0).any() or levels[0] < 0:
        raise InputError("density_level: needs two or more densities that rise from 0 or above")
    if speed[0] <= 0 or speed.min() < 0 or (np.diff(speed) > 0).any():
        raise InputError("speed: must be above 0 at first, never rise, and not fall below 0")
    capacity = read_number(result, "door_capacity")
    if not capacity:
        raise InputError("door_capacity: must be above 0")
    jam = levels[min(int(np.count_nonzero(speed)), len(levels) - 1)]
    density = np.linspace(0, jam, _LEVELS)
    spread = read_number(result, "door_capacity_uncertainty", 0.0) / capacity
    return Walking(density, np.interp(density, levels, speed), capacity), spread
