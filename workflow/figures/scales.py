"""Colour scales and axes that compared panels share."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from imfg.plot import panels as plot

_CELLS_PER_STRAY = 400  # which allows ten strays on the paper's 64 x 64 cells
_STRAY_REACH = 0.15  # of the other cells' range; a stray lies farther out than this


def robust_range(field: xr.DataArray) -> tuple[float, float]:
    """Returns the least and the greatest value, but for a few cells far from all the others."""
    values = np.sort(field.values[np.isfinite(field.values)])
    strays = values.size // _CELLS_PER_STRAY
    low, high = values[strays], values[-1 - strays]
    reach = _STRAY_REACH * (high - low) or np.inf
    kept = values[(low - reach <= values) & (values <= high + reach)]
    return float(kept[0]), float(kept[-1])


def _has_neighbour(axes: Axes, side: int, group: Iterable[Any]) -> bool:
    def place(panel: Any) -> tuple[int, int]:
        return panel.get_subplotspec().rowspan.start, panel.get_subplotspec().colspan.start

    row, column = place(axes)
    return (row, column + side) in map(place, group)


def _drop_y_labels(axes: Axes) -> None:
    axes.set_ylabel("")
    axes.tick_params(which="both", labelleft=False)


def share_y(group: Sequence[Axes]) -> None:
    """Gives panels that are already drawn one vertical axis, labelled once in each row."""
    for axes in group[1:]:
        axes.sharey(group[0])
    group[0].autoscale(axis="y")
    if group[0].get_yscale() == "log":
        group[0].set_yscale("log")  # drops the ticks that suited one panel's range
        plot.plain_log_ticks(group[0].yaxis)
    for axes in group:
        if _has_neighbour(axes, -1, group):
            _drop_y_labels(axes)


def _pointed_ends(fields: Sequence[xr.DataArray], low: float, high: float) -> str:
    """A colour bar ends in a point where it cuts off cells."""
    is_below = any(field.min() < low for field in fields)
    is_above = any(field.max() > high for field in fields)
    if is_below:
        return "both" if is_above else "min"
    return "max" if is_above else "neither"


def show_maps(
    group: Sequence[Axes],
    fields: Sequence[xr.DataArray],
    label: str,
    signed: bool = False,
    uncut: Sequence[xr.DataArray] = (),
) -> None:
    """Shows the fields on one scale, which holds all of `uncut`."""
    ends = [end for field in fields for end in robust_range(field)]
    ends += [float(end) for field in uncut for end in (field.min(), field.max())]
    reach = max(map(abs, ends)) or 1.0
    low, high = (-reach, reach) if signed or min(ends) == max(ends) else (min(ends), max(ends))
    extend = _pointed_ends(fields, low, high)
    look = {"cmap": "RdBu_r" if signed else "viridis", "vmin": low, "vmax": high}
    for axes, field in zip(group, fields, strict=True):
        image = plot.draw_map(axes, field, **look)
        axes.locator_params(nbins=3, steps=[1, 2, 4, 5, 10])
        if not _has_neighbour(axes, 1, group):
            ticks = MaxNLocator(6, steps=[1, 2, 5, 10])
            plot.add_colour_bar(axes, image, label, extend=extend, extendfrac=0.07, ticks=ticks)
        alike = [
            other
            for other in axes.figure.axes
            if other.images and other.images[0].get_extent()[2:] == image.get_extent()[2:]
        ]
        if _has_neighbour(axes, -1, alike):
            _drop_y_labels(axes)
