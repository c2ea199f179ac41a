"""Walls and tracks become lines to draw over a map."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from imfg.grid import Array
from imfg.io.walls import shapes_of
from imfg.tracks import Tracks

_MOST_TRACKS = 150  # more would hide the map


def outlines_of(walls: Any) -> list[Array]:
    """Each outline is an array of (x, y) points."""
    import shapely

    lines: list[Any] = []
    for shape in shapes_of(walls):
        lines.extend(shapely.get_rings(shape) if shape.area else [shape])
    return [shapely.get_coordinates(line) for line in lines]


def show_outlines(axes: Axes, outlines: list[Array], colour: str) -> None:
    """They are drawn over a map, whose extent stays as it is."""
    extent = axes.images[0].get_extent()
    for outline in outlines:
        axes.plot(*outline.T, color=colour, linewidth=1.4)
    axes.set(xlim=extent[:2], ylim=extent[2:])


def track_lines(tracks: Tracks) -> Array:
    """The rows are x and y of some of the tracks, with NaN between one track and the next."""
    number = np.cumsum(tracks.is_first)
    stride = max(number[-1] // _MOST_TRACKS, 1)
    rows = np.flatnonzero(number % stride == 0)
    breaks = np.flatnonzero(np.diff(number[rows])) + 1
    return np.insert(tracks.position[::-1, rows], breaks, np.nan, axis=1)
