"""Clouds of points are drawn from densities, compared, and interpolated by optimal transport."""

from typing import NamedTuple

import numpy as np
import ot
import xarray as xr

from imfg.grid import Array

_GOLDEN_RATIO = (1 + 5**0.5) / 2
_PIVOTS = 10**8  # POT's default limit stops short of the optimum for thousands of points.


class Cloud(NamedTuple):
    points: Array  # (point, x and y)
    weights: Array

    @classmethod
    def of(cls, points: Array) -> "Cloud":
        """All points weigh the same."""
        return cls(points, np.full(len(points), 1 / len(points)))


def _quantiles(masses: Array, shares: Array) -> Array:
    """Each share gets its place in cells, if each cell's mass is spread evenly."""
    totals = np.append(0, np.cumsum(masses))
    return np.interp(shares * totals[-1], totals, np.arange(len(totals)))


def _placed(density: xr.DataArray, uniform: Array) -> Cloud:
    """Points of the unit square are carried to the density: first along y, and then in each row."""
    masses = density.transpose("y", "x").values.clip(0)
    in_rows = _quantiles(masses.sum(axis=1), uniform[:, 1])
    rows = np.minimum(in_rows.astype(int), len(masses) - 1)
    in_columns = np.empty(len(uniform))
    for row in np.unique(rows):
        in_columns[rows == row] = _quantiles(masses[row], uniform[rows == row, 0])
    places = []
    for axis, in_cells in (("x", in_columns), ("y", in_rows)):
        first, second = density[axis].values[:2]
        places.append(first + (in_cells - 0.5) * (second - first))
    return Cloud.of(np.column_stack(places))


def sampled(density: xr.DataArray, count: int, random: np.random.Generator) -> Cloud:
    """The points are independent draws."""
    return _placed(density, random.random((count, 2)))


def quantized(density: xr.DataArray, count: int) -> Cloud:
    """The points of a Fibonacci lattice stand for the density far better than draws do.

    All densities share the lattice, so its error cancels in the distance between two close ones.
    """
    index = np.arange(count) + 0.5
    return _placed(density, np.column_stack([index / _GOLDEN_RATIO % 1, index / count]))


def distance(one: Cloud, other: Cloud) -> float:
    """This is the Wasserstein distance W₂."""
    costs = ot.dist(one.points, other.points)
    return float(np.sqrt(ot.emd2(one.weights, other.weights, costs, numItermax=_PIVOTS)))


def transported(before: Cloud, after: Cloud, share: float) -> Cloud:
    """The optimal transport from one cloud to the other is stopped at a share of the way."""
    costs = ot.dist(before.points, after.points)
    plan = ot.emd(before.weights, after.weights, costs, numItermax=_PIVOTS)
    sources, sinks = np.nonzero(plan)
    points = (1 - share) * before.points[sources] + share * after.points[sinks]
    return Cloud(points, plan[sources, sinks])
