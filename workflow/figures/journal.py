"""A journal's page: its widths, its type, its panel letters, and the note of a figure's grid."""

import math
import textwrap
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from string import ascii_lowercase
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from imfg.plot import panels as plot

# A journal with two columns has about these sizes, in inches.
COLUMN = 3.4
PAGE = 7.0
PAGE_HEIGHT = 9.0

_NOTE_LETTERS = 21  # in an inch, at the size of the note on the grid
_PANELS_ACROSS = 4
_LEAST_ROW = 1.2  # inches; rather than go below it, a figure of very many cases outgrows the page
_STYLE: Any = {
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "mathtext.fontset": "stix",
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "axes.titlepad": 4,
    "axes.labelpad": 2,
    "axes.linewidth": 0.6,
    "axes.formatter.use_mathtext": True,
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 3.5,
    "legend.handlelength": 1.5,
    "legend.handletextpad": 0.5,
    "legend.columnspacing": 1.2,
    "legend.labelspacing": 0.25,
    "legend.borderaxespad": 0.2,
    "figure.constrained_layout.w_pad": 0.03,
    "figure.constrained_layout.h_pad": 0.03,
    "savefig.dpi": 200,
} | {
    f"{axis}tick.{key}": value
    for axis in "xy"
    for key, value in {"labelsize": 8, "major.size": 2.5, "major.pad": 2, "minor.size": 1.4}.items()
}


@contextmanager
def style() -> Iterator[None]:
    with plot.style(), matplotlib.rc_context(_STYLE):
        yield


def single(width: float, height: float) -> tuple[Figure, Axes]:
    figure, ((axes,),) = plot.panels(1, 1, width, height)
    return figure, axes


def _lettered(width: float, heights: Sequence[float], places: Any) -> tuple[Figure, Any]:
    """`places` has the row and column of each kind's panel of each item.

    The letter tells the kind and the number the item, so a caption is true of any selection.
    """
    height = max(min(sum(heights), PAGE_HEIGHT), _LEAST_ROW * len(heights))
    figure = Figure((width, height), layout="constrained")
    cells = figure.add_gridspec(*np.max(places, axis=(0, 1)) + 1, height_ratios=heights)
    grid = np.empty(np.shape(places)[:2], object)
    for kind, item in np.ndindex(grid.shape):
        letter = f"({ascii_lowercase[kind]}{item + 1 if grid.shape[1] > 1 else ''})"
        grid[kind, item] = figure.add_subplot(cells[places[kind][item]], label=letter)
    return figure, grid


def in_columns(heights: Sequence[float], count: int) -> tuple[Figure, Any]:
    """Makes a row of each height, and a column for each item. Further columns go below."""
    kinds = len(heights)
    across = _PANELS_ACROSS
    places = [
        [(item // across * kinds + kind, item % across) for item in range(count)]
        for kind in range(kinds)
    ]
    width = PAGE if count > 2 else COLUMN
    return _lettered(width, list(heights) * math.ceil(count / across), places)


def in_rows(kinds: int, count: int, height: float) -> tuple[Figure, Any]:
    """Puts each item's panels side by side, and as many items in a row as fit."""
    across = min(_PANELS_ACROSS // kinds, count)
    places = [
        [(item // across, item % across * kinds + kind) for item in range(count)]
        for kind in range(kinds)
    ]
    width = PAGE if across * kinds > 2 else COLUMN
    return _lettered(width, [height] * math.ceil(count / across), places)


def entitle(axes: Axes, title: str) -> None:
    axes.set_title(f"{axes.get_label()} {title}", linespacing=1)


def plain(text: str, width: int = 16) -> str:
    """Returns a user's text in lines of at most this many characters, broken at commas first."""
    clauses = text.split(", ") if len(text) > width else [text]
    return plot.literal(",\n".join(textwrap.fill(clause, width) for clause in clauses))


def _papers_grid(case: str, grid: str) -> str:
    """The paper has 64 cells a side and 16 steps, but 32 in its Figure 6."""
    dimension = grid.count("x")
    steps = "32" if case in ("ring", "clover") else "16"
    return "x".join([*["64"] * dimension, steps])


def note_grids(figure: Figure, runs: Iterable[Sequence[str]]) -> None:
    """Notes the grids that are not the paper's. A run is a case and a grid such as 64x64x16."""
    grids = [(grid, grid == _papers_grid(case, grid)) for case, grid in runs]
    if others := dict.fromkeys(grid for grid, is_papers in grids if not is_papers):
        start = "Partly run" if any(is_papers for _, is_papers in grids) else "Run"
        sizes = ", ".join(others).replace("x", "×")
        note = f"{start} on {sizes} (cells × steps), not on the paper's grid"
        lines = textwrap.fill(note, int(_NOTE_LETTERS * figure.get_figwidth()))
        figure.supxlabel(lines, x=0.995, ha="right", fontsize=7, color=plot.GREY)
