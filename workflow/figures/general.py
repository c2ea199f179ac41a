"""A figure for any cases: a row for each, whatever its method, dimension and unknown."""

from typing import Any

from matplotlib.figure import Figure

from imfg.plot import panels as plot
from workflow.figures.cases import (
    Case,
    add_legend,
    show_comparisons,
    show_history,
    show_profile,
    show_profiles,
)
from workflow.figures.journal import entitle, in_rows, plain
from workflow.figures.scales import share_y
from workflow.report.names import readable

_MOST_MARKERS = 30  # that stand apart on a panel's curve


def _show_lines(grid: Any, cases: list[Case], name: str) -> None:
    show_profiles(grid[0], cases, name)
    for axes, case in zip(grid[1], cases, strict=True):
        axes.axhline(0, color=plot.GREY, linewidth=0.6)
        show_profile(axes, case.difference(name), color=plot.BLUE)
        axes.set_ylabel("recovered − truth")
    share_y(grid[1])


def any_cases(cases: list[Case]) -> Figure:
    """Shows the truth, the result, their difference and the misfit. A game's cases share scales."""
    lines = [(case, name) for case in cases for name in case.field_names]
    has_maps = any(case.result[name].ndim == 2 for case, name in lines)
    has_history = any("misfit" in case.result for case in cases)
    # A map's truth needs a panel of its own, where a curve's lies behind the result.
    kinds = ["found", "difference"]
    if has_maps:
        kinds.insert(0, "truth")
    if has_history:
        kinds.append("history")
    height = 2.3 if has_maps and not has_history else 1.9  # inches; three maps across are larger
    figure, grid = in_rows(len(kinds), len(lines), height)
    found = grid[kinds.index("found")]
    differences = grid[kinds.index("difference")]
    keys = [(case.labels["game"], name) for case, name in lines]
    for game, name in dict.fromkeys(keys):
        rows = [row for row, key in enumerate(keys) if key == (game, name)]
        rivals = [lines[row][0] for row in rows]
        if rivals[0].result[name].ndim == 2:
            show_comparisons(grid[:, rows], rivals, name)
        else:
            _show_lines([found[rows], differences[rows]], rivals, name)
    for row, (case, name) in enumerate(lines):
        method = readable("method", case.labels["method"])
        entitle(found[row], f"{case.title}\n{plain(method)}")
        entitle(differences[row], f"difference\nerror {case.error_of(name):.4f}")
        if case.result[name].ndim == 2:
            entitle(grid[0, row], "truth")
        elif not figure.legends:
            add_legend(found[row])
        if "misfit" in case.result and name == case.field_names[0]:
            misfit = case.result["misfit"]
            marker = "o" if misfit.size < _MOST_MARKERS else ""
            show_history(grid[-1, row], misfit, "the method's misfit", marker=marker)
            entitle(grid[-1, row], "history")
    for axes in grid.flat:
        axes.set_visible(axes.has_data())
    return figure
