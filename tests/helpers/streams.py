"""Made-up streams of people in a hall of 12 by 9 m, with a known map."""

import numpy as np
import pandas as pd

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
