"""A grid's coordinates as people write them: descending, rounded, or with a repeated end point."""

import numpy as np
import xarray as xr

from imfg.grid import Array
from imfg.io.dataset import is_clouds, read_periodic

_STAGGERED = {"t": "t_mid", "y": "y_face", "x": "x_face"}
_FLOAT32 = 3e-7  # of the largest value; a few roundings in single precision
_EVEN = 2e-5  # of a step; `read_grid` accepts such an axis as it is
_SAME_END = 1e-6  # of a field's largest value; a periodic formula, in single precision
_NEAR_END = 1e-2  # the same for a bump whose tails reach the ends
# An axis counts as rounded only if a step is this many units of its last digit. Times are often
# uneven on purpose, so they need more.
_DIGITS_IN_A_STEP = {"t": 10, "t_mid": 10, "y": 4, "x": 4}


def _numbers(data: xr.Dataset | xr.DataArray, name: str) -> Array:
    is_given = name in data.indexes and data[name].dtype.kind in "fiu"
    return data[name].values.astype(float) if is_given else np.empty(0)


def ascending(data: xr.Dataset) -> xr.Dataset:
    """A staggered dimension with no coordinate runs the way that its cells do."""
    for axis, staggered in _STAGGERED.items():
        is_descending = False
        for name in (axis, staggered):
            values = _numbers(data, name)
            if len(values) > 1:
                is_descending = bool(values[0] > values[-1])
            if is_descending and name in data.dims:
                data = data.isel({name: slice(None, None, -1)})
        has_seam = axis in read_periodic(data) and data.sizes.get(staggered) == data.sizes[axis]
        if is_descending and has_seam and staggered not in data.coords:
            data = data.roll({staggered: -1})  # the seam was its last face, and must be again
    return data


def _last_digit(values: Array) -> float:
    """This returns the unit of the last digit that the values were written with.

    Only the largest count, since a fixed number of digits gives small values more decimals.
    """
    sizes = np.sort(np.abs(values))
    decade = 10 ** np.floor(np.log10(sizes[-1]))
    sizes = sizes[sizes >= min(decade, sizes[-3])]
    for unit in decade / 10.0 ** np.arange(7):
        if np.allclose(sizes, unit * np.round(sizes / unit), _FLOAT32, 0):
            break
    return float(unit)


def unrounded(values: Array, name: str, packed_unit: float = 0.0) -> Array:
    """This returns the even steps that round to the values, or else the values themselves."""
    if len(values) < 3 or not np.isfinite(values).all() or not np.ptp(values):
        return values
    places = np.arange(len(values))
    spacing, first = np.polyfit(places, values, 1)
    even = first + spacing * places
    error = np.abs(values - even).max()
    last_digit = max(_last_digit(values), abs(packed_unit))
    is_fine = _DIGITS_IN_A_STEP[name] * last_digit <= abs(spacing)
    # Rounding moves a value by half of the last digit, and the fitted line by less than that.
    if not (is_fine and _EVEN * abs(spacing) < error <= 0.8 * last_digit):
        return values
    # Most axes have a point or a face at 0, and a game's start must stay exactly there.
    steps = places + np.round(2 * first / spacing) / 2
    from_zero = steps * (steps @ values) / (steps @ steps)
    return from_zero if np.abs(values - from_zero).max() <= 0.8 * last_digit else even


def evened(data: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """Coordinates that were rounded when they were written get their even steps back."""
    for name in _DIGITS_IN_A_STEP:
        # The points of clouds have the same times, and would no longer match them.
        if name not in data.indexes or (name == "t" and is_clouds(data)):
            continue
        values = _numbers(data, name)
        even = unrounded(values, name, data[name].encoding.get("scale_factor", 0.0))
        if even is not values:
            notes.append(f"{name} was rounded, and is taken in even steps")
            data = data.assign_coords({name: (name, even, data[name].attrs)})
    return data


def _length_as_written(low: float, high: float) -> float:
    """This counts the digits of a domain's ends and size, as numbers or as multiples of π."""
    numbers = [abs(n) for n in (low, high, high - low) if abs(n) > _FLOAT32 * (high - low)]
    lengths = []
    for unit in (1.0, np.pi):
        digits = [f"{number / unit:.5e}"[:7].replace(".", "").rstrip("0") for number in numbers]
        lengths.append(sum(0.5 if text == "1" else len(text) for text in digits))  # 1 beats 0.9
    return min(lengths)


def _end_mismatch(data: xr.Dataset, axis: str) -> tuple[float, bool]:
    """This says how far the fields' two ends differ, and whether symmetry could not match them."""
    mismatch = 0.0
    is_telling = False
    for variable in data.data_vars.values():
        if axis not in variable.dims or variable.dtype.kind not in "fiub":
            continue
        values = np.nan_to_num(variable.transpose(axis, ...).values.astype(float))
        if not values.any():
            continue
        first, second, before_last, last = values[[0, 1, -2, -1]] / np.abs(values).max()
        mismatch = max(mismatch, float(np.abs(first - last).max()))
        steps = np.abs([second - first, last - before_last, second - before_last])
        is_telling |= bool(steps.min(axis=0).max() > 100 * _SAME_END)
    return mismatch, is_telling


def _repeats_its_start(data: xr.Dataset, axis: str, notes: list[str]) -> bool:
    """Equal ends do not prove it, since a symmetric field has them on any grid.

    For such fields, the reading with the rounder domain wins.
    """
    points = _numbers(data, axis)
    if len(points) < 4 or not np.isfinite(points).all():
        return False
    mismatch, is_telling = _end_mismatch(data, axis)
    if is_telling and mismatch <= _SAME_END:
        return True
    if data.sizes.get(_STAGGERED[axis]) == len(points):  # a face for each cell, as in our files
        return False
    first, last = points[[0, -1]]
    h = (last - first) / (len(points) - 1)
    if_repeated = _length_as_written(first, last)
    if_distinct = min(_length_as_written(first - s, last + h - s) for s in (0, h / 2, h))
    is_rounder = if_repeated < if_distinct
    is_near = mismatch <= _NEAR_END
    if is_rounder and is_near:
        return True
    if is_rounder or (is_near and if_repeated == if_distinct):
        notes.append(
            f"warning: the periodic {axis} may name one place twice, at {first:g} and {last:g}, "
            f"but is taken as {len(points)} cells; leave out the last point, or confirm the cells "
            f"with a coordinate {_STAGGERED[axis]} that holds the upper face of each"
        )
    return False


def without_repeated_end(data: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """A periodic axis such as `linspace(0, 1, n + 1)` loses its last point, which is its first."""
    for axis in read_periodic(data):
        if not is_clouds(data) and _repeats_its_start(data, axis, notes):
            notes.append(f"the last point of the periodic {axis} is its first, and is left out")
            if data.sizes.get(_STAGGERED[axis], 0) >= data.sizes[axis]:
                data = data.isel({_STAGGERED[axis]: slice(-1)})
            data = data.isel({axis: slice(-1)})
    return data
