"""The picture of a result."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from imfg.errors import InputError
from imfg.io.cf import OF_ROUTES
from imfg.io.fields import variables_of
from imfg.io.results import maps_of
from imfg.model.unknowns import parameters_named
from imfg.plot import panels as plot
from imfg.plot.outlines import outlines_of, track_lines
from imfg.support.solution import Evidence
from imfg.tracks import Tracks

_UNMEASURED = {
    Evidence.LOWER_BOUND: ("(almost) nobody came: only a lower bound", "0.82", "////"),
    Evidence.NOTHING: ("the data say nothing", "0.93", "xx"),
}


def _show_marks(axes: Axes, marks: xr.DataArray) -> None:
    """Covers the unmeasured cells, so that none of them shows a colour that could be trusted."""
    for mark, (_, color, hatch) in _UNMEASURED.items():
        cells = (marks == mark).transpose(*sorted(marks.dims, key=str, reverse=True))
        if cells.any():
            fine = np.pad(np.kron(cells.values, np.ones((4, 4))), 1)
            left, right, bottom, top = axes.images[0].get_extent()
            x, y = (
                low + (high - low) * (np.arange(count) - 0.5) / (count - 2)
                for low, high, count in ((left, right, fine.shape[1]), (bottom, top, fine.shape[0]))
            )
            cover = axes.contourf(x, y, fine, [0.5, 1.5], colors=[color], hatches=[hatch], zorder=1)
            cover.set(edgecolor="0.6", linewidth=0)


def _show_plane(row: Any, name: str, maps: xr.Dataset, walls: list[Any], tracks: Any) -> None:
    is_shown = ~maps["evidence"].isin(list(_UNMEASURED)) if "evidence" in maps else True
    value = maps[name].where(is_shown)
    low, high = float(value.min()), float(value.max())
    if "uncertainty" in maps:
        # Differences far below the uncertainty must not fill the colour scale.
        margin = max(float(maps["uncertainty"].where(is_shown).median()) - (high - low) / 2, 0)
        low, high = low - margin, high + margin
    if maps[name].attrs.get("long_name") == OF_ROUTES["long_name"]:
        low, high = 0, max(high, 0.5)
    limits = {"vmin": low, "vmax": high} if low < high else {}
    plot.show_map(row[0], value, name.replace("_", " "), plot.SYMBOLS.get(name, name), **limits)
    if "uncertainty" in maps:
        spread, look = (
            maps["uncertainty"].where(is_shown),
            {"cmap": colormaps["magma_r"], "vmin": 0},
        )
        plot.show_map(row[1], spread, "uncertainty (one standard deviation)", "σ", **look)
    for axes in row:
        extent = axes.images[0].get_extent()
        if "evidence" in maps:
            _show_marks(axes, maps["evidence"])
        for outline in walls:
            axes.plot(*outline.T, color=plot.ORANGE, linewidth=1.4)
        axes.set(xlim=extent[:2], ylim=extent[2:])
    if tracks is not None:
        row[-1].plot(*tracks, color=plot.BLUE, linewidth=0.3, alpha=0.6)


def _show_line(axes: Axes, name: str, maps: xr.Dataset) -> None:
    value = maps[name]
    x = maps[value.dims[0]]
    if "uncertainty" in maps:
        value = value.where(~maps["evidence"].isin(list(_UNMEASURED)))
        band = value - 2 * maps["uncertainty"], value + 2 * maps["uncertainty"]
        axes.fill_between(x, *band, color=plot.BLUE, alpha=0.25, linewidth=0, label="± 2 σ")
        for mark, (_, color, hatch) in _UNMEASURED.items():
            for centre in x.values[maps["evidence"] == mark]:
                half = float(x[1] - x[0]) / 2
                look: Any = {"facecolor": color, "edgecolor": "0.6", "hatch": hatch, "linewidth": 0}
                axes.axvspan(centre - half, centre + half, **look)
        axes.legend()
    axes.plot(x, value, color=plot.BLUE)
    label = plot.with_unit(plot.SYMBOLS.get(name, name), value)
    axes.set(title=name.replace("_", " "), xlabel=plot.axis_label(x), ylabel=label)


def _show_number(axes: Axes, name: str, maps: xr.Dataset) -> None:
    value, spread = float(maps[name]), float(maps.get("uncertainty", 0))
    axes.errorbar([0], [value], 2 * spread, fmt="o", color=plot.BLUE, capsize=6, label="± 2 σ")
    axes.axhline(0, color=plot.GREY, linewidth=0.6)
    label = plot.with_unit(plot.SYMBOLS.get(name, name), maps[name])
    axes.set(title=f"{name} = {value:.4g} ± {spread:.2g}", xticks=[], ylabel=label)
    axes.legend()


def plot_result(
    result: xr.Dataset, walls: Any = None, tracks: Any = None, **reading: Any
) -> Figure:
    """The figure has a row for each recovered field, with its uncertainty."""
    fields = variables_of(
        parameters_named(result.attrs.get("unknown", "both")), 1 + ("y" in result.dims)
    )
    names = [name for name in fields if name in result]
    if "unknown" not in result.attrs or not names:
        raise InputError("unknown: this attribute is missing, so this is no result of an inversion")
    outlines = [] if walls is None else outlines_of(walls)
    if tracks is not None and not isinstance(tracks, Tracks):
        from imfg.readers.conversion import read_tracks

        tracks = read_tracks(tracks, **reading)
    lines = None if tracks is None else track_lines(tracks)
    every = {name: maps_of(result, name) for name in names}
    is_wide = any(maps[n].ndim == 2 and "uncertainty" in maps for n, maps in every.items())
    with plot.style():
        figure, rows = plot.panels_for(result, len(names), 1 + is_wide)
        for name, row in zip(names, rows, strict=True):
            maps = every[name]
            if maps[name].ndim == 2:
                is_on_floor = "y" in maps.dims
                _show_plane(row, name, maps, outlines * is_on_floor, lines if is_on_floor else None)
                continue
            (_show_line if maps[name].ndim else _show_number)(row[0], name, maps)
            for unused in row[1:]:
                unused.remove()
        key = [
            Patch(facecolor=color, edgecolor="0.6", hatch=hatch, label=label)
            for mark, (label, color, hatch) in _UNMEASURED.items()
            if any(
                "evidence" in maps and (maps["evidence"] == mark).any() for maps in every.values()
            )
        ]
        if key:
            figure.legend(handles=key, loc="outside lower center", ncols=1 + is_wide)
        plot.show_verdict(figure, result.attrs.get("verdict"), result.attrs.get("method"))
    return figure
