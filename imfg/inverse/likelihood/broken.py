"""Cells whose sensor is broken: dead, stuck, or reading far too much.

Such a cell stands out alone from its neighbours on every side. So may a pillar of one cell, but to
leave its density out does no harm: the flux and the crowd's mass still tell of it.
"""

from dataclasses import replace

import numpy as np

from imfg.grid import Array, Grid, Mask
from imfg.inverse.problem import InverseProblem

_OUTLYING = 9.0  # times the median second difference, which is six standard deviations of noise


def _second_differences(values: Array, axis: int, wraps: bool) -> Array:
    widths = [(int(other == axis),) * 2 for other in range(values.ndim)]
    return np.diff(np.pad(values, widths, "wrap" if wraps else "reflect"), 2, axis)


def _spikes(values: Array, grid: Grid) -> Mask:
    """Return the cells that have a spike's second differences, (1, −2, 1), along every axis."""
    is_spike = np.ones(grid.cells, bool)
    for axis, wraps in enumerate(grid.wraps):
        bends = _second_differences(values, axis, wraps)
        if not np.isfinite(bends).any():
            return ~is_spike
        is_spike &= abs(bends) > _OUTLYING * np.nanmedian(abs(bends))
        widths = [(int(other == axis),) * 2 for other in range(values.ndim)]
        padded = np.pad(bends, widths, "wrap" if wraps else "reflect")
        for first in (0, 2):
            beside = padded.take(range(first, first + grid.cells[axis]), axis)
            is_spike &= -beside * np.sign(bends) > abs(bends) / 4
    return is_spike


def _mended(end: Array, is_broken: Mask, grid: Grid) -> Array:
    """Return an end that has its neighbours' mean in each broken cell which it shows too."""
    bends = np.mean([_second_differences(end, *axis) for axis in enumerate(grid.wraps)], axis=0)
    return np.where(is_broken & _spikes(end, grid), end + bends / 2, end)


def without_broken_cells(problem: InverseProblem) -> tuple[InverseProblem, int]:
    """Return the problem with no density seen in such cells, and their number."""
    grid = problem.grid
    densities = problem.densities
    counts = np.isfinite(densities).sum(axis=1)
    if problem.is_conserved or problem.is_counted or not counts.any():
        return problem, 0
    means = np.where(counts > 0, np.nansum(densities, axis=1) / np.maximum(counts, 1), np.nan)
    is_broken = np.array([_spikes(mean, grid) for mean in means])
    games, flows = [], []
    for game, flow, own in zip(problem.games, problem.observed, is_broken, strict=True):
        ends = {name: _mended(getattr(game, name), own, grid) for name in ("initial", "target")}
        games.append(replace(game, initial=ends["initial"], target=ends["target"]))
        flows.append(np.where(grid.resting(1.0 * own) > 0, np.nan, flow))
    problem = problem.with_seen_ends(lambda end: np.where(is_broken, np.nan, end))
    return replace(problem, games=games, observed=flows), int(is_broken.sum())
