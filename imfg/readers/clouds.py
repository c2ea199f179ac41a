"""Points with no ids, as a histogram for each time. Each cloud is a sample of its own."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from imfg.errors import InputError
from imfg.grid import Array, Grid, Mask
from imfg.io.cf import described
from imfg.io.units import factor
from imfg.readers.clock import DAY
from imfg.readers.framing import check_counts, refuse_strays
from imfg.readers.tables import Table
from imfg.readers.tracks import in_metres, in_seconds, whole_rows
from imfg.support.limits import check_size
from imfg.support.settings import Settings
from imfg.tracks import cells_of

MOST_POINTS = 200_000  # that are kept for plots; more would only hide each other
_FEWEST_CELLS = 8
_MOST_CELLS = {1: 64, 2: 32}  # along the longer side, by the dimension; a fit then takes a minute
_SPREADSHEET_DAYS = (10_000, 80_000)  # from 1927 to 2119
_MARGIN = 0.02  # of each side, around all points


def _times(table: Table, fps: float | None, notes: list[str]) -> tuple[Array, str | None]:
    """This also returns their unit. They are in seconds if the file says how long a unit is."""
    if "frame" in table.values and not (fps or table.rates or "time" in table.values):
        return table.values["frame"], None
    if "frame" in table.values and (fps or table.rates):
        return in_seconds(table, fps, notes), "s"
    time, unit = table.values["time"], table.units["time"]
    if unit == "date" and _SPREADSHEET_DAYS[0] < np.nanmin(time) < _SPREADSHEET_DAYS[1]:
        notes.append("the dates are a spreadsheet's days, and are counted from the first")
        return DAY * (time - np.nanmin(time)), "s"
    if unit and unit != "date":
        return (in_seconds(table, fps, notes), "s") if factor(unit, "s") else (time, unit)
    if np.nanmin(time) > 1e7:
        rows, distinct = pd.factorize(time)
        days = pd.to_datetime([f"{t:.9g}" for t in distinct], format="%Y%m%d", errors="coerce")
        if days.notna().all():
            notes.append("the times are dates like 20240531, and are counted from the first")
            return np.append(DAY * (days - days.min()).days, np.nan)[rows], "s"
    if np.nanmin(time) > 1e8:  # they count from 1970
        return in_seconds(replace(table, units=table.units | {"time": None}), fps, notes), "s"
    return time, None


def _positions(table: Table, options: Settings, notes: list[str]) -> tuple[Array, str | None]:
    """This also returns their unit. They are in metres if anything says how long a unit is."""
    unit = table.units["x"]
    is_length = unit and (unit.startswith(("deg", "°")) or factor(unit, "m"))
    if is_length or options["units"] or options["scale"]:
        return in_metres(table, options["units"], options["scale"], notes), "m"
    notes.append(f"positions are kept as they are, in {unit or 'no stated unit'}")
    return np.array([table.values[axis] for axis in "yx" if axis in table.values]), unit


def _warn_of_order(time: Array, notes: list[str]) -> None:
    """Months or hours that start again would put the last clouds first."""
    order = time[np.append(True, np.diff(time) != 0)]
    is_back = np.diff(order) < 0
    if len(order) > 2 and is_back.sum() == 1 and order[-1] < order[0]:
        notes.append(
            f"warning: the times fall back from {order[:-1][is_back][0]:g} to "
            f"{order[1:][is_back][0]:g}, and are sorted by size; if they start again, as months "
            "do, number them on"
        )


def _cells(position: Array, typical: float, options: Settings) -> Grid:
    """A cloud of n points gets 2 n^(1/(d + 1)) cells along the longer side."""
    dimension = len(position)
    if options["region"]:
        low, high = np.reshape(options["region"], (-1, 2))[::-1].T
    else:
        low, high = position.min(axis=1), position.max(axis=1)
        if not (low < high).all():
            raise InputError("x: the points do not spread along every axis; for a line, give y=_")
        refuse_strays(position, low, high)
        low, high = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
    size = high - low
    longest = min(2 * typical ** (1 / (dimension + 1)), _MOST_CELLS[dimension])
    cells = [max(round(longest * side / size.max()), _FEWEST_CELLS) for side in size]
    if options["grid"]:
        cells = options["grid"][:dimension][::-1]
    return Grid(tuple(cells), 1, tuple(map(float, low)), tuple(map(float, size)))


def _kept_points(snapshot: Any, position: Array, notes: list[str]) -> Any:
    """These are every so many rows of each cloud, whatever the file's order."""
    rows = np.lexsort((*position, snapshot))
    stride = math.ceil(len(rows) / MOST_POINTS)
    if stride > 1:
        notes.append(f"one point in {stride} is kept for plots")
    rank = np.arange(len(rows)) - np.searchsorted(snapshot[rows], snapshot[rows])
    return rows[rank % stride == 0]


def _points(
    table: Table, time: Array, position: Array, options: Settings, notes: list[str]
) -> Mask:
    """These are the rows that are whole, and lie in the period and the region."""
    is_whole = whole_rows(table, time, position, notes)
    ends = [options["time"] or [-np.inf, np.inf]]
    ends += [*np.reshape(options["region"] or [], (-1, 2))]
    is_kept = is_whole.copy()
    for values, (low, high) in zip([time, *position[::-1]], ends, strict=False):
        is_kept &= (low <= values) & (values <= high)
    if outside := np.count_nonzero(is_whole & ~is_kept):
        notes.append(f"{outside:,} points outside the region or the period are left out")
    return is_kept


def from_clouds(table: Table, options: Settings, notes: list[str]) -> xr.Dataset:
    """The density is each cloud's histogram with the mass 1, and `count` has its points."""
    notes += table.notes
    time, time_unit = _times(table, options["fps"], notes)
    position, length_unit = _positions(table, options, notes)
    dimension = len(position)
    check_counts(options, dimension, has_steps=False)
    if options["smoothing"]:
        raise InputError("smoothing: clouds are fitted as counts, so this option has no use")
    if len(options["grid"] or ()) > dimension:
        notes.append("the clouds keep their own times, so the last number of --grid is not used")
    is_kept = _points(table, time, position, options, notes)
    time, position = time[is_kept], position[:, is_kept]
    # Twelve digits are kept, so that 0.1 + 0.2 and 0.3 are one time.
    time = np.round(time, 12 - math.ceil(math.log10(np.abs(time).max(initial=0) or 1)))
    times, snapshot, sizes = np.unique(time, return_inverse=True, return_counts=True)
    if len(times) < 2:
        raise InputError(f"time: clouds need two or more times, and there are {len(times)}")
    if np.median(sizes) < 2:
        raise InputError(
            "id: there is no such column, and most times have only one point. For a track, add a "
            "column of ids; for clouds, round the times, so that the points of a cloud share one"
        )
    _warn_of_order(time, notes)
    grid = _cells(position, float(np.median(sizes)), options)
    check_size(grid.cells, len(times))
    count = np.zeros((1, len(times), *grid.cells), np.int32)
    np.add.at(count[0], (snapshot, *cells_of(position, grid)), 1)
    density = count / (grid.cell_area * sizes.reshape(-1, *[1] * dimension))

    rows = _kept_points(snapshot, position, notes)
    told = {"units": time_unit} if time_unit else {}
    places = {"t": ("t", times, told), "cloud_time": ("cloud_point", time[rows], told)}
    told = {"units": length_unit} if length_unit else {}
    for axis, values in zip(grid.axis_names, position, strict=True):
        places[axis] = axis, grid.coordinates()[axis], told
        places[f"cloud_{axis}"] = "cloud_point", values[rows], told
    dimensions = ("observation", "t", *grid.axis_names)
    told = {"units": f"m-{dimension}"} if length_unit == "m" else {}
    variables = {"density": (dimensions, density, told), "count": (dimensions, count)}
    return described(xr.Dataset(variables, places, {"measured": "clouds"}))


def cloud_summary(data: xr.Dataset) -> list[str]:
    axes = [axis for axis in "xy" if axis in data.dims]
    sizes = data["count"].sum(axes).values
    ranges = [f"{n} from {data[n].values[0]:g} to {data[n].values[-1]:g}" for n in (*axes, "t")]
    return [
        f"read as clouds, with no ids: {sizes.sum():,} points at {data.sizes['t']:,} times, "
        f"from {sizes.min():,} to {sizes.max():,} at each",
        f"counted on {' x '.join(str(data.sizes[axis]) for axis in axes)} cells; "
        f"centres and times: {', '.join(ranges)}",
    ]
