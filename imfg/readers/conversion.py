"""`imfg.convert`."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from imfg.errors import InputError, naming
from imfg.io.balance import balance_notes
from imfg.io.cf import decoded, described
from imfg.io.counting import observation_of
from imfg.io.dataset import is_clouds, read_grid
from imfg.io.tidy import warn_of
from imfg.io.trajectories import with_tracks
from imfg.io.walls import with_floor
from imfg.readers.clouds import cloud_summary, from_clouds
from imfg.readers.formats import read_any
from imfg.readers.framing import framed
from imfg.readers.gridded import from_grid
from imfg.readers.records import table_or_grid
from imfg.readers.tables import Table, collected, sheet_of
from imfg.readers.tracks import cleaned
from imfg.support.limits import CONVERSION_BYTES, check_memory
from imfg.support.progress import stages
from imfg.support.settings import Settings, complete
from imfg.tracks import Tracks


def convert(
    source: str | os.PathLike[str] | pd.DataFrame | xr.Dataset,
    *,
    grid: Sequence[int] | None = None,
    region: Sequence[float] | None = None,
    time: Sequence[float] | None = None,
    smoothing: float | None = None,
    fps: float | None = None,
    units: str | None = None,
    format: str | None = None,
    columns: str | Sequence[str] | Mapping[str, str | int] | None = None,
    scale: float | None = None,
    floor: Any = None,
    progress: bool = False,
) -> xr.Dataset:
    """This makes an observation from a file, a table or a dataset.

    A table with times and positions but no ids gives clouds: a histogram for each time.
    `grid` is (nx, ny, nt), `region` (x0, x1, y0, y1) in metres and `time` (t0, t1) in seconds.
    `columns` gives roles by position ("frame,id,x,_,y") or by name ({"id": "track"}), and `scale`
    the metres in one unit of the positions. `floor` is the walkable area in metres, as WKT, a file
    of it, or a Shapely shape. The result's attribute `report` says what was understood.
    """
    given = {"grid": grid, "region": region, "time": time, "smoothing": smoothing}
    reading = {"fps": fps, "units": units, "format": format, "columns": columns, "scale": scale}
    options = _checked(given | reading)
    notes: list[str] = []
    begin = stages("convert" if progress else None, 3)
    begin("reading")
    content = _content(source, options)
    begin("putting the data on the grid")
    with _naming(source):
        if not isinstance(content, Table):
            data = from_grid(content, options, notes)
            _check_room_for_balance(data)
        elif "id" in content.values:
            data = _from_tracks(cleaned(content, options, notes), options, notes)
        else:
            data = from_clouds(content, options, notes)
        begin("checking the balance")
        if is_clouds(data):
            notes = [*cloud_summary(data), *notes]
        else:
            notes += [_extent(data), *balance_notes(data)]
    if floor is not None:
        data = with_floor(data, floor)
    warn_of(notes)
    report = "\n".join(dict.fromkeys(notes))
    return data.assign_attrs(report=report, convert_settings=json.dumps(options))


def read_tracks(source: Any, notes: list[str] | None = None, **given: Any) -> Tracks:
    """This reads trajectories as `convert` does, and puts them on no grid."""
    options = _checked(given)
    content = _content(source, options)
    with _naming(source):
        if not isinstance(content, Table):
            raise InputError("holds gridded data, not trajectories")
        if "id" not in content.values:
            raise InputError("id: no such column, so these are clouds, not trajectories")
        return cleaned(content, options, [] if notes is None else notes)


def _naming(source: Any) -> AbstractContextManager[None]:
    return naming(source) if isinstance(source, str | os.PathLike) else nullcontext()


def _checked(given: Settings) -> Settings:
    lists = {key: value.tolist() for key, value in given.items() if isinstance(value, np.ndarray)}
    options = complete("convert", given | lists, "options")
    for name in ("region", "time"):
        ends = options[name] or []
        if len(ends) % 2 or not np.less(ends[::2], ends[1::2]).all():
            raise InputError(f"{name}: give each axis's lower end and then its upper end")
    if options["units"] and options["scale"]:
        raise InputError("scale: give either --scale or --units, not both")
    return options


def _content(source: Any, options: Settings) -> Table | xr.Dataset:
    """This returns the rows of trajectories, or gridded data."""
    columns = options["columns"]
    if isinstance(source, pd.DataFrame):
        return collected(sheet_of(source), columns)
    if isinstance(source, str | os.PathLike):
        return read_any(Path(source), columns)
    if not isinstance(source, xr.Dataset):
        raise InputError(f"expected a path, a DataFrame or a Dataset, not {type(source).__name__}")
    return table_or_grid(decoded(source), columns)


def _check_room_for_balance(data: xr.Dataset) -> None:
    """Tracks need no such check, since counting them has asked for this memory already."""
    if not is_clouds(data):
        points = read_grid(data).centre_count * data.sizes.get("observation", 1)
        needed = CONVERSION_BYTES * points
        check_memory(needed, "checking these data", "use fewer cells or time steps")


def _from_tracks(tracks: Tracks, options: Settings, notes: list[str]) -> xr.Dataset:
    grid, smoothing = framed(tracks, options)
    data = observation_of(tracks, grid, smoothing)
    notes.append(f"the tracks run from {tracks.time.min():g} to {tracks.time.max():g} s")
    notes.append(f"smoothed over {smoothing:.3g} m")
    unvisited = int((data["visits"] == 0).sum())
    notes.append(f"{unvisited:,} of {data['visits'].size:,} cells are never visited")
    return described(with_tracks(data, tracks, grid, notes))


def _rounded(place: float, size: float) -> str:
    return f"{round(place, 3 - math.floor(math.log10(size))) + 0:.12g}"


def _extent(data: xr.Dataset) -> str:
    grid = read_grid(data)
    spans = [*zip(grid.axis_names, grid.lower, grid.size, strict=True)][::-1]
    ranges = [
        f"{axis} from {_rounded(low, size)} to {_rounded(low + size, size)} "
        + str(data[axis].attrs.get("units", ""))
        for axis, low, size in [*spans, ("t", grid.start, grid.duration)]
    ]
    cells = " x ".join(map(str, reversed(grid.cells)))
    crowds = data.sizes.get("observation", 1)
    extent = ", ".join(text.rstrip() for text in ranges)
    return f"{crowds} observation(s) on {cells} cells and {grid.steps} time steps; {extent}"
