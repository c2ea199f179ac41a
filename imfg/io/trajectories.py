"""The tracks that an observation keeps, as CF trajectories in a contiguous ragged array.

They are coordinates of the dataset, so that arithmetic and `where` leave them alone.
"""

import math
import warnings
from dataclasses import replace

import numpy as np
import xarray as xr

from imfg.errors import InputError
from imfg.grid import Grid
from imfg.io.dataset import read_values
from imfg.tracks import Tracks

TRACK_NAMES = ("track", "track_person", "track_size", "track_row", "track_t", "track_y", "track_x")
MOST_ROWS = 2_000_000  # about 60 MB in a file
_FEWEST_ROWS = 32  # in a track of the mean length; beyond that, people are left out instead
_MOST_ASTRAY = 0.05  # the share of the rows that may lie in cells with no visits


def _in_order_of_arrival(tracks: Tracks) -> Tracks:
    """People are numbered by when and where they appear, so the order of a file's rows is lost."""
    firsts = np.flatnonzero(np.diff(tracks.person, prepend=-1))
    keys = np.round([*tracks.position[:, firsts], tracks.time[firsts]], 6)
    person = np.repeat(np.argsort(np.lexsort(keys)), np.diff(firsts, append=len(tracks.time)))
    rows = np.argsort(person, kind="stable")
    return replace(tracks, person=person).taken(rows, ~tracks.is_last[rows[:-1]])


def _thinned(tracks: Tracks, notes: list[str]) -> Tracks:
    """This keeps every so many rows of every so many people, and both ends of each track."""
    count = len(tracks.time)
    if count <= MOST_ROWS:
        return tracks
    firsts = np.flatnonzero(tracks.is_first)
    stride = max(min(math.ceil(count / MOST_ROWS), count // len(firsts) // _FEWEST_ROWS), 1)
    sizes = np.diff(firsts, append=count)
    is_kept = ((np.arange(count) - np.repeat(firsts, sizes)) % stride == 0) | tracks.is_last
    one_in = max(round(is_kept.sum() / MOST_ROWS + 0.4), 1)
    if one_in > 1:
        is_kept &= np.cumsum(np.diff(tracks.person, prepend=tracks.person[0]) != 0) % one_in == 0
    rows = np.flatnonzero(is_kept)
    notes.append(f"the stored tracks keep one row in {stride}, of one person in {one_in}")
    return tracks.taken(rows, ~tracks.is_last[rows[:-1]])


def with_tracks(data: xr.Dataset, tracks: Tracks, grid: Grid, notes: list[str]) -> xr.Dataset:
    """The observation gets those parts of the tracks that lie in the grid."""
    inside = tracks.within(grid, with_margin=True)
    if not len(inside.time):
        return data
    kept = _in_order_of_arrival(_thinned(inside, notes))
    firsts = np.flatnonzero(kept.is_first)
    count = len(kept.time)
    sizes = {"sample_dimension": "track_row", "rows_before_thinning": len(inside.time)}
    variables = {
        "track": ("track", np.arange(len(firsts), dtype="i4"), {"cf_role": "trajectory_id"}),
        "track_person": ("track", kept.person[firsts].astype("i4"), {}),
        "track_size": ("track", np.diff(firsts, append=count).astype("i4"), sizes),
        # With an index, xarray can join observations whose numbers of rows differ.
        "track_row": ("track_row", np.arange(count, dtype="i4"), {}),
        "track_t": ("track_row", kept.time, {"units": "s"}),
    }
    for axis, values in zip(grid.axis_names, kept.position, strict=True):
        variables[f"track_{axis}"] = "track_row", values, {"units": "m"}
    return data.assign_coords(variables).assign_attrs(featureType="trajectory")


def read_tracks(
    data: xr.Dataset, grid: Grid, observation: int = 0, with_margin: bool = False
) -> Tracks | None:
    """This returns one crowd's tracks in the grid's region and period, or None if it has none."""
    if "track_size" not in data:
        return None
    data = data.isel(observation=observation, missing_dims="ignore")
    # Where observations were joined, the shorter ones are padded with NaN.
    sizes, person = (
        np.nan_to_num(read_values(data, name, ["track"], finite=False)).astype(int)
        for name in ("track_size", "track_person")
    )
    names = [f"track_{axis}" for axis in ("t", *grid.axis_names)]
    rows = np.array([read_values(data, name, ["track_row"], finite=False) for name in names])
    if (sizes < 0).any() or sizes.sum() > rows.shape[1] or np.isfinite(rows[:, sum(sizes) :]).any():
        raise InputError(f"track_size: does not add up to the {rows.shape[1]:,} rows of the tracks")
    track = np.repeat(np.arange(len(sizes)), sizes)
    rows = rows[:, : sizes.sum()]
    tracks = Tracks(person[track], rows[0], rows[1:], np.diff(track) == 0)
    if (np.diff(tracks.time)[tracks.is_joined] <= 0).any() or (np.diff(tracks.person) < 0).any():
        raise InputError("track_t: the rows must be in order of person and time")
    inside = tracks.within(grid)
    if len(inside.time) and "visits" in data:
        visits = read_values(data, "visits", grid.axis_names, finite=False)
        if np.mean(visits[inside.cells(grid)] == 0) > _MOST_ASTRAY:
            warnings.warn(
                "the tracks are not used, since they do not lie where the crowd was counted; "
                "change track_x and track_y together with x and y",
                stacklevel=2,
            )
            return None
    tracks = tracks.within(grid, True) if with_margin else inside
    return tracks if len(tracks.time) else None


def read_all_tracks(
    data: xr.Dataset, grid: Grid, with_margin: bool = False
) -> tuple[Tracks, ...] | None:
    """This returns the tracks of each observation, or None unless every one has some."""
    found = [
        read_tracks(data, grid, n, with_margin) for n in range(data.sizes.get("observation", 1))
    ]
    return tuple(filter(None, found)) if all(found) else None
