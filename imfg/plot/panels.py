"""Every figure is made of these panels."""

import math
import re
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator

from imfg.grid import Array
from imfg.io.cf import OF_ROUTES
from imfg.support.solution import Verdict

# The first three are from the palette of Okabe and Ito, which the colour-blind can tell apart.
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREEN = "#009e73"
GREY = "#555555"
SYMBOLS = {
    "obstacle": "$b$",
    "metric": "$g$",
    "metric_xx": "$g_{xx}$",
    "metric_xy": "$g_{xy}$",
    "metric_yy": "$g_{yy}$",
    "metric_factor": "$c$",
    "terminal_cost": "$h$",
    "interaction": "$f$",
    "kernel": "$K$",
    "diffusion": r"$\nu$",
}
_VERDICTS = {
    Verdict.FITS: ("the game fits the data", GREY),
    Verdict.NO_STRUCTURE: ("the data show no structure", BLUE),
    Verdict.DOES_NOT_FIT: ("the game does not fit the data", ORANGE),
}
_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_ARROWS_PER_SIDE = 12  # more would hide the map
_SHORTEST_ARROW = 0.1  # of the longest; a shorter one would be a speck


def style() -> AbstractContextManager[None]:
    return matplotlib.rc_context(
        {
            "font.size": 9,
            "axes.titlesize": 9.5,
            "legend.fontsize": 8,
            "legend.frameon": False,
            "lines.linewidth": 1.3,
            "figure.constrained_layout.w_pad": 0.1,
            "pdf.fonttype": 42,
            "savefig.dpi": 150,
        }
    )


def literal(text: str) -> str:
    """Matplotlib will not read this text as mathematics."""
    return text.replace("$", r"\$")


def typeset(number: float, digits: int = 6) -> str:
    """A very small or very large number gets a power of ten."""
    if number == 0 or not math.isfinite(number) or 0.01 <= abs(number) < 1e5:
        return f"${float(f'{number:.{digits}g}'):.10g}$"
    factor, power = f"{number:.{digits - 1}e}".split("e")
    times = "" if float(factor) == 1 else rf"{float(factor):.10g}{{\times}}"
    return f"${times}10^{{{int(power)}}}$"


def with_unit(label: str, variable: xr.DataArray) -> str:
    unit = literal(str(variable.attrs.get("units", "")))
    raised = re.sub(r"(?<=[^\W\d_])-?\d+", lambda power: power[0].translate(_RAISED), unit)
    if variable.attrs.get("long_name") == OF_ROUTES["long_name"]:
        return f"{label} (extra m per m)"
    return f"{label} ({raised})" if unit not in ("", "1") else label


def axis_label(coordinate: xr.DataArray) -> str:
    name = str(coordinate.name)
    other = {"density_level": "density", "x_offset": "offset in $x$", "y_offset": "offset in $y$"}
    return with_unit(other.get(name, f"${name[0]}$"), coordinate)


def panels(rows: int, columns: int, width: float = 3.3, height: float = 2.5) -> tuple[Figure, Any]:
    figure = Figure((width * columns, height * rows), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False)


def panels_for(data: xr.Dataset, rows: int, columns: int) -> tuple[Figure, Any]:
    shape = float(np.ptp(data["y"].values) / np.ptp(data["x"].values)) if "y" in data.dims else 0.75
    height = 0.75 + 2.5 * float(np.clip(shape, 0.4, 1.7)) + 0.6 / rows  # the last is for captions
    return panels(rows, columns, 4.1, height)


def show_verdict(figure: Figure, verdict: Any, method: Any = None) -> None:
    if verdict in _VERDICTS:
        text, color = _VERDICTS[verdict]
        text = text.replace("the game", "the choice of routes") if method == "routes" else text
        figure.suptitle(f"Verdict: {text}", color=color)


def save(figure: Figure, path: Path, kind: str, note: str = "") -> None:
    """The file has no date in it, so that the same figure gives the same bytes."""
    metadata: dict[str, dict[str, Any]] = {
        "png": {"Description": note},
        "pdf": {"Subject": note, "CreationDate": None},
        "svg": {"Description": note, "Date": None},
    }
    figure.savefig(path, format=kind, metadata=metadata[kind])


def draw_map(axes: Axes, field: xr.DataArray, **options: Any) -> AxesImage:
    """The field lies over x, and over either y or time."""
    vertical = next(str(name) for name in field.dims if not str(name).startswith("x"))
    horizontal = next(str(name) for name in field.dims if name != vertical)
    extent = []
    for centres in (field[horizontal].values, field[vertical].values):
        half = (centres[-1] - centres[0]) / max(len(centres) - 1, 1) / 2
        extent += [centres[0] - half, centres[-1] + half]
    options = {"cmap": "viridis", "aspect": "equal" if vertical[0] == "y" else "auto", **options}
    values = field.transpose(vertical, horizontal).values
    image = axes.imshow(values, origin="lower", extent=extent, interpolation="none", **options)  # type: ignore[arg-type]
    axes.set(xlabel=axis_label(field[horizontal]), ylabel=axis_label(field[vertical]))
    return image


def add_colour_bar(axes: Axes, image: AxesImage, label: str, **options: Any) -> None:
    axes.figure.colorbar(image, cax=axes.inset_axes((1.04, 0, 0.05, 1)), label=label, **options)


def show_map(axes: Axes, field: xr.DataArray, title: str, label: str, **options: Any) -> None:
    add_colour_bar(axes, draw_map(axes, field, **options), with_unit(label, field))
    axes.set_title(title)


def show_difference(axes: Axes, field: xr.DataArray, title: str, label: str) -> None:
    """Signed values get a diverging scale, centred on zero."""
    reach = float(abs(field).max()) or 1.0
    show_map(axes, field, title, label, cmap="RdBu_r", vmin=-reach, vmax=reach)


def _at_centres(moment: xr.Dataset, axis: str) -> Array:
    flux = moment[f"flux_{axis}"]
    face = f"{axis}_face"
    if face in flux.dims:
        has_seam = flux.sizes[face] == moment.sizes[axis]
        if has_seam:
            walled = flux.variable.pad({face: (1, 0)}, "wrap").fillna(0)
        else:
            walled = flux.variable.pad({face: (1, 1)}).fillna(0)
        flux = (walled.isel({face: slice(1, None)}) + walled.isel({face: slice(-1)})) / 2
    return flux.transpose(*sorted(flux.dims, key=str, reverse=True)).values


def show_flux(axes: Axes, moment: xr.Dataset, longest: float = 0) -> None:
    """Arrows show one crowd's flux at one time. Equal `longest` gives equal scales."""
    stride = max(max(moment.sizes["x"], moment.sizes["y"]) // _ARROWS_PER_SIDE, 1)
    pick = slice(stride // 2, None, stride)
    north, east = (_at_centres(moment, axis)[pick, pick] for axis in "yx")
    lengths = np.hypot(east, north)
    longest = longest or float(lengths.max()) or 1.0
    east = np.ma.masked_where(lengths < _SHORTEST_ARROW * longest, east)
    x, y = moment["x"].values[pick], moment["y"].values[pick]
    # White shows on dark cells, and the outline on yellow ones.
    look: Any = {"color": "white", "edgecolor": "black", "linewidth": 0.35, "width": 0.013}
    look |= {"headwidth": 3, "headlength": 3, "headaxislength": 2.8, "pivot": "middle"}
    axes.quiver(x, y, east, north, scale=10 * longest, **look)


def show_curve(axes: Axes, values: xr.DataArray, title: str, ylabel: str, **options: Any) -> None:
    """A history is drawn on a logarithmic scale."""
    axes.semilogy(values[values.dims[0]], values, **{"color": BLUE, **options})
    axes.set(title=title, xlabel="iteration", ylabel=ylabel)
    axes.grid(True, alpha=0.25)
    plain_log_ticks(axes.yaxis)


def plain_log_ticks(axis: Axis) -> None:
    """A logarithmic axis that spans few powers of ten gets round numbers for ticks."""
    low, high = axis.get_view_interval()
    if high < 100 * low:
        is_narrow = high < 5 * low
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10]) if is_narrow else LogLocator(subs=(1, 2, 5))
        axis.set_major_locator(ticks)
        axis.set_major_formatter((lambda x, _: typeset(x)) if low < 1e-3 else "{x:g}")
        axis.set_minor_locator(NullLocator())
