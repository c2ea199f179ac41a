"""`imfg.plot_result` reads the tracks that a user names, and draws them over a result."""

import os
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from imfg.io.dataset import read_grid
from imfg.io.netcdf import read_dataset
from imfg.io.trajectories import read_all_tracks
from imfg.plot import results
from imfg.tracks import Tracks, pooled


def _kept_tracks(source: Any) -> Tracks | None:
    """An observation that `convert` made from trajectories keeps them."""
    if isinstance(source, str | os.PathLike) and Path(source).suffix.lower() == ".nc":
        source = read_dataset(Path(source))
    if not (isinstance(source, xr.Dataset) and "track_size" in source):
        return None
    crowds = read_all_tracks(source, read_grid(source))
    return pooled(crowds) if crowds else None


def _tracks_of(source: Any, reading: dict[str, Any]) -> Tracks:
    if kept := _kept_tracks(source):
        return kept
    from imfg.readers.conversion import read_tracks

    return read_tracks(source, **reading)


def plot_result(
    result: xr.Dataset, walls: Any = None, tracks: Any = None, **reading: Any
) -> Figure:
    """The figure shows each recovered field with its uncertainty.

    `walls` is WKT, a file that holds it, or lists of (x, y) points. `tracks` is an observation that
    keeps its tracks, or whatever `imfg.convert` reads as trajectories, with its `fps`, `units`,
    `scale`, `columns` and `format`.
    """
    read = None if tracks is None else _tracks_of(tracks, reading)
    return results.plot_result(result, walls, read)
