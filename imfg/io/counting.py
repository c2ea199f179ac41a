"""From tracks to density, flux and source that keep the continuity equation exactly.

People are counted in small cells, and so are their crossings of the faces. Smoothing and averaging
those counts commutes with the divergence, so the balance that whole numbers have is kept.
"""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import fft

from imfg.grid import Array, Grid, Mask, along
from imfg.io.agreement import labelled
from imfg.io.cf import described
from imfg.io.coarsening import coarsened
from imfg.io.dataset import flow_variables
from imfg.support.limits import CONVERSION_BYTES, Size, check_memory
from imfg.tracks import Tracks

_ROWS_AT_ONCE = 500_000  # their pieces then take about 100 MB
_MOST_SMALL_CELLS = 2**22  # over all time steps; about 500 MB
_ROUNDING = 1e-14  # of the largest value in a line


class _Moves(NamedTuple):
    """Each is a straight piece of a track within one time step.

    Its cells are numbered along each axis, with a ring of cells around the grid.
    """

    step: Any
    old: list[Any]
    new: list[Any]
    is_at_start: Mask  # of the period
    enters: Mask  # its track begins here, later than that
    leaves: Mask  # its track ends here, before the period does


def _moves(tracks: Tracks, grid: Grid, rows: Any) -> _Moves:
    """This cuts the steps that begin at these rows at every time node."""
    # They are rounded, so that a frame on a node falls to the same side however it was written.
    begin = np.round((tracks.time[rows] - grid.start) / grid.dt, 7)
    end = np.round((tracks.time[rows + 1] - grid.start) / grid.dt, 7)
    first = np.floor(np.clip(begin, 0, grid.steps)).astype(int)
    counts = np.ceil(np.clip(end, 0, grid.steps)).astype(int) - first
    step = np.arange(counts.sum()) + np.repeat(first - counts.cumsum() + counts, counts)
    rows, begin, end = (np.repeat(values, counts) for values in (rows, begin, end))
    here = tracks.position.take(rows, axis=1)
    there = tracks.position.take(rows + 1, axis=1)

    def cells_at(moment: Array, share_if_instant: float) -> list[Any]:
        share = np.full(len(rows), share_if_instant)
        np.divide(moment - begin, end - begin, out=share, where=end > begin)
        position = (1 - share) * here + share * there
        axes = zip(position, grid.lower, grid.spacing, grid.cells, strict=True)
        return [_cell((x - low) / h, n) for x, low, h, n in axes]

    return _Moves(
        step,
        old=cells_at(np.maximum(begin, step), 0.0),
        new=cells_at(np.minimum(end, step + 1), 1.0),
        is_at_start=(begin <= 0) & (step == 0),
        enters=tracks.is_first[rows] & (begin > 0) & (begin >= step),
        leaves=tracks.is_last[rows + 1] & (end < grid.steps) & (end <= step + 1),
    )


def _cell(coordinate: Array, count: int) -> Any:
    """The far wall belongs to the last cell."""
    coordinate = np.round(coordinate, 7)
    return np.clip(np.floor(coordinate) - (coordinate == count), -1, count).astype(int) + 1


def _counted(tracks: Tracks, grid: Grid) -> tuple[Array, Array, list[Array], Array]:
    """This counts people at the start, arrivals less departures, net crossings, and visits."""
    shape = (grid.steps, *(n + 2 for n in grid.cells))

    def tally(counts: Array, amount: float, *places: Any, which: Any = slice(None)) -> None:
        flat = np.ravel_multi_index([place[which] for place in places], counts.shape)
        np.add.at(counts.reshape(-1), flat, amount)

    initial, visits = np.zeros((2, *shape[1:]))
    source = np.zeros(shape)
    starts = [np.zeros(shape) for _ in grid.cells]
    for first in range(0, len(tracks.is_joined), _ROWS_AT_ONCE):
        rows = first + np.flatnonzero(tracks.is_joined[first : first + _ROWS_AT_ONCE])
        step, old, new, at_start, enters, leaves = _moves(tracks, grid, rows)
        tally(initial, 1.0, *old, which=at_start)
        tally(source, 1.0, step, *old, which=enters)
        tally(source, -1.0, step, *new, which=leaves)
        for cells, sign in ((old, 1.0), (new, -1.0)):
            tally(visits, 0.5, *cells)
            for departures in starts:
                tally(departures, sign / grid.dimension, step, *cells)
        if grid.dimension == 2:
            # Half of a diagonal move goes along y first, and half along x first.
            for corner, half in (((new[0], old[1]), 0.5), ((old[0], new[1]), -0.5)):
                tally(starts[0], -half, step, *corner)
                tally(starts[1], half, step, *corner)
    inside = (slice(None), *[slice(1, -1)] * grid.dimension)
    source = source[inside]
    crossings = []
    for axis, departures in enumerate(starts, 1):
        np.cumsum(departures, axis, out=departures)
        across = departures[(*inside[:axis], slice(-1), *inside[axis + 1 :])]
        source[along(axis, 0)] += across[along(axis, 0)]
        source[along(axis, -1)] -= across[along(axis, -1)]
        crossings.append(across[along(axis, slice(1, -1))])
    return initial[inside[1:]], source, crossings, visits[inside[1:]]


def _smoothed(values: Array, grid: Grid, width: float, face_axis: int | None = None) -> Array:
    """This applies a Gaussian, cut off at four widths, as a product in cosines or sines.

    The walls mirror a density, and mirror a flux with its sign turned.
    """
    if not width or not values.size:
        return values
    axes = enumerate(zip(grid.cells, grid.spacing, strict=True), values.ndim - grid.dimension)
    for axis, (count, h) in axes:
        reach = int(4 * width / h + 0.5)
        offsets = np.arange(-reach, reach + 1)
        weights = np.exp(-0.5 * (offsets * h / width) ** 2)
        kernel = np.bincount(offsets % (2 * count), weights, 2 * count)
        gains = fft.rfft(kernel / kernel.sum()).real[int(axis == face_axis) : count]
        there, back, kind = (fft.dst, fft.idst, 1) if axis == face_axis else (fft.dct, fft.idct, 2)
        modes = there(values, kind, axis=axis)
        np.moveaxis(modes, axis, -1)[...] *= gains
        values = back(modes, kind, axis=axis, overwrite_x=True)
        # Where nobody came there must be zero, not the transform's rounding error.
        largest = np.maximum(values.max(axis, keepdims=True), -values.min(axis, keepdims=True))
        noise = _ROUNDING * largest
        values[(values < noise) & (values > -noise)] = 0
    return values


def _flow(grid: Grid, initial: Array, source: Array, crossings: list[Array], width: float) -> Array:
    """This makes a flow of people from their counts. It empties `crossings`, to free memory."""
    people = source.copy()
    people[0] += initial
    for axis, across in enumerate(crossings, 1):
        people[along(axis, slice(-1))] -= across
        people[along(axis, slice(1, None))] += across
    parts = [_smoothed(np.cumsum(people, axis=0, out=people), grid, width)]
    for axis, h in enumerate(grid.spacing, 1):
        parts.append(_smoothed(crossings.pop(0), grid, width, axis))
        parts[-1] *= h / grid.dt
    return grid.join(parts)


def observation_of(tracks: Tracks, grid: Grid, smoothing: float) -> xr.Dataset:
    """People are counted in cells up to four times as fine, which are then averaged."""
    fitting = [f for f in (2, 4) if grid.centre_count * f**grid.dimension <= _MOST_SMALL_CELLS]
    factor = max(fitting, default=1)
    fine = replace(grid, cells=tuple(factor * n for n in grid.cells))
    job = f"counting on {Size(grid.cells, grid.steps)}"
    check_memory(CONVERSION_BYTES * fine.centre_count, job, "give a smaller --grid")
    initial, source, crossings, visits = _counted(tracks, fine)
    space = fine.axis_names
    area = fine.cell_area
    variables = flow_variables(fine, [_flow(fine, initial, source, crossings, smoothing) / area])
    initial = _smoothed(initial, fine, smoothing) / area
    variables["initial_density"] = ("observation", *space), initial[None]
    variables["visits"] = space, visits * factor**grid.dimension
    if source.any():
        rate = _smoothed(source, fine, smoothing) / (area * fine.dt)
        variables["source"] = ("observation", "t_mid", *space), rate[None]
    data = xr.Dataset(variables, fine.coordinates())
    if factor > 1:
        data = coarsened(data, factor, time_factor=1)
    data = data.assign_coords(grid.coordinates())
    for name, unit in (("x", "m"), ("t", "s"), ("density", f"m-{grid.dimension}")):
        data[name].attrs["units"] = unit
    data.attrs = {"people": tracks.people, "smoothing": smoothing}
    return described(labelled(data, data))
