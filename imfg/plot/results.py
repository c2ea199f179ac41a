"""A result is drawn with its uncertainty, and with marks where the data say little."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from imfg.errors import InputError
from imfg.io.cf import OF_ROUTES
from imfg.io.fields import variables_of
from imfg.io.results import maps_of
from imfg.model.unknowns import parameters_named
from imfg.plot import panels as plot
from imfg.plot.outlines import outlines_of, show_outlines, track_lines
from imfg.support.solution import Evidence
from imfg.tracks import Tracks


class _Cover(NamedTuple):
    label: str
    colour: str
    hatch: str


_COVERS = {
    Evidence.LOWER_BOUND: _Cover("(almost) nobody came: only a lower bound", "0.82", "////"),
    Evidence.NOTHING: _Cover("the data say nothing", "0.93", "xx"),
}
_HATCH_COLOUR = "0.6"
_SAMPLES_PER_CELL = 4  # so that a cover's contour keeps the cells' corners
_LEAST_DETOUR = 0.5  # the top of a stream's colour scale, so that a nearly flat map looks flat


def _is_of_stream(field: xr.DataArray) -> bool:
    return field.attrs.get("long_name") == OF_ROUTES["long_name"]


def _cover(axes: Axes, is_covered: xr.DataArray, colour: str, hatch: str) -> None:
    cells = is_covered.transpose(*sorted(is_covered.dims, key=str, reverse=True)).values
    if not cells.any():
        return
    fine = np.pad(np.kron(cells, np.ones((_SAMPLES_PER_CELL, _SAMPLES_PER_CELL))), 1)
    left, right, bottom, top = axes.images[0].get_extent()
    rows, columns = fine.shape
    x = left + (right - left) * (np.arange(columns) - 0.5) / (columns - 2)
    y = bottom + (top - bottom) * (np.arange(rows) - 0.5) / (rows - 2)
    cover = axes.contourf(x, y, fine, [0.5, 1.5], colors=[colour], hatches=[hatch], zorder=1)
    cover.set(edgecolor=_HATCH_COLOUR, linewidth=0)


def _limits(value: xr.DataArray, spread: xr.DataArray | None) -> dict[str, float]:
    low, high = float(value.min()), float(value.max())
    if _is_of_stream(value):
        return {"vmin": 0, "vmax": max(high, _LEAST_DETOUR)}
    if spread is not None:
        # Differences far below the uncertainty must not fill the colour scale.
        margin = max(float(spread.median()) - (high - low) / 2, 0)
        low, high = low - margin, high + margin
    return {"vmin": low, "vmax": high} if low < high else {}


def _show_plane(row: Any, name: str, maps: xr.Dataset) -> None:
    """Unmeasured cells are covered, so that none shows a colour that could be trusted.

    A stream's lower bounds are its real obstacles, and keep their colour under the hatching.
    """
    evidence = maps.get("evidence", xr.full_like(maps[name], Evidence.MEASURED))
    is_measured = ~evidence.isin(list(_COVERS))
    shows_bounds = _is_of_stream(maps[name])
    value = maps[name].where(evidence != Evidence.NOTHING if shows_bounds else is_measured)
    spread = maps["uncertainty"].where(is_measured) if "uncertainty" in maps else None
    symbol = plot.SYMBOLS.get(name, name)
    plot.show_map(row[0], value, name.replace("_", " "), symbol, **_limits(value, spread))
    if spread is not None:
        title = "uncertainty (one standard deviation)"
        plot.show_map(row[1], spread, title, "σ", cmap="magma_r", vmin=0)
    for axes in row:
        extent = axes.images[0].get_extent()
        for mark, cover in _COVERS.items():
            is_clear = shows_bounds and mark == Evidence.LOWER_BOUND and axes is row[0]
            _cover(axes, evidence == mark, "none" if is_clear else cover.colour, cover.hatch)
        axes.set(xlim=extent[:2], ylim=extent[2:])


def _show_line(axes: Axes, name: str, maps: xr.Dataset) -> None:
    value = maps[name]
    x = maps[value.dims[0]]
    if "uncertainty" in maps:
        value = value.where(~maps["evidence"].isin(list(_COVERS)))
        band = value - 2 * maps["uncertainty"], value + 2 * maps["uncertainty"]
        axes.fill_between(x, *band, color=plot.BLUE, alpha=0.25, linewidth=0, label="± 2 σ")
        half = float(x[1] - x[0]) / 2
        for mark, cover in _COVERS.items():
            for centre in x.values[maps["evidence"] == mark]:
                axes.axvspan(centre - half, centre + half, linewidth=0, **_look(cover))
        axes.legend()
    axes.plot(x, value, color=plot.BLUE)
    label = plot.with_unit(plot.SYMBOLS.get(name, name), value)
    axes.set(title=name.replace("_", " "), xlabel=plot.axis_label(x), ylabel=label)


def _show_number(axes: Axes, name: str, maps: xr.Dataset) -> None:
    value = float(maps[name])
    spread = float(maps.get("uncertainty", 0))
    axes.errorbar([0], [value], 2 * spread, fmt="o", color=plot.BLUE, capsize=6, label="± 2 σ")
    axes.axhline(0, color=plot.GREY, linewidth=0.6)
    label = plot.with_unit(plot.SYMBOLS.get(name, name), maps[name])
    axes.set(title=f"{name} = {value:.4g} ± {spread:.2g}", xticks=[], ylabel=label)
    axes.legend()


def _look(cover: _Cover) -> dict[str, Any]:
    return {"facecolor": cover.colour, "edgecolor": _HATCH_COLOUR, "hatch": cover.hatch}


def _key(every: dict[str, xr.Dataset]) -> list[Patch]:
    marks = [maps["evidence"] for maps in every.values() if "evidence" in maps]
    return [
        Patch(label=cover.label, **_look(cover))
        for mark, cover in _COVERS.items()
        if any((evidence == mark).any() for evidence in marks)
    ]


def plot_result(result: xr.Dataset, walls: Any = None, tracks: Tracks | None = None) -> Figure:
    """The figure has a row for each recovered field, with its uncertainty."""
    unknowns = parameters_named(result.attrs.get("unknown", "both"))
    fields = variables_of(unknowns, 2 if "y" in result.dims else 1)
    every = {name: maps_of(result, name) for name in fields if name in result}
    if "unknown" not in result.attrs or not every:
        raise InputError("unknown: this attribute is missing, so this is no result of an inversion")
    outlines = [] if walls is None else outlines_of(walls)
    is_wide = any(maps[name].ndim == 2 and "uncertainty" in maps for name, maps in every.items())
    columns = 2 if is_wide else 1
    with plot.style():
        figure, rows = plot.panels_for(result, len(every), columns)
        for (name, maps), row in zip(every.items(), rows, strict=True):
            if maps[name].ndim == 2:
                _show_plane(row, name, maps)
            else:
                show = _show_line if maps[name].ndim else _show_number
                show(row[0], name, maps)
                for unused in row[1:]:
                    unused.remove()
            if "y" in maps.dims:
                for axes in row:
                    show_outlines(axes, outlines, plot.ORANGE)
                if tracks is not None:
                    row[-1].plot(*track_lines(tracks), color=plot.BLUE, linewidth=0.3, alpha=0.6)
        if key := _key(every):
            figure.legend(handles=key, loc="outside lower center", ncols=columns)
        plot.show_verdict(figure, result.attrs.get("verdict"), result.attrs.get("method"))
    return figure
