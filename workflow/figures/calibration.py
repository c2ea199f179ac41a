"""The stated uncertainty is drawn against the real error, and the coverage against its level."""

import math

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imfg.plot import panels as plot
from workflow.calibration.summary import OVERCONFIDENT, SPOILED
from workflow.figures import journal

_LEAST = 1e-4  # Exact recoveries lie far below this, and are drawn at the edge.
_MOST = 30.0


def _show_errors(axes: Axes, problems: pd.DataFrame) -> None:
    is_right = problems["fault"] == "none"
    for model, chosen, color in (("right", is_right, plot.BLUE), ("wrong", ~is_right, plot.ORANGE)):
        for is_doubted, marker, suffix in ((False, "o", ""), (True, "x", ", does not fit")):
            some = problems[chosen & (problems["doubted"] == is_doubted)]
            stated = some["stated"].clip(_LEAST, _MOST)
            error = some["error"].clip(_LEAST, _MOST)
            label = f"{model} model{suffix}"
            axes.loglog(stated, error, marker, color=color, ms=2, alpha=0.5, label=label)
    axes.plot([_LEAST, _MOST], [_LEAST, _MOST], "--", color=plot.GREY)
    corners = [_LEAST, SPOILED / OVERCONFIDENT, _MOST / OVERCONFIDENT]
    axes.fill_between(corners, [SPOILED, SPOILED, _MOST], _MOST, color="0.9", zorder=0)
    axes.text(
        1.5 * _LEAST, _MOST / 1.5, "confidently wrong,\nunless marked ×", va="top", fontsize=8
    )
    axes.set(xlabel="stated uncertainty", ylabel="real error")
    axes.legend(loc="lower right")
    journal.entitle(axes, "Each problem, in standard deviations of its truth")


def _show_coverage(axes: Axes, problems: pd.DataFrame) -> None:
    """Answers that the verdict rejects make no claim, and are left out."""
    trusted = problems[(problems["fault"] == "none") & ~problems["doubted"]]
    columns = [name for name in trusted if name.startswith("within ")]
    nominal = [100 * math.erf(float(name.split()[1]) / math.sqrt(2)) for name in columns]
    axes.plot([0, 100], [0, 100], "--", color=plot.GREY)
    for index, (family, some) in enumerate(trusted.groupby("family", sort=False)):
        dashes = ("-", "--", ":")[index % 3]  # There are more families than colours.
        axes.plot(nominal, 100 * some[columns].mean(), dashes, linewidth=0.9, label=family)
    axes.set(xlabel="nominal level of the band (%)", ylabel="cells inside the band (%)")
    axes.legend(loc="lower right")
    journal.entitle(axes, "Coverage of the answers that were not rejected")


def calibration_figure(problems: pd.DataFrame) -> Figure:
    figure, (row,) = plot.panels(1, 2, journal.PAGE / 2, 3.1)
    for axes, letter in zip(row, "ab", strict=True):
        axes.set_label(f"({letter})")
    _show_errors(row[0], problems)
    _show_coverage(row[1], problems)
    return figure
