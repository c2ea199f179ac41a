"""`imfg.sample_agents` draws people who walk as an equilibrium says."""

import numbers

import numpy as np
import pandas as pd
import xarray as xr

from imfg.errors import InputError
from imfg.grid import Array, Grid, along
from imfg.io.dataset import read_flows, read_grid, read_values
from imfg.io.tidy import tidied
from imfg.support.limits import check_rows

_FRAMES_PER_STEP = 2  # one at each time of the density, and one at each time of the flux
_MOST_CELLS_PER_MOVE = 0.1  # for nine in ten people; the velocity jumps from cell to cell
_MOST_CROSSINGS = 10  # of the whole grid in one time step, which no equilibrium comes near
_PEOPLE_AT_ONCE = 8192  # so that their arrays stay in the cache
_ROW_BYTES = 33  # four columns of eight bytes, and a margin
_PERSON_BYTES = 100  # the arrays of a move


class _Velocity:
    """It is in cells per time. A flux that is linear across a cell keeps its density uniform."""

    def __init__(self, grid: Grid, density: Array, fluxes: list[Array]) -> None:
        self._far = np.array(grid.cells, float)[:, None]
        self._wraps = np.array(grid.wraps)
        density = np.maximum(density, 1e-9 * density.mean())
        self._lines = [
            (
                (flux[along(a, slice(-1))] / (h * density)).ravel(),
                (np.diff(flux, axis=a) / (h * density)).ravel(),
            )
            for a, (flux, h) in enumerate(zip(fluxes, grid.spacing, strict=True))
        ]

    def __call__(self, at: Array) -> Array:
        corner = np.minimum(np.floor(at), self._far - 1)
        cell = (corner[0] * self._far[1] + corner[1] if len(at) == 2 else corner[0]).astype(int)
        speeds = at - corner
        for speed, (at_low_face, slope) in zip(speeds, self._lines, strict=True):
            speed *= slope.take(cell)
            speed += at_low_face.take(cell)
        return speeds

    def move(self, at: Array, span: float) -> None:
        """The positions move in place, by the midpoint rule: x + span · v(x + span · v(x) / 2)."""
        halfway = self._inside(at + span / 2 * self(at))
        at[...] = self._inside(at + span * self(halfway))

    def _inside(self, at: Array) -> Array:
        at[self._wraps] %= self._far[self._wraps]
        return np.clip(at, 0, self._far, out=at)


def sample_agents(crowd: xr.Dataset, count: int, seed: int = 0) -> pd.DataFrame:
    """The table has the columns id, time, x and y, for people drawn from the first crowd."""
    crowd = tidied(crowd)
    grid = read_grid(crowd)
    flow = read_flows(crowd, grid)[0]
    start = read_values(crowd, "initial_density", ("observation", *grid.axis_names))[0]
    start = np.maximum(start, 0) * ~grid.is_wall * crowd.attrs.get("mass_factor", 1)
    if "source" in crowd or not (np.isfinite(flow).all() and start.any()):
        raise InputError("agents need a crowd with density and flux everywhere, and no source")
    if not (isinstance(count, numbers.Real) and count >= 1 and count % 1 == 0):
        raise InputError(f"count: {count!r} is not a positive whole number")
    count = int(count)
    frames = grid.steps * _FRAMES_PER_STEP + 1
    check_rows(count * frames, _ROW_BYTES + _PERSON_BYTES // frames, "sample fewer people")
    generator = np.random.default_rng(seed)
    cells = generator.choice(start.size, count, p=start.ravel() / start.sum())
    at = np.array(np.unravel_index(cells, grid.cells)) + generator.random((grid.dimension, count))
    groups = np.array_split(at, 1 + count // _PEOPLE_AT_ONCE, axis=1)
    densities, *fluxes = grid.split(flow)
    places = np.empty((grid.dimension, count, frames))
    frame = 0
    places[..., 0] = at
    for step, (old, new) in enumerate(zip([start, *densities], densities, strict=False)):
        walled = [grid.with_outer_faces(flux[step], axis) for axis, flux in enumerate(fluxes)]
        velocity = _Velocity(grid, (old + new) / 2, walled)
        pace = np.quantile(np.hstack([abs(velocity(group)) for group in groups]), 0.9) * grid.dt
        if pace > _MOST_CROSSINGS * max(grid.cells):
            raise InputError(
                f"flux: would carry people over {pace:.3g} cells in time step {step + 1}; it does "
                "not belong to this density"
            )
        moves = _FRAMES_PER_STEP * (1 + int(pace / _MOST_CELLS_PER_MOVE / _FRAMES_PER_STEP))
        for move in range(moves):
            velocity = _Velocity(grid, old + (new - old) * (move + 0.5) / moves, walled)
            for group in groups:
                velocity.move(group, grid.dt / moves)
            if (move + 1) % (moves // _FRAMES_PER_STEP) == 0:
                frame += 1
                places[..., frame] = at
    times = grid.start + np.linspace(0, grid.duration, frames)
    table = {"id": np.arange(count).repeat(frames), "time": np.tile(times, count)}
    for axis in reversed(range(grid.dimension)):
        places[axis] *= grid.spacing[axis]
        places[axis] += grid.lower[axis]
        table[grid.axis_names[axis]] = places[axis].ravel()
    return pd.DataFrame(table, copy=False)
