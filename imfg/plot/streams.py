"""A stream's prediction is drawn against what was observed, or before and after a change."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imfg.plot import panels as plot
from imfg.plot.outlines import outlines_of, show_outlines

_WALL = "0.55"
_BINS = 30
_BEFORE: dict[str, Any] = {"color": plot.GREY, "label": "before"}
_AFTER: dict[str, Any] = {"color": plot.BLUE, "label": "after"}


def _on_floor(predicted: xr.Dataset, name: str) -> xr.DataArray:
    return predicted[name].where(predicted["wall"] == 0) if "wall" in predicted else predicted[name]


def _show_pair(row: Any, fields: dict[str, xr.DataArray], label: str, colours: str) -> None:
    """The two maps, which are keyed by their titles, share a scale."""
    top = max(float(field.max()) for field in fields.values()) or 1.0
    look = {"vmin": 0, "vmax": top, "cmap": colormaps[colours].with_extremes(bad=_WALL)}
    for axes, (title, field) in zip(row, fields.items(), strict=False):
        plot.show_map(axes, field, title, label, **look)


def _show_emptying(axes: Axes, predicted: xr.Dataset) -> None:
    still_there = 100 * (1 - predicted["share"])
    axes.plot(predicted["leaving_time_before"], still_there, **_BEFORE)
    axes.plot(predicted["leaving_time"], still_there, **_AFTER)
    low, high = predicted.attrs["clearance_time_range"]
    axes.plot([low, high], [0, 0], "|-", color=plot.ORANGE, label="range of the end")
    title = f"all have left after {predicted.attrs['clearance_time']:.0f} s"
    axes.set(title=title, xlabel="time from the start (s)", ylabel="people yet to leave (%)")
    axes.legend()


def _show_durations(axes: Axes, predicted: xr.Dataset) -> None:
    before = predicted["trip_duration_before"].dropna("trip").values
    after = predicted["trip_duration"].dropna("trip").values
    bins = np.histogram_bin_edges(np.concatenate([[0], before, after]), _BINS).tolist()
    axes.hist(before, bins, histtype="step", **_BEFORE)
    axes.hist(after, bins, histtype="step", **_AFTER)
    title = f"{predicted.attrs['impossible_trips']:,} of {predicted.sizes['trip']:,} trips are lost"
    axes.set(title=title, xlabel="duration of a trip (s)", ylabel="trips")
    axes.legend()


def _show_traffic_change(row: Any, predicted: xr.Dataset, name: str, titles: list[str]) -> None:
    old, new = predicted[name], _on_floor(predicted, "traffic")
    _show_pair(row, dict(zip(titles, (old, new), strict=True)), "traffic", "viridis")
    change = new.copy(data=(new - old).values)
    plot.show_difference(row[2], change, f"{titles[1]} − {titles[0]}", "traffic")
    row[2].set_facecolor(_WALL)


def _plot_what_if(predicted: xr.Dataset) -> Figure:
    figure, (queues, traffic) = plot.panels_for(predicted, 2, 3)
    times = {"before": predicted["queue_time_before"], "after": predicted["queue_time"]}
    _show_pair(queues, times, "time for which a queue stands", "YlOrRd")
    _show_emptying(queues[2], predicted)
    routes = {
        "routes before": predicted["traffic_before"],
        "routes after": predicted["traffic"],
    }
    _show_pair(traffic, routes, "traffic, if nobody queued", "Blues")
    _show_durations(traffic[2], predicted)
    for column, name in enumerate(("floor_before", "floor")):
        for axes in (queues[column], traffic[column]):
            show_outlines(axes, outlines_of(predicted.attrs[name]), "black")
    return figure


def plot_stream(predicted: xr.Dataset) -> Figure:
    """A what-if shows where the queue stands and how the floor empties. A fit shows the traffic."""
    is_changed = predicted.attrs["changed_cells"] or predicted.attrs.get("demand", 1) != 1
    with plot.style():
        if is_changed and "queue_time" in predicted:
            return _plot_what_if(predicted)
        figure, (row,) = plot.panels_for(predicted, 1, 3)
        if is_changed:  # a stored prediction may hold no queues
            _show_traffic_change(row, predicted, "traffic_before", ["before", "after"])
        else:
            _show_traffic_change(row, predicted, "traffic_observed", ["observed", "predicted"])
        plot.show_verdict(figure, predicted.attrs.get("verdict_of_result"), "routes")
    return figure
