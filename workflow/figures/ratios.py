"""Errors as a chart of variants and cases, coloured by their ratio to the first variant's."""

from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from imfg.plot.panels import typeset
from workflow.figures.journal import COLUMN, PAGE, plain, single
from workflow.report.names import readable
from workflow.report.outcomes import Row
from workflow.report.summaries import ERROR, failure_mark

# So many fit a page.
MOST_CASES = 8
MOST_VARIANTS = 35

_REACH = 100  # the ratio at which the colours end
_DARK = 0.6  # of the way there, beyond which only white text can be read


def _text(run: Row) -> str:
    if run["failed"]:
        return f"× {failure_mark(run['status'])}"
    fits_four_decimals = 5e-5 < run["error"] < 1000
    return format(run["error"], ERROR) if fits_four_decimals else typeset(run["error"], 2)


def ratio_chart(runs: list[Row]) -> Figure:
    cases = list(dict.fromkeys(run["case"] for run in runs))
    variants = list(dict.fromkeys(run["variant"] for run in runs))
    cells = {(variants.index(run["variant"]), cases.index(run["case"])): run for run in runs}
    errors = np.full((len(variants), len(cases)), np.nan)
    for cell, run in cells.items():
        errors[cell] = max(run["error"], np.finfo(float).eps)
    ratios = errors / errors[0]
    figure, axes = single(PAGE if len(cases) > 2 else COLUMN, max(0.7 + 0.23 * len(variants), 2.3))
    edges = [np.arange(count + 1) - 0.5 for count in (len(cases), len(variants))]
    look: Any = {"cmap": "RdBu_r", "norm": LogNorm(1 / _REACH, _REACH), "edgecolors": "white"}
    mesh = axes.pcolormesh(*edges, ratios, **look)
    for (row, column), run in cells.items():
        if run["failed"]:
            axes.fill_between(edges[0][column : column + 2], row - 0.47, row + 0.47, fc="black")
        is_dark = run["failed"] or abs(np.log(ratios[row, column])) > _DARK * np.log(_REACH)
        colour = "white" if is_dark else "black"
        axes.text(column, row, _text(run), color=colour, size=8, ha="center", va="center")
    axes.set_xticks(range(len(cases)), [plain(readable("case", case), 12) for case in cases])
    axes.set_yticks(range(len(variants)), [plain(readable("variant", v), 32) for v in variants])
    axes.set(xlim=edges[0][[0, -1]], ylim=edges[1][[-1, 0]], frame_on=False)
    axes.tick_params(length=0, labeltop=True, labelbottom=False)
    label = "relative error ÷ the first row's"
    figure.colorbar(mesh, label=label, extend="both", pad=0.015, fraction=0.04, aspect=25)
    return figure
