"""Figures 2 to 8, with the paper's panels in the paper's order."""

from collections.abc import Callable, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imfg.plot import panels as plot
from workflow.figures.cases import (
    Case,
    add_legend,
    show_comparisons,
    show_errors,
    show_history,
    show_profiles,
)
from workflow.figures.journal import entitle, in_columns, in_rows
from workflow.figures.scales import share_y, show_maps

# These are the heights of a row, in inches.
_MAP = 1.9
_CURVE = 1.6
_SYMBOLS = {
    "height": r"\gamma_b",
    "noise": r"\gamma_n",
    "smoothing": r"\gamma_R",
    "observations": "N",
}


def _entitle_by(row: Sequence[Axes], cases: list[Case], *keys: str) -> None:
    """Entitles by these settings, or by name where they do not tell a case from the others."""
    settings = [[case.labels[key] for key in keys] for case in cases]
    for axes, case, values in zip(row, cases, settings, strict=True):
        if None in values or settings.count(values) > 1:
            entitle(axes, case.title)
        else:
            stated = (f"${_SYMBOLS[key]}$ = {plot.typeset(case.labels[key])}" for key in keys)
            entitle(axes, ", ".join(stated))


def _show_snapshots(row: Sequence[Axes], cases: list[Case]) -> None:
    densities = []
    fluxes = []
    for case in cases:
        half = case.data.sizes["t"] // 2
        moment = case.data.isel(observation=0, t=half - 1, t_mid=slice(half - 1, half + 1))
        densities.append(moment["density"])
        fluxes.append(moment[["flux_x", "flux_y"]].mean("t_mid"))
    show_maps(row, densities, r"density $\tilde\rho$")
    longest = max(float(abs(part).max()) for flux in fluxes for part in flux.values())
    for axes, flux in zip(row, fluxes, strict=True):
        plot.show_flux(axes, flux, longest)


def convergence(cases: list[Case]) -> Figure:
    figure, (data, best, objectives, errors) = in_columns([_MAP] * 4, len(cases))
    _show_snapshots(data, cases)
    _entitle_by(data, cases, "height")
    # The heights differ twentyfold, so only as shares of their truths can they have one scale.
    shares = [
        case.result["obstacle_best"] / (float(case.truth("obstacle").max()) or 1) for case in cases
    ]
    show_maps(best, shares, r"$b\ /\ \max\,\tilde b$")
    for case, above, axes in zip(cases, best, objectives, strict=True):
        entitle(above, f"best error {float(case.metrics['best_error']):.4f}")
        show_history(axes, case.result["misfit"], "upper objective")
        axes.lines[-1].set_label("AGM's iterate")
        if "cold_misfit" in case.metrics:
            cold = case.metrics["cold_misfit"]
            axes.plot(cold["snapshot"], cold, ".-", color=plot.ORANGE, label="cold solve")
        entitle(axes, "")
    share_y(objectives)
    max(objectives, key=lambda axes: len(axes.lines)).legend(loc="lower right")
    show_errors(errors, cases)
    return figure


def several_observations(cases: list[Case]) -> Figure:
    figure, (profiles, errors) = in_columns([_CURVE + 0.1] * 2, len(cases))
    show_profiles(profiles, cases)
    _entitle_by(profiles, cases, "observations", "smoothing")
    add_legend(profiles[0])
    show_errors(errors, cases)
    return figure


def noisy_obstacle(cases: list[Case]) -> Figure:
    figure, (found, differences, errors) = in_columns([_MAP] * 3, len(cases))
    show_maps(found, [case.recovered("obstacle") for case in cases], "recovered $b$")
    fields = [case.difference("obstacle") for case in cases]
    show_maps(differences, fields, "recovered − truth", signed=True)
    for row in (found, differences):
        _entitle_by(row, cases, "noise")
    show_errors(errors, cases)
    return figure


def noisy_metric(cases: list[Case]) -> Figure:
    figure, (densities, fluxes, profiles, errors) = in_columns([_CURVE] * 4, len(cases))
    data = [case.data.isel(observation=0) for case in cases]
    show_maps(densities, [one["density"] for one in data], r"density $\tilde\rho$")
    show_maps(fluxes, [one["flux_x"] for one in data], r"flux $\tilde m$", signed=True)
    show_profiles(profiles, cases)
    for row, key in ((densities, "noise"), (fluxes, "noise"), (profiles, "smoothing")):
        _entitle_by(row, cases, key)
    profiles[0].legend(loc="lower right")
    show_errors(errors, cases)
    return figure


def other_obstacles(cases: list[Case]) -> Figure:
    figure, grid = in_rows(4, len(cases), 1.7)
    show_comparisons(grid, cases, "obstacle")
    for case, row in zip(cases, grid.T, strict=True):
        for axes, title in zip(row, (case.title, "recovered", "recovered − truth"), strict=False):
            entitle(axes, title)
    show_errors(grid[3], cases)
    return figure


def other_metrics(cases: list[Case]) -> Figure:
    figure, (profiles, errors) = in_rows(2, len(cases), 1.9)
    for case, axes in zip(cases, profiles, strict=True):
        show_profiles([axes], [case])
        entitle(axes, case.title)
    add_legend(profiles[0])
    show_errors(errors, cases)
    return figure


def matrix_metric(cases: list[Case]) -> Figure:
    names = ("metric_xx", "metric_xy", "metric_yy")
    lines = [(case, name) for case in cases for name in names]
    figure, grid = in_rows(3, len(lines), 2.25)
    for (case, name), row in zip(lines, grid.T, strict=True):
        symbol = plot.SYMBOLS[name]
        truth = case.truth(name)
        show_maps(row[:2], [truth, case.recovered(name)], "", uncut=[truth])
        entitle(row[0], f"true {symbol}")
        entitle(row[1], f"recovered {symbol}" if len(cases) == 1 else case.title)
        entitle(row[2], "recovered − truth")
    show_maps(grid[2], [case.difference(name) for case, name in lines], "", signed=True)
    return figure


# Each layout, with the dimension and the unknown of the AGM runs that it can show.
_LAYOUTS: dict[str, tuple[Callable[[list[Case]], Figure], int, str]] = {
    "figure2": (convergence, 2, "obstacle"),
    "figure3": (several_observations, 1, "metric"),
    "figure4": (noisy_obstacle, 2, "obstacle"),
    "figure5": (noisy_metric, 1, "metric"),
    "figure6": (other_obstacles, 2, "obstacle"),
    "figure7": (other_metrics, 1, "metric"),
    "figure8": (matrix_metric, 2, "metric"),
}


def paper_layout(name: str, cases: list[Case]) -> Callable[[list[Case]], Figure] | None:
    """Returns the paper's layout for the figure of this name, if that can show these cases."""
    if name not in _LAYOUTS:
        return None
    layout, dimension, unknown = _LAYOUTS[name]
    kinds = {
        tuple(case.labels[key] for key in ("method", "dimension", "unknown")) for case in cases
    }
    return layout if kinds == {("agm", dimension, unknown)} else None
