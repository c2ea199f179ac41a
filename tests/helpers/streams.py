"""These streams are made up: some cross a hall with a known map, and some queue in a passage."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import shapely
import xarray as xr
from shapely import affinity

import imfg
from imfg.grid import Grid
from imfg.routes.choice import RouteChoice
from imfg.routes.lattice import Lattice

HALL = Grid((18, 24), 4, (0.0, 0.0), (9.0, 12.0))


def hill(x, y):
    return 0.8 * np.exp(-((x - 6) ** 2 + (y - 4) ** 2) / 3)


def observed(table, grid=HALL, **options):
    region = [0, grid.size[1], 0, grid.size[0]]
    return imfg.convert(table, grid=[*grid.cells[::-1], grid.steps], region=region, **options)


def table_of(paths):
    """From (row, x and y) for each person. They walk at 1.3 m/s, and one sets out every second."""
    parts = []
    for person, path in enumerate(paths):
        walked = np.append(0, np.linalg.norm(np.diff(path, axis=0), axis=1).cumsum())
        time = person + walked / 1.3 + 1e-3 * np.arange(len(path))
        parts.append(np.column_stack([np.full(len(path), person), time, path]))
    return pd.DataFrame(np.vstack(parts), columns=["id", "time", "x", "y"])


def crossings(count, rng):
    """The ends (x, y) of trips across the hall: two in three along x, and the others along y."""
    ends = rng.uniform((0.3, 0.3), (11.7, 8.7), (2, count, 2))
    is_along_x = np.arange(count) % 3 > 0
    ends[:, is_along_x, 0], ends[:, ~is_along_x, 1] = [[0.3], [11.7]], [[0.3], [8.7]]
    return ends


def model_walkers(obstacle, starts, ends, rng, grid=HALL, sharpness=10.0):
    """They choose their routes exactly as the model says."""
    lattice = Lattice(grid.with_wall(np.isinf(obstacle)))
    cost = sharpness * (1 + lattice.flat(np.nan_to_num(obstacle, posinf=0)))
    nodes = [lattice.node_at(np.transpose(at)[::-1]) for at in (starts, ends)]
    trip, edge = RouteChoice(lattice, cost, *nodes).sample(rng)
    routes = np.split(edge % lattice.size, np.flatnonzero(np.diff(trip)) + 1)
    pairs = zip(routes, nodes[1], strict=True)
    return table_of([lattice.centres[::-1, [*route, end]].T for route, end in pairs])


def smooth_walkers(obstacle, starts, ends, rng, whim=0.2):
    """They know no lattice. Each relaxes a line to a least ∫ (1 + b) ds, and strays from it in slow
    waves. `obstacle` is a function of x and y."""
    share = np.linspace(0, 1, 25)
    across = ((ends - starts) / np.linalg.norm(ends - starts, axis=1, keepdims=True))[:, ::-1]
    waves = np.sin(np.pi * np.outer(np.arange(1, 5), share))

    def paths(sizes):
        line = starts[:, None] + share[:, None] * (ends - starts)[:, None]
        return line + (sizes @ waves)[..., None] * (across * [1, -1])[:, None]

    def costs(sizes):
        points = paths(sizes)
        middles = np.moveaxis(points[:, 1:] + points[:, :-1], -1, 0) / 2
        return np.vecdot(np.linalg.norm(np.diff(points, axis=1), axis=2), 1 + obstacle(*middles))

    sizes = np.zeros((len(starts), 4))
    for step in np.geomspace(3, 0.02, 40):
        changes = step * np.vstack([np.zeros(4), np.eye(4), -np.eye(4)])
        sizes += changes[np.argmin([costs(sizes + change) for change in changes], axis=0)]
    sizes += whim * rng.normal(size=sizes.shape) / np.arange(1, 5)
    return table_of(paths(sizes).clip(0.01, (11.99, 8.99)))


@dataclass(frozen=True)
class Passage:
    """People walk down a straight passage, and a what-if puts a thin wall with doors across it.

    The speed follows Newell's triangle, so that the queue has a closed form.
    """

    cells: int = 40  # along the longer side
    angle: float = 0.0  # in degrees, from the x axis
    width: float = 3.0
    length: float = 14.0
    wall_at: float = 11.0
    people: int = 90
    rate: float = 4.0  # people a second
    free_speed: float = 1.25
    wave_speed: float = 0.5
    jam: float = 5.0
    capacity: float = 1.8

    def turned(self, shape):
        return affinity.rotate(shape, self.angle, (0, 0))

    def floor(self, *doors):
        """Each door is (its middle across the passage, its width). With none, there is no wall."""
        floor = shapely.box(-1, 0, self.length + 1, self.width)
        wall = shapely.box(self.wall_at, -1, self.wall_at + 0.05, self.width + 1)
        for middle, width in doors:
            wall -= shapely.box(0, middle - width / 2, self.length, middle + width / 2)
        return self.turned(floor - wall if doors else floor)

    def table(self):
        person, along = np.meshgrid(np.arange(self.people), np.linspace(0, self.length, 29))
        across = 0.2 + (self.width - 0.4) * (person * (np.sqrt(5) - 1) / 2 % 1)
        place = (along + 1j * across) * np.exp(1j * np.radians(self.angle))
        time = (person + 0.5) / self.rate + along / self.free_speed
        columns = {"id": person, "time": time, "x": place.real, "y": place.imag}
        return pd.DataFrame({name: values.ravel() for name, values in columns.items()})

    def frame(self):
        west, south, east, north = self.floor().buffer(0.13).bounds
        size = np.array([east - west, north - south])
        grid = [*np.rint(self.cells * size / size.max()).astype(int), 32]
        end = self.people / self.rate + self.length / self.free_speed + 1
        return {"grid": grid, "region": [west, east, south, north], "time": [0, end]}

    @cached_property
    def crowd(self):
        return imfg.convert(self.table(), floor=self.floor(), **self.frame())

    @cached_property
    def result(self):
        """It states the true curve and capacity, on a flat map."""
        density = np.linspace(0, self.jam, 129)
        speed = np.minimum(self.free_speed, self.wave_speed * (self.jam / density.clip(1e-9) - 1))
        told = {"unknown": "obstacle", "method": "routes", "door_capacity": self.capacity}
        obstacle = 0 * self.crowd["y"].variable * self.crowd["x"].variable
        return xr.Dataset(
            {"obstacle": obstacle, "speed": ("density_level", speed)},
            {"x": self.crowd["x"], "y": self.crowd["y"], "density_level": density},
            told | {"sharpness": float(self.cells), "door_capacity_uncertainty": 0.1},
        )

    def predicted(self, *doors, **options):
        return imfg.predict(self.crowd, self.result, floor=self.floor(*doors), **options)

    def clearance_time(self, width, demand=1):
        """The doors pass all but the last half person at capacity, on top of the free walk."""
        return self.length / self.free_speed + (demand * self.people - 0.5) / (
            self.capacity * width
        )

    def durations(self, width):
        turn = np.arange(self.people) + 0.5
        return self.length / self.free_speed + turn / (self.capacity * width) - turn / self.rate

    def queue_density(self, width):
        """The passage carries the door's flow on the falling side of the triangle."""
        return self.jam - self.capacity * width / (self.width * self.wave_speed)

    def density_in(self, predicted, near, far, time):
        """This is the mean over the stretch of the passage from `near` to `far`."""
        x, y = np.meshgrid(predicted["x"], predicted["y"])
        dx, dy = x[0, 1] - x[0, 0], y[1, 0] - y[0, 0]
        cells = shapely.box(x - dx / 2, y - dy / 2, x + dx / 2, y + dy / 2)
        stretch = self.turned(shapely.box(near, 0, far, self.width))
        share = shapely.area(cells & stretch) / shapely.area(cells & self.floor()).clip(1e-12)
        people = predicted["density"].isel(observation=0).interp(t=time).values * dx * dy
        return float(np.sum(share * people) / stretch.area)
