"""A first measure of the noise, taken from the data alone."""

import math

import numpy as np
from scipy import special

from imfg.grid import Array

_FEWEST_SAMPLES = 10  # whose median is good to a factor of two
_WHOLE_ORDER = 6  # of the differences along all axes together


def highest_order(cells: tuple[int, ...]) -> int:
    """Return the highest order of differences that leaves enough of one snapshot, or else 0."""
    orders = range(_WHOLE_ORDER // len(cells), 0, -1)
    return next(
        (n for n in orders if np.maximum(np.subtract(cells, n), 0).prod() >= _FEWEST_SAMPLES), 0
    )


def roughness(values: Array, axes: int, order: int) -> float:
    """Return the deviation of what changes from each value to the next, along so many last axes.

    Differences of a high order cancel a smooth signal, and their median passes over its edges.
    """
    for axis in range(-axes, 0):
        values = np.diff(values, order, axis) / math.sqrt(math.comb(2 * order, order))
    values = values[np.isfinite(values) & (values != 0)]
    return float(np.median(abs(values)) / special.ndtri(0.75)) if values.size else math.nan
