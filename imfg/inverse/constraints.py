"""What a user knows beforehand: where to start, bounds, and cells of known value."""

from typing import Any

import numpy as np

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.inverse.unknowns import Unknown, as_field
from imfg.settings import Settings

_START_STREAM = 1  # keeps a random start independent of noise drawn with the same seed


def starting_value(unknown: Unknown, settings: Settings) -> Array:
    start = settings["start"]
    if start is None:
        return unknown.neutral()
    if isinstance(start, str):
        if unknown.kind != "obstacle":
            raise InputError("start: only an obstacle can start at random")
        generator = np.random.default_rng([settings["seed"], _START_STREAM])
        return generator.random(unknown.neutral().shape)
    value = as_field(unknown, start, "start")
    if not np.isfinite(value).all():
        raise InputError("start: holds values that are not finite")
    return value


class Constraints:
    def __init__(self, unknown: Unknown, grid: Grid, settings: Settings) -> None:
        self.unknown = unknown
        self.lower, self.upper = settings["bounds"]
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise InputError(f"bounds: {self.lower:g} is not below {self.upper:g}")
        if unknown.kind != "obstacle" and any(b is not None and b <= 0 for b in settings["bounds"]):
            raise InputError("bounds: a metric's eigenvalues must stay positive")
        self.known = _known_values(unknown, grid, settings["known"])
        self.is_known = np.isfinite(self.known)
        # A bound or a known cell fixes the constant that an obstacle is otherwise free to gain.
        self.is_anchored = bool(self.is_known.any()) or settings["bounds"] != [None, None]

    def impose_known(self, value: Array) -> Array:
        return np.where(self.is_known, self.known, value)

    def project(self, value: Array) -> Array:
        value = self.unknown.clip(value, self.lower, self.upper)
        return self.impose_known(value) if self.is_anchored else self.unknown.normalize(value)


def _known_values(unknown: Unknown, grid: Grid, given: Any) -> Array:
    """NaN where nothing is known. A region takes the cells whose centres lie in its ranges."""
    if not isinstance(given, list):
        return as_field(unknown, given, "known")
    known = np.full_like(unknown.neutral(), np.nan)
    positions = dict(zip("xy", grid.mesh(), strict=False))
    for index, region in enumerate(given):
        inside = np.ones(grid.cells, dtype=bool)
        for axis in region.keys() - {"value"}:
            if axis not in positions:
                raise InputError(f"known.{index}: these data have no {axis} axis")
            inside &= (positions[axis] >= region[axis][0]) & (positions[axis] <= region[axis][1])
        if not inside.any():
            raise InputError(f"known.{index}: no cell has its centre in this region")
        known[:, inside] = as_field(unknown, region["value"], f"known.{index}.value")[:, inside]
    return known
