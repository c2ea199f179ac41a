"""Walls and tracks, as lines to draw over a map."""

from typing import Any

import numpy as np

from imfg.io.walls import shapes_of

_MOST_TRACKS = 150


def outlines_of(walls: Any) -> list[Any]:
    import shapely

    lines = [line for p in shapes_of(walls) for line in (shapely.get_rings(p) if p.area else [p])]
    return [shapely.get_coordinates(line) for line in lines]


def track_lines(tracks: Any, **options: Any) -> Any:
    """x and y of some of the tracks, with NaN between them."""
    from imfg.readers.conversion import read_tracks

    read = read_tracks(tracks, **options)
    number = np.cumsum(read.is_first)
    rows = np.flatnonzero(number % max(number[-1] // _MOST_TRACKS, 1) == 0)
    return np.insert(
        read.position[::-1, rows], np.flatnonzero(np.diff(number[rows])) + 1, np.nan, 1
    )
