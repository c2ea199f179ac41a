"""Errors side by side: a line of dots for each case."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

from matplotlib.figure import Figure

from imfg.plot import panels as plot
from workflow.figures.journal import COLUMN, PAGE, PAGE_HEIGHT, plain, single
from workflow.report.names import readable

Series = Mapping[str, Sequence[tuple[str, float]]]

_LOOKS = {"paper": ("black", "|"), "agm": (plot.ORANGE, "o"), "auto": (plot.BLUE, "D")}
_OTHER_COLOURS = ("C2", "C4", "C5", "C6", "C7", "C8", "C9", "C3")  # with no blue and no orange
_OTHER_MARKERS = "s^v<>P*"
_PAPERS_MARK: Any = {"ms": 9, "mew": 1.1, "zorder": 3}
_OUR_MARK: Any = {"ms": 4, "alpha": 0.7}
_LONGEST_IN_A_COLUMN = 32  # characters
# These heights are in inches.
_MARGINS = 0.85
_LINE = 0.18
_LEAST_LINE = 0.12


def dots(series: Series, kind: str = "method") -> Figure:
    """Each series holds (line, error) pairs. A failed run has NaN, and is marked at the edge."""
    lines = list(dict.fromkeys(line for points in series.values() for line, _ in points))
    is_wide = max(map(len, lines)) > _LONGEST_IN_A_COLUMN or len(series) > 3
    # The lines move closer to stay on the page, until their labels would touch.
    height = max(min(_MARGINS + _LINE * len(lines), PAGE_HEIGHT), _LEAST_LINE * len(lines))
    figure, axes = single(PAGE if is_wide else COLUMN, height)
    other_looks: Any = zip(cycle(_OTHER_COLOURS), cycle(_OTHER_MARKERS))
    cross_width = 0.025 if is_wide else 0.055  # as a share of the panel's
    beside: Any = {"clip_on": False, "transform": axes.get_yaxis_transform()}
    failures: Counter[str] = Counter()
    for name, points in series.items():
        color, marker = _LOOKS.get(name) or next(other_looks)
        errors = [error for _, error in points]
        places = [lines.index(line) for line, _ in points]
        look = _PAPERS_MARK if name == "paper" else _OUR_MARK
        label = plain(readable(kind, name), 30)
        axes.semilogx(errors, places, marker, color=color, label=label, **look)
        for line, error in points:
            if math.isnan(error):
                failures[line] += 1
                edge = 1 + cross_width * failures[line]
                axes.plot(edge, lines.index(line), "X", color=color, ms=6, mew=0, **beside)
    if failures:
        axes.plot([], [], "X", color=plot.GREY, ms=6, mew=0, label="diverged or failed")
    if all(math.isnan(error) for points in series.values() for _, error in points):
        axes.set_xlim(0.01, 1)
    axes.set_yticks(range(len(lines)), [plain(line, 70) for line in lines])
    axes.set(xlabel="relative error", ylim=(len(lines) - 0.5, -0.5))
    plot.plain_log_ticks(axes.xaxis)
    axes.grid(True, alpha=0.25)
    figure.legend(loc="outside upper right", ncols=4, handlelength=0.8, columnspacing=1)
    return figure
