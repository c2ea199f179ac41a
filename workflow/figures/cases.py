"""One case's files, and the panels that show several cases on shared scales."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import xarray as xr
from matplotlib.axes import Axes

from imfg.api.problem import grid_for, truth_in
from imfg.io.fields import read_fields
from imfg.model.parameter import Parameter
from imfg.model.unknowns import PARAMETERS, parameters_named
from imfg.plot.panels import BLUE, SYMBOLS, axis_label, show_curve
from workflow.figures.journal import entitle, plain
from workflow.figures.scales import share_y, show_maps
from workflow.report.names import readable


def _parameter_of(variable: str) -> Parameter:
    """Only the entries of a 2D metric are not named like their parameter."""
    return PARAMETERS.get(variable, PARAMETERS["metric"])


@dataclass(frozen=True)
class Case:
    labels: dict[str, Any]
    data: xr.Dataset
    result: xr.Dataset
    metrics: xr.Dataset

    @property
    def title(self) -> str:
        return plain(readable("case", self.labels["case"]))

    @property
    def grid(self) -> str:
        return "x".join(str(self.data.sizes[axis]) for axis in "xyt" if axis in self.data.sizes)

    @property
    def field_names(self) -> list[str]:
        dimension = self.labels["dimension"]
        unknowns = parameters_named(self.labels["unknown"])
        return [name for unknown in unknowns for name in unknown.variables(dimension)]

    def _comparable(self, data: xr.Dataset, name: str) -> xr.DataArray:
        """Returns a field as the error takes it: off the walls, and less any free constant."""
        parameter = _parameter_of(name)
        if parameter.is_local:
            field = data[name].where(self.data["wall"] == 0) if "wall" in self.data else data[name]
        else:
            grid = grid_for(self.data, [parameter])
            read = truth_in if data is self.data else read_fields
            values = read(data, [parameter], grid)[name][0]
            field = xr.DataArray(values, parameter.places(grid), parameter.dimensions(grid), name)
        if parameter.gauge and not self.labels["has_known_level"]:
            return field - field.mean()
        return field

    def error_of(self, name: str) -> float:
        own = f"error_of_{_parameter_of(name).name}"
        return float(self.metrics[own if own in self.metrics else "error"])

    def truth(self, name: str) -> xr.DataArray:
        return self._comparable(self.data, name)

    def recovered(self, name: str) -> xr.DataArray:
        return self._comparable(self.result, name)

    def difference(self, name: str) -> xr.DataArray:
        return self.recovered(name) - self.truth(name)


def show_history(axes: Axes, values: xr.DataArray, label: str, **options: Any) -> None:
    show_curve(axes, values, "", label, **options)
    axes.locator_params(axis="x", nbins=3, integer=True, min_n_ticks=1, steps=[1, 2, 3, 5, 10])


def show_errors(group: Sequence[Axes], cases: list[Case]) -> None:
    for axes, case in zip(group, cases, strict=True):
        show_history(axes, case.result["error"], "relative error")
        entitle(axes, f"final error {float(case.metrics['error']):.4f}")
    share_y(group)


def show_profile(axes: Axes, field: xr.DataArray, **look: Any) -> None:
    """A number is a level line."""
    if not field.dims:
        axes.plot([0, 1], [float(field)] * 2, **look)
        axes.set_xticks([])
        return
    places = field[field.dims[0]]
    axes.plot(places, field, **look)
    axes.set_xlabel(axis_label(places))
    axes.locator_params(axis="x", nbins=3, steps=[1, 2, 4, 5, 10])


def show_truth(axes: Axes, case: Case, name: str) -> None:
    show_profile(axes, case.truth(name), ls="--", color="black", linewidth=0.8, label="truth")
    axes.set_ylabel(f"{name.replace('_', ' ')} {SYMBOLS.get(name, '')}".strip())


def show_profiles(group: Sequence[Axes], cases: list[Case], name: str = "metric") -> None:
    for axes, case in zip(group, cases, strict=True):
        show_profile(axes, case.recovered(name), color=BLUE, label="recovered")
        show_truth(axes, case, name)
    share_y(group)


def add_legend(axes: Axes) -> None:
    """Names this panel's lines above the whole figure, where it hides no data."""
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside upper right", ncols=2)


def show_comparisons(grid: Any, cases: list[Case], name: str) -> None:
    """Shows the truths and the results on one colour scale, and their differences on another."""
    truths = [case.truth(name) for case in cases]
    found = [case.recovered(name) for case in cases]
    show_maps([*grid[0], *grid[1]], truths + found, SYMBOLS.get(name, name), uncut=truths)
    show_maps(grid[2], [case.difference(name) for case in cases], "", signed=True)
