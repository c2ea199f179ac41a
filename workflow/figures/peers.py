"""The problems of other papers: for each, the truth and what was recovered."""

import itertools
import math

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imfg.plot import panels as plot
from workflow.figures import journal
from workflow.figures.cases import Case, show_comparisons, show_profile, show_truth

_COLOURS = (plot.BLUE, plot.ORANGE, plot.GREEN)


def _caption(case: Case) -> str:
    return plot.literal(f"{case.labels['variant']}: error {float(case.metrics['error']):.2g}")


def _show_curves(axes: Axes, cases: list[Case], name: str) -> None:
    for case, color in zip(cases, itertools.cycle(_COLOURS)):
        show_profile(axes, case.recovered(name), color=color, label=_caption(case))
    show_truth(axes, cases[0], name)
    axes.legend(fontsize=7)
    journal.entitle(axes, plot.literal(cases[0].labels["title"]))


def _show_maps(row: list[Axes], case: Case, name: str) -> None:
    show_comparisons([[axes] for axes in row], [case], name)
    title = plot.literal(case.labels["title"])
    texts = f"{title}\ntruth", f"recovered\n{_caption(case)}", "difference"
    for axes, text in zip(row, texts, strict=True):
        journal.entitle(axes, text)


def peers_figure(cases: list[Case]) -> Figure:
    """A problem's curves share a panel, and each map has a row."""
    curves: dict[tuple[str, str], list[Case]] = {}
    maps = []
    for case in cases:
        for name in case.field_names:
            if case.result[name].ndim == 2:
                maps.append((case, name))
            else:
                curves.setdefault((case.labels["case"], name), []).append(case)
    counts = [2] * math.ceil(len(curves) / 2) + [3] * len(maps)  # the panels in each row
    figure = Figure((journal.PAGE, 2.1 * max(len(counts), 1)), layout="constrained")
    strips = figure.subfigures(max(len(counts), 1), squeeze=False)[:, 0]
    rows = [list(strip.subplots(1, count)) for strip, count in zip(strips, counts, strict=False)]
    panels = list(itertools.chain(*rows))
    for number, axes in enumerate(panels, 1):
        axes.set_label(f"({number})")
    for axes, ((_, name), rivals) in zip(panels, curves.items(), strict=False):
        _show_curves(axes, rivals, name)
    for row, (case, name) in zip(rows[len(rows) - len(maps) :], maps, strict=True):
        _show_maps(row, case, name)
    for axes in panels:
        axes.set_visible(axes.has_data())
    return figure
