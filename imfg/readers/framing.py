"""The region, time window, grid and smoothing for some tracks, where the user gave none."""

import math
from collections.abc import Sequence

import numpy as np

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.support.limits import check_size
from imfg.support.settings import Settings
from imfg.tracks import Tracks

_CELLS = 40  # along the longer side; a hall of 20 m then has cells as wide as a person
_STEPS = 16
_BUSY = 2000  # a stream of more people than this shows finer things
_MOST_REFINED = 1.6  # which gives 64 cells, the most that `routes` fits
_MARGIN = 0.08  # of the longer side, around all positions
_SLENDER = 5.0  # an area more times as long as wide is framed in sections
_MOST_SECTIONS = 4.0
_LEAST_CROWD = 0.2  # of its largest size: a crowd smaller than this is outside the default window
_MOST_MISSED = 0.1  # of the tracks; if more lie outside that window, the whole period is taken
_STRAY = 10.0  # the whole extent may be this many times that of nine tenths of the positions
_SCOTT_SHARE = 0.4  # of Scott's rule, which is meant for one smooth hill and would blur walls


def _crowd_sizes(tracks: Tracks) -> tuple[Array, Array]:
    """These are the times at which the number in view changes, and that number after each."""
    begins, ends = tracks.time[tracks.is_first], tracks.time[tracks.is_last]
    times = np.unique(np.concatenate([begins, ends]))
    begun, ended = (np.searchsorted(np.sort(part), times, "right") for part in (begins, ends))
    return times, (begun - ended).astype(float)


def _window(tracks: Tracks, given: Sequence[float] | None) -> tuple[float, float, float]:
    """This returns the start, the end and the mean number in view."""
    times, sizes = _crowd_sizes(tracks)
    busy = np.flatnonzero(sizes >= _LEAST_CROWD * sizes.max())
    start, end = times[busy[0]], times[busy[-1] + 1]
    is_missed = (tracks.time[tracks.is_last] <= start) | (tracks.time[tracks.is_first] >= end)
    if given or is_missed.mean() > _MOST_MISSED:
        start, end = given or (times[0], times[-1])
    mean = float(sizes[:-1] @ np.diff(np.clip(times, start, end))) / (end - start)
    if not mean > 0:
        span = f"{times[0]:g} to {times[-1]:g} s"
        raise InputError(f"time: nobody is in view in this window; the tracks run from {span}")
    return float(start), float(end), mean


def refuse_strays(position: Array, low: Array, high: Array) -> None:
    sample = position[:, :: max(position.shape[1] // 100_000, 1)]
    usual = np.quantile(sample, [0.05, 0.95], axis=1)
    widest = int(np.argmax(high - low))
    if 0 < _STRAY * np.ptp(usual, axis=0).max() < (high - low)[widest]:
        raise InputError(
            f"{'yx'[widest - len(low)]}: runs from {low[widest]:g} to {high[widest]:g}, but nine "
            f"tenths lie from {usual[0, widest]:.4g} to {usual[1, widest]:.4g}; remove the stray "
            "positions, or give --region"
        )


def _sections(size: Array) -> float:
    """Each gets the usual cells and margin, so that a long street is more than a few cells wide."""
    if size.min() < 1e-3 * size.max() or not size.any():  # a line, or a single spot
        return 1.0
    return float(np.clip(size.max() / size.min() / _SLENDER, 1, _MOST_SECTIONS))


def _refinement(tracks: Tracks, in_view: float) -> float:
    """A closed crowd keeps the usual cells, since its game is far costlier to fit."""
    is_stream = in_view < _LEAST_CROWD * tracks.people
    return float(np.clip((tracks.people / _BUSY) ** 0.25, 1, _MOST_REFINED)) if is_stream else 1.0


def check_counts(options: Settings, dimension: int, has_steps: bool) -> None:
    grids = [dimension + 1] if has_steps else [dimension + 1, dimension]
    for name, counts in (("grid", grids), ("region", [2 * dimension])):
        if options[name] and len(options[name]) not in counts:
            kind = "tracks" if has_steps else "clouds"
            raise InputError(f"{name}: these {kind} are {dimension}D, so give {counts[-1]} numbers")


def framed(tracks: Tracks, options: Settings) -> tuple[Grid, float]:
    """This returns the grid, and the width of the smoothing."""
    grid, region, smoothing = options["grid"], options["region"], options["smoothing"]
    dimension = len(tracks.position)
    check_counts(options, dimension, has_steps=True)
    start, end, crowd = _window(tracks, options["time"])
    low, high = tracks.position.min(axis=1), tracks.position.max(axis=1)
    if region:
        low, high = np.reshape(region, (-1, 2))[::-1].T
    sections = _sections(high - low)
    if not region:
        refuse_strays(tracks.position, low, high)
        margin = _MARGIN * (high - low).max() / sections
        if not margin > 0:
            raise InputError("x: everyone stands on one spot, so there is no region to map")
        low, high = low - margin, high + margin
    size = high - low
    if grid:
        cells = tuple(grid[-2::-1])
        steps = grid[-1]
    else:
        longest = round(_CELLS * max(sections, _refinement(tracks, crowd)))
        cells = tuple(max(round(longest * side / size.max()), 4) for side in size)
        steps = _STEPS
    check_size(cells, steps)
    if smoothing is None:
        spread = min(math.sqrt(tracks.position.var(axis=1).mean()), size.max() / 3)
        smoothing = _SCOTT_SHARE * spread * max(crowd, 1) ** (-1 / (dimension + 4))
    if smoothing > size.max():
        raise InputError(f"smoothing: {smoothing:g} m is wider than the region")
    frame = tuple(map(float, low)), tuple(map(float, size)), end - start, start
    return Grid(cells, steps, *frame), float(smoothing)
