"""The traffic that a map of routes predicts: against the observed one, or before and after."""

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imfg.plot import panels as plot

_WALL = "0.55"


def _show_lengths(axes: Axes, predicted: xr.Dataset) -> None:
    change = predicted["trip_length_change"]
    made = change.dropna("trip").values
    if len(made):
        reach = max(float(abs(made).max()), float(predicted["x"][1] - predicted["x"][0]))
        axes.hist(made, 30, range=(min(made.min(), 0), reach), color=plot.BLUE, log=True)
    title = f"{predicted.attrs['impossible_trips']:,} of {change.size:,} trips cannot be made"
    axes.set(
        title=title, xlabel=plot.with_unit("change in a trip's length", change), ylabel="trips"
    )


def plot_traffic(predicted: xr.Dataset) -> Figure:
    is_changed = bool(predicted.attrs["changed_cells"])
    old, new = (
        predicted["traffic_before" if is_changed else "traffic_observed"],
        predicted["traffic"],
    )
    titles = ("before", "after") if is_changed else ("observed", "predicted")
    is_floor = predicted["wall"] == 0 if "wall" in predicted else True
    top = max(float(old.max()), float(new.max())) or 1.0
    look = {"vmin": 0, "vmax": top, "cmap": colormaps["viridis"].with_extremes(bad=_WALL)}
    with plot.style():
        figure, rows = plot.panels_for(predicted, *((2, 2) if is_changed else (1, 3)))
        first, second, third, *rest = np.ravel(rows)
        plot.show_map(first, old, titles[0], "traffic", **look)
        plot.show_map(second, new.where(is_floor), titles[1], "traffic", **look)
        change = new.copy(data=(new - old).where(is_floor).values)
        plot.show_difference(third, change, f"{titles[1]} − {titles[0]}", "traffic")
        third.set_facecolor(_WALL)
        for axes in rest:
            _show_lengths(axes, predicted)
        plot.show_verdict(figure, predicted.attrs.get("verdict_of_result"), "routes")
    return figure
