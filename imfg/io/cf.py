"""The CF conventions: reading what a dataset says of its values, and saying it of ours."""

import re
import warnings
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from imfg import __version__
from imfg.errors import InputError
from imfg.io.units import factor

_PACKING = ("scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned")
_RANGE = ("valid_range", "valid_min", "valid_max")
_REFERENCES = (
    *("bounds", "climatology", "grid_mapping", "coordinates"),
    *("ancillary_variables", "cell_measures", "formula_terms"),
)
# The units in which xarray counts dates itself. Any other, such as `0.04 s`, becomes seconds.
_CALENDAR: tuple[str, ...] = ("year", "month", "day", "hour", "minute")
_CALENDAR += ("second", "millisecond", "microsecond", "nanosecond")
_SINCE = re.compile(r" +(?:since|after|from|ref|@) +", re.IGNORECASE)  # as in UDUNITS
# The attributes of the obstacle in a map of `routes`.
OF_ROUTES = {"long_name": "extra cost of a metre, in metres of open floor", "units": "1"}
_LONG_NAMES = {
    "t": "time of a node",
    "t_mid": "time halfway between two nodes",
    "x": "x of a cell's centre",
    "y": "y of a cell's centre",
    "x_face": "x of a face between two cells",
    "y_face": "y of a face between two cells",
    "flux_x": "flux along x",
    "flux_y": "flux along y",
    "source": "arrivals less departures",
    "visits": "how often anyone was seen in the cell",
    "obstacle": "obstacle: the cost of being in a place",
    "t_node": "time of a node, from the start on",
    "wall": "1 where nobody can be",
    "value_function": "value function: the cost that lies ahead of a person",
    "interaction": "what one person pays for the density around them",
    "track": "number of an unbroken track",
    "track_person": "number of the person whose track it is",
    "track_size": "number of rows in the track",
    "track_row": "number of a row of the tracks",
    "track_t": "time at which a person was seen",
    "track_x": "x of a person",
    "track_y": "y of a person",
    "damping": "weight of the term that keeps the density from alternating between cells",
    "count": "number of points in the cell",
    "cloud_time": "time of a point's cloud",
    "cloud_x": "x of a point",
    "cloud_y": "y of a point",
    "stationarity": "residual of the optimality conditions",
}


def _is_invalid(variable: xr.Variable) -> Any:
    """xarray applies neither the valid range, nor the fill of values that were never written."""
    told, packing = variable.attrs, variable.encoding
    stored = np.dtype(packing.get("dtype", variable.dtype))
    raw = (variable.values - packing.get("add_offset", 0)) / packing.get("scale_factor", 1)
    if stored.kind != "f":
        raw = np.round(raw)
    is_invalid = np.zeros(variable.shape, bool)
    # A byte has no default fill, and a whole number has none if it names its own.
    if stored.kind == "f" or (stored.itemsize > 1 and packing.get("_FillValue") is None):
        is_invalid |= raw == np.array(netCDF4.default_fillvals.get(stored.str[1:], np.nan), stored)
    low, high = told.get("valid_range", (told.get("valid_min"), told.get("valid_max")))
    for limit, is_beyond in ((low, np.less), (high, np.greater)):
        if limit is None:
            continue
        if np.asarray(limit).dtype.kind == "f" and stored.kind != "f":  # so it is unpacked
            is_invalid |= is_beyond(variable.values, limit)
        elif stored.kind == "i" and packing.get("_Unsigned") == "true":
            is_invalid |= is_beyond(raw, int(limit) % 256**stored.itemsize)
        else:
            is_invalid |= is_beyond(raw, np.array(limit, stored if stored.kind == "f" else float))
    return is_invalid


def _by_xarray(variable: xr.Variable, **steps: Any) -> xr.Variable:
    # Its warnings are of what it goes on to do rightly, such as masking several fill values.
    with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
        return xr.decode_cf(xr.Dataset({"values": variable}), **steps).variables["values"].load()


def _decoded(variable: xr.Variable) -> xr.Variable:
    """It is the same object if its attributes say nothing of its values."""
    if variable.attrs.keys() & _PACKING:
        variable = _by_xarray(variable.to_base_variable(), decode_times=False)
    is_invalid = _is_invalid(variable)
    if is_invalid.any() or variable.attrs.keys() & _RANGE:
        values = np.where(is_invalid, np.nan, variable) if is_invalid.any() else variable.values
        told = {key: value for key, value in variable.attrs.items() if key not in _RANGE}
        variable = xr.Variable(variable.dims, values, told)
    unit, *epoch = _SINCE.split(str(variable.attrs.get("units")), maxsplit=1)
    if epoch:
        variable = variable.to_base_variable().copy()
        if not epoch[0][:1].isdigit():  # as in `minutes since the start`
            variable.attrs["units"] = unit
            return variable
        if unit.lower().removesuffix("s") not in _CALENDAR and (seconds := factor(unit, "s")):
            variable = variable.copy(data=seconds * variable.values)
            unit = "seconds"
        variable.attrs["units"] = f"{unit} since {epoch[0]}"
        return _by_xarray(variable, decode_timedelta=False)
    if str(variable.attrs.get("dtype")).startswith("timedelta"):  # as xarray marks a duration
        return _by_xarray(variable.to_base_variable(), decode_timedelta=True)
    return variable


def decoded(data: xr.Dataset) -> xr.Dataset:
    """Packed values are unpacked, those that are not valid become NaN, and dates become dates.

    This is the one place where that happens, for variables and coordinates from any source.
    """
    data = data.copy()
    for name, variable in list(data.variables.items()):
        if variable.dtype.kind not in "fiu":
            continue
        try:
            plain = _decoded(variable)
        except (ValueError, TypeError, OverflowError) as error:
            cause = str(error).partition(". Try ")[0]
            raise InputError(f"{name}: its CF attributes cannot be applied ({cause})") from None
        if plain is not variable:
            data[name] = plain
    return data


def _without_loose_ends(told: dict[Any, Any], data: xr.Dataset) -> dict[Any, Any]:
    """CF forbids an attribute that names a variable which is absent."""
    kept = dict(told)
    for key in told.keys() & _REFERENCES:
        # A word before a colon is a mere label, except in `grid_mapping`.
        names = re.sub(":" if key == "grid_mapping" else r"\S+:", "", str(told[key])).split()
        if not set(names) <= data.variables.keys():
            del kept[key]
    return kept


def described(data: xr.Dataset) -> xr.Dataset:
    """The dataset gets the attributes that CF asks for, where it has none."""
    data = data.copy()
    for name, variable in data.variables.items():
        long_name = _LONG_NAMES.get(str(name), str(name).replace("_", " "))
        variable.attrs = {"long_name": long_name} | _without_loose_ends(variable.attrs, data)
        variable.encoding = _without_loose_ends(variable.encoding, data)
    ours = {"title": "A mean-field game's fields", "history": f"made by imfg {__version__}"}
    data.attrs = ours | data.attrs | {"Conventions": "CF-1.11"}
    return data
