"""A sweep's errors as lines with bands."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imfg.plot import panels as plot
from workflow.figures.journal import COLUMN, PAGE, plain, single
from workflow.report.names import readable
from workflow.report.outcomes import Row, grouped, is_number, shown, spread

_COLOURS = (plot.BLUE, plot.ORANGE, plot.GREEN, "#cc79a7", "#e69f00", "#56b4e9", "black")
_LEAST_TICK_GAP = 0.14  # of the axis; closer values get round ticks instead of their own
_LOGARITHMIC_SPAN = 20  # from this ratio on, a linear axis would crowd the small values
_FAILURE_ROW = 0.045  # of the panel's height, for each line that has failed runs


def _shown(key: str, value: Any, width: int) -> str:
    if is_number(value):
        return plot.typeset(value, 10)
    return plain(readable(key, shown(value)), width)


def _across(keys: list[str], rows: list[Row]) -> str:
    """Returns the key of the horizontal axis: the numeric one with the most values, if any."""
    numeric = [key for key in keys if all(is_number(row[key]) for row in rows)]
    return max(numeric or keys, key=lambda key: len(grouped(rows, [key])))


def _label(keys: list[str], values: tuple[Any, ...]) -> str:
    pairs = zip(keys, values, strict=True)
    return ", ".join(f"{plot.literal(key)} = {_shown(key, value, 30)}" for key, value in pairs)


def _show_line(axes: Axes, places: Any, points: list[Row], colour: str, **look: Any) -> None:
    low, median, high = ([point[key] for point in points] for key in ("low", "median", "high"))
    axes.plot(places, median, color=colour, **look)
    axes.fill_between(places, low, high, color=colour, alpha=0.2, linewidth=0)
    axes.vlines(places, low, high, color=colour, alpha=0.5, linewidth=0.8)


def _mark_failures(axes: Axes, places: list[Any], row: int, colour: str) -> None:
    above = np.full(len(places), 1 + _FAILURE_ROW * row)
    look: Any = {"color": colour, "clip_on": False, "transform": axes.get_xaxis_transform()}
    axes.plot(places, above, "x", markeredgewidth=1.6, **look)


def _scale_across(axes: Axes, key: str, values: list[Any], places: Any) -> None:
    is_numeric = all(map(is_number, values))
    if is_numeric and values[0] > 0 and values[-1] >= _LOGARITHMIC_SPAN * values[0]:
        axes.set_xscale("log")
    gaps = np.diff(np.log(places) if axes.get_xscale() == "log" else places)
    if not is_numeric or np.all(gaps >= _LEAST_TICK_GAP * gaps.sum()):
        axes.set_xticks(places, [_shown(key, value, 14) for value in values])
        axes.set_xticks([], minor=True)


def sweep_lines(title: str, keys: list[str], rows: list[Row]) -> Figure:
    """Draws a line for each setting of the other keys. Crosses above them mark failed runs."""
    across = _across(keys, rows)
    others = [key for key in keys if key != across]
    values = list(dict.fromkeys(row[across] for row in rows))
    is_numeric = all(map(is_number, values))
    if is_numeric:
        values.sort()
    places: Any = values if is_numeric else range(len(values))
    lines = grouped(rows, others)
    is_wide = len(others) > 1 or len(lines) > 4 or (not is_numeric and len(values) > 4)
    figure, axes = single(PAGE if is_wide else COLUMN, max(2.8, 0.4 + 0.15 * len(lines)))

    looks = zip(cycle(_COLOURS), cycle("osD^v"))
    failing = 0  # lines so far
    for (setting, runs), (colour, marker) in zip(lines.items(), looks, strict=False):
        points = [spread([run for run in runs if run[across] == value]) for value in values]
        _show_line(axes, places, points, colour, marker=marker, label=_label(others, setting))
        failed = [place for place, point in zip(places, points, strict=True) if point["failed"]]
        if failed:
            failing += 1
            _mark_failures(axes, failed, failing, colour)
    if failing:
        axes.plot([], [], "x", color=plot.GREY, markeredgewidth=1.6, label="diverged or failed")

    _scale_across(axes, across, values, places)
    errors = [row["error"] for row in rows if not row["failed"]]
    if errors and min(errors) > 0:
        axes.set_yscale("log")
        plot.plain_log_ticks(axes.yaxis)
    axes.set_title(plain(f"Base case: {readable('case', title)}", 45), y=1 + _FAILURE_ROW * failing)
    axes.set(xlabel=plot.literal(across), ylabel="relative error")
    axes.grid(True, alpha=0.25)
    if others or failing:
        is_short = all(len(label) < 25 for label in axes.get_legend_handles_labels()[1])
        side: Any = "outside right center" if is_wide else "outside upper right"
        figure.legend(loc=side, ncols=2 if is_short and not is_wide else 1)
    return figure
