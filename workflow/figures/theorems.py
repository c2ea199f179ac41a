"""A figure for each theorem."""

from collections.abc import Callable

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imfg.plot import panels as plot
from workflow.figures.journal import COLUMN, single


def _convexity(axes: Axes, data: xr.Dataset) -> None:
    axes.plot(data["share"], data["gap"].T, color=plot.BLUE, alpha=0.6, linewidth=0.7)
    smallest = float(data["smallest_eigenvalue"].min())
    title = f"smallest Hessian eigenvalue {plot.typeset(smallest, 2)}"
    axes.set(xlabel="position between two feasible flows", ylabel="chord − objective", title=title)


def _derivative(axes: Axes, data: xr.Dataset) -> None:
    for name, color in (("obstacle", plot.BLUE), ("metric", plot.ORANGE)):
        axes.loglog(data["size"], data["error"].sel(unknown=name), "o-", color=color, label=name)
    axes.loglog(data["size"], data["size"] ** 2 / 10, "--", color=plot.GREY, label="second order")
    axes.set(xlabel="step of the central difference", ylabel="error of the implicit derivative")


def _identifiability(axes: Axes, data: xr.Dataset) -> None:
    axes.plot(data["x"], data["start"].T, color="0.8")[0].set_label("starts")
    axes.plot(data["x"], data["found"].T, color=plot.BLUE)[0].set_label("recovered")
    axes.plot(data["x"], data["truth"], "--", color=plot.ORANGE, label="truth")
    spread = float((data["found"] - data["truth"]).std("x").max())
    axes.set(
        xlabel="$x$",
        ylabel="$b$",
        title=f"recovered − truth is constant to {plot.typeset(spread, 1)}",
    )
    low, high = axes.get_ylim()
    axes.set_ylim(top=high + 0.12 * (high - low))  # room for the legend


def _show_bound(axes: Axes, data: xr.Dataset, formula: str) -> None:
    bound = data["bound"]
    axes.plot(bound[bound.dims[0]], bound, "--", color=plot.GREY, label=f"bound {formula}")


def _unrolling(axes: Axes, data: xr.Dataset) -> None:
    axes.semilogy(data["inner_steps"], data["error"], "o-", color=plot.BLUE, label="measured")
    _show_bound(axes, data, r"$(1 - \tau\mu)^K$")
    axes.set(xlabel="inner steps $K$", ylabel="relative error of the hypergradient")


def _rate(axes: Axes, data: xr.Dataset) -> None:
    axes.loglog(data["iterations"], data["mean_square"], color=plot.BLUE, label="measured")
    _show_bound(axes, data, r"$2\,(u(\xi^1) - \inf u)\ /\ \tau_u K$")
    axes.set(xlabel="outer iterations $K$", ylabel="mean squared projected gradient")


def _conditioning(axes: Axes, data: xr.Dataset) -> None:
    density = data["density"]
    axes.loglog(density, data["lower"], "o-", color=plot.BLUE, label="lower level's Hessian")
    axes.loglog(density, data["upper"], "s-", color=plot.ORANGE, label="equilibrium's derivative")
    axes.loglog(density, 1 / density, "--", color=plot.GREY, label="1 / density")
    axes.set(xlabel="smallest density", ylabel="condition number")


_PANELS: dict[str, Callable[[Axes, xr.Dataset], None]] = {
    "convexity": _convexity,
    "derivative": _derivative,
    "identifiability": _identifiability,
    "unrolling": _unrolling,
    "rate": _rate,
    "conditioning": _conditioning,
}


def theorem_figure(name: str, data: xr.Dataset) -> Figure:
    figure, axes = single(COLUMN, 2.4)
    _PANELS[name](axes, data)
    if axes.get_legend_handles_labels()[1]:
        axes.legend(ncols=3 if name == "identifiability" else 1)
    return figure
