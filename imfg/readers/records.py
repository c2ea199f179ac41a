"""Trajectories in named arrays or in a dataset, laid out as rows."""

import math
import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from imfg.errors import InputError
from imfg.io.names import standard_name
from imfg.readers.columns import Column, column_headed, names_columns, roles_in
from imfg.readers.containers import Arrays, has_named_axes
from imfg.readers.tables import Sheet, Table, collected, sheet_of
from imfg.readers.text import length_unit_in
from imfg.support.limits import check_rows

_WIDEST_MATRIX = 20  # columns; a wider matrix is no table of rows
_CF_ROLES = {  # by `cf_role`, `standard_name`, `units` or `axis`
    "id": "trajectory_id",
    "time": "time|T",
    "lon": "longitude|degrees?_?(east|E)",
    "lat": "latitude|degrees?_?(north|N)",
    "x": "projection_x_coordinate|X",
    "y": "projection_y_coordinate|Y",
}


def _role(name: Any) -> str | None:
    return column_headed(name).role


def _columns(name: str, value: Any) -> Arrays:
    """A vector is one column, and a narrow matrix is several. Anything else is none."""
    value = np.squeeze(value)
    if value.dtype.kind == "O" and value.ndim == 1 and all(np.size(v) == 1 for v in value):
        value = np.array([np.ravel(cell)[0] for cell in value])
    if value.dtype.kind in "OV" or not value.size or value.ndim > 2:
        return {}
    value = value.astype(value.dtype.newbyteorder("="))
    if value.ndim < 2:
        return {name: value}
    value = value.T if len(value) > value.shape[1] else value
    is_narrow = len(value) <= _WIDEST_MATRIX and len(value) < value.shape[1]
    return {f"{name}:{n + 1}": column for n, column in enumerate(value)} if is_narrow else {}


def _rows(arrays: Arrays, is_record: bool = False) -> pd.DataFrame:
    """A table has the columns as long as x or, if none is so named, the longest that make one."""
    found = {k: v for name, value in arrays.items() for k, v in _columns(name, value).items()}
    named = {k: v.size for k, v in found.items() if v.ndim and _role(k) in ("id", "x", "y")}
    if len(set(named.values())) > 1:
        raise InputError(f"the columns {', '.join(named)} differ in length")
    counts = Counter(v.size for v in found.values() if v.ndim)
    length = max(named.values() or counts, key=lambda n: (counts[n] >= 3, n), default=0)
    if is_record and not named and "x" in map(_role, found):
        length = 1
    shapes = [(length,), ()] if is_record else [(length,)]
    kept = {name: np.broadcast_to(v, length) for name, v in found.items() if v.shape in shapes}
    return pd.DataFrame(kept)


def _split(name: str, field: Any) -> Arrays:
    """Cells that are matrices give columns, which lie along the side that is always as long."""
    cells = [np.atleast_2d(cell) for cell in np.ravel(field)]
    shapes = np.array([cell.shape[:2] for cell in cells if cell.size] or [(1, 1)])
    across = int(np.argmin(np.where(np.ptp(shapes, axis=0), np.inf, shapes[0])))
    if np.ptp(shapes[:, across]) or not 1 < shapes[0, across] <= _WIDEST_MATRIX:
        return {name: cells}
    return {
        f"{name}:{n + 1}": [cell.take(n, across) if cell.size else cell for cell in cells]
        for n in range(shapes[0, across])
    }


def _rows_of_cells(cells: Arrays) -> pd.DataFrame:
    """MATLAB's struct arrays and cell arrays have an element for each person, or for each frame."""
    cells = {k: v for name, field in cells.items() for k, v in _split(name, field).items()}
    records = zip(*cells.values(), strict=True)
    parts = [_rows(dict(zip(cells, record, strict=True)), is_record=True) for record in records]
    frame = pd.concat(parts, keys=range(len(parts)), names=["id", None])
    clocks = [name for name in frame if _role(name) in ("time", "frame", "period")]
    is_by_time = any(frame[name].groupby(level=0).nunique().max() == 1 for name in clocks)
    return (
        frame.reset_index(drop=True)
        if is_by_time or "id" in map(_role, frame)
        else frame.reset_index("id")
    )


def _with_named_axes(data: xr.Dataset) -> xr.Dataset | None:
    """Positions may be matrices of frames by people, or one array of frames by people by two."""
    named = {_role(name): variable.squeeze() for name, variable in data.variables.items()}
    blocks = [v for v in data.variables.values() if v.ndim == 3 and v.shape[2] == 2]
    if "x" not in named and len(blocks) == 1:
        named |= {"x": blocks[0][..., 0], "y": blocks[0][..., 1]}
    x = named.get("x")
    if x is None or x.ndim != 2 or x.shape != named.get("y", x).shape or x.dtype.kind == "O":
        return None
    role = "frame" if "frame" in named else "time"
    clock = named.get(role)
    if clock is None or clock.shape not in (x.shape, x.shape[:1], x.shape[1:]):
        role, clock = "frame", xr.Variable("row", np.arange(max(x.shape)))
    is_upright = clock.shape == x.shape[:1]
    if clock.ndim == 2:  # it rises along the frames
        is_upright = np.argmax([np.mean(np.diff(clock, axis=axis) > 0) for axis in (0, 1)]) == 0
    dimensions = ("row", "id") if is_upright else ("id", "row")
    found = {role: clock} | {axis: named[axis] for axis in "xy" if axis in named}
    return xr.Dataset(
        {n: (dimensions if v.ndim == 2 else "row", v.values, v.attrs) for n, v in found.items()}
    )


def _rows_in(arrays: Arrays, many: Arrays) -> tuple[pd.DataFrame, set[str]]:
    """The rows come from a record array, from cells or from vectors. This also names those."""
    tables = {n: {f: v[f] for f in v.dtype.names} for n, v in many.items() if v.dtype.names}
    cells = {n: v for n, v in many.items() if v.dtype == object and np.size(v.flat[0]) > 1}
    lengths = {value.size for value in cells.values()}
    if len(lengths) == 1:
        if not {"time", "frame"} & {*map(_role, cells)}:  # then each cell may have one time
            clocks = [n for n in many if _role(n) in ("time", "period") and many[n].size in lengths]
            cells |= {name: many[name].astype(object) for name in clocks}
        tables[", ".join(cells)] = cells
    named = [name for name, fields in tables.items() if names_columns(fields)]
    if len(named) > 1:
        raise InputError(f"holds more than one table of trajectories: {', '.join(named)}")
    frame = _rows(arrays)
    if named or (len(tables) == 1 and frame.shape[1] < 3):
        (name,) = named or tables
        has_cells = all(field.dtype == object for field in tables[name].values())
        frame = _rows_of_cells(tables[name]) if has_cells else _rows(tables[name])
        return frame, set(name.split(", "))
    used = {name.partition(":")[0] for name in frame.columns}
    if len(used) == 1:  # one matrix, whose columns have no names
        frame.columns = pd.RangeIndex(frame.shape[1])
    return frame, used


def _sheet_in_arrays(data: xr.Dataset, option: Any) -> Sheet | None:
    arrays = {str(name): variable.values for name, variable in data.variables.items()}
    scalars = {name: value.item() for name, value in arrays.items() if value.size == 1}
    many = {name: np.squeeze(value) for name, value in arrays.items() if value.size > 1}
    kinds = {standard_name(name.rpartition(".")[2]) for name in many} | roles_in(option)
    has_id = "id" in kinds or any(v.ndim == 1 and _role(n) == "id" for n, v in many.items())
    if not has_id and ("density" in kinds or "rhotilde_cell" in arrays):
        return None
    if (by_person := _with_named_axes(data)) is not None:
        return _sheet_in_named(by_person.assign_attrs(scalars), "id")
    frame, used = _rows_in(arrays, many)
    if not names_columns(frame):
        # With no names, only whole numbers tell a matrix of rows from a field on a grid.
        has_counter = (frame.select_dtypes("number").fillna(0) % 1 == 0).all().any()
        is_field = any(v.ndim > 1 for v in many.values()) and ("x" in kinds or not has_counter)
        if frame.shape[1] < 3 or (is_field and not has_id and "id" not in map(_role, frame)):
            return None
    told = [data[name].attrs for name in used]
    frame.attrs = {k: v for own in told for k, v in own.items() if k != "units" or len(told) == 1}
    frame.attrs |= scalars
    sheet = sheet_of(frame)
    # A Jülich file describes each column in an attribute of that name.
    sheet.unit = sheet.unit or length_unit_in(str(frame.attrs.get("x", "")))
    for place, name in enumerate(frame.columns):
        array = str(name).partition(":")[0]  # of which it may be one column
        if array in data.variables:
            sheet.columns[place] = _described(name, data.variables[array], place)
    if unused := [name for name in many if name not in used]:
        has_rival = any(many[name].shape[1:] == frame.shape[1:] for name in unused)
        note = f"rows from {', '.join(sorted(used))}; not used: {', '.join(unused)}"
        sheet.notes.append(f"warning: {note}" if has_rival else note)
    return sheet


def _described(name: Any, variable: xr.Variable, place: int = 0) -> Column:
    column = column_headed(name, place)
    if variable.attrs.get("units"):
        column = column._replace(unit=str(variable.attrs["units"]))
    for key in ("cf_role", "standard_name", "units", "axis"):
        for role, form in _CF_ROLES.items():
            if re.fullmatch(form, str(variable.attrs.get(key))):
                return column.meaning(role)
    return column


def _unragged(data: xr.Dataset) -> xr.Dataset:
    """What CF's ragged layouts store once for each track is repeated along its rows."""
    for name, variable in data.variables.items():
        numbers = variable.values
        if variable.ndim == 1 and variable.attrs.get("sample_dimension") in data.dims:
            rows = variable.attrs["sample_dimension"]
            tracks = variable.dims[0]
            counts = np.nan_to_num(numbers).astype(int)
            if (counts < 0).any() or counts.sum() > data.sizes[rows]:
                raise InputError(f"{name}: does not add up to the {data.sizes[rows]} rows")
            kept = np.arange(counts.sum())
            track = np.repeat(np.arange(len(counts)), counts)
        elif variable.ndim == 1 and variable.attrs.get("instance_dimension"):
            rows = variable.dims[0]
            tracks = variable.attrs["instance_dimension"]
            kept = np.flatnonzero(numbers >= 0)
            track = numbers[kept].astype(int)
            if track.max(initial=0) >= data.sizes.get(tracks, np.inf):
                raise InputError(f"{name}: points past the last {tracks}; it must count from 0")
        else:
            continue
        data = data.drop_vars([name]).isel({rows: kept})
        data = data.isel({tracks: xr.Variable(rows, track)}, missing_dims="ignore")
        return data if tracks in data.variables else data.assign({tracks: (rows, track)})
    return data


def _sheet_in_named(data: xr.Dataset, option: Any) -> Sheet | None:
    """Trajectories have positions that are no dimensions."""
    roles = {_described(n, v).role for n, v in data.variables.items() if n not in data.dims}
    is_declared = str(data.attrs.get("featureType")).lower() == "trajectory"
    names = (standard_name(str(name).rpartition(".")[2]) for name in data)
    has_density = "density" in {*names, *roles_in(option)}
    if has_density and "track_size" in data:  # an observation, which keeps its tracks
        return None
    is_tracks = is_declared or "id" in roles_in(option) or ("x" in roles and not has_density)
    if not (is_tracks and data.variables):
        return None
    data = _unragged(xr.decode_cf(data, decode_times=False))  # this joins the letters of ids
    x = max(data.variables.items(), key=lambda v: (_described(*v).role == "x", v[1].size))[1]
    check_rows(math.prod(x.shape))
    data = data.drop_dims([dim for dim in data.dims if dim not in x.dims])
    has_id = any(_described(name, v).role == "id" for name, v in data.variables.items())
    if "id" in roles and not (has_id or is_declared or "id" in roles_in(option)):
        raise InputError("id: no such column lies along the positions; for clouds, give id=_")
    frame = data.to_dataframe(list(x.dims)).reset_index()
    frame.attrs = dict(data.attrs)
    columns = [_described(name, data[name].variable, n) for n, name in enumerate(frame.columns)]
    if is_declared and "id" not in [column.role for column in columns]:
        # CF lets the tracks go unnamed: they lie along the first dimension, or there is only one.
        frame["id"] = frame[x.dims[0]] if x.ndim > 1 else 0
        columns.append(Column(len(columns), "id", "id"))
    return replace(sheet_of(frame), columns=columns)


def table_or_grid(data: xr.Dataset, option: Any) -> Table | xr.Dataset:
    """This returns the trajectories in decoded data, or else the data themselves."""
    sheet = (_sheet_in_named if has_named_axes(data) else _sheet_in_arrays)(data, option)
    return collected(sheet, option) if sheet else data
