"""Draws each solver's time and memory against the size of the grid."""

from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from benchmarks.timing import Line
from benchmarks.two_bars import Measured, inverted, solved
from imfg.plot import panels as plot

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "growth.png"
_STEPS = 16
_SOLVERS: dict[str, tuple[Callable[[int], Measured], tuple[int, ...]]] = {
    "newton": (lambda n: solved(n, _STEPS), (32, 64, 128, 256)),
    "newton, factor": (lambda n: solved(n, _STEPS, linear_solver="factor"), (32, 64, 96)),
    "fista": (lambda n: solved(n, _STEPS, "fista"), (32, 64, 128)),
    "direct": (lambda n: inverted(n, _STEPS, "direct", 0), (32, 64, 128, 256)),
    "gauss-newton": (lambda n: inverted(n, _STEPS, "auto"), (32, 64, 128)),
    "agm": (lambda n: inverted(n, _STEPS, "agm"), (32, 48, 64)),
}


def measure() -> Iterator[Line]:
    with plot.style():
        figure, ((left, right),) = plot.panels(1, 2, 4.2, 3.2)
        for name, (run, sides) in _SOLVERS.items():
            sizes = _STEPS * np.square(sides)
            runs = [run(side) for side in sides]
            seconds = [one.seconds for one in runs]
            left.loglog(sizes, seconds, "o-")
            right.loglog(sizes, [one.gigabytes for one in runs], "o-", label=name)
            power = np.polyfit(np.log(sizes), np.log(seconds), 1)[0]
            yield (
                f"{name}, {sides[0]} to {sides[-1]} cells a side",
                f"time grows as size^{power:.2f}",
            )
        left.loglog(
            [2**14, 2**20], [0.02, 1.28], ":", color=plot.GREY, label="slope of linear growth"
        )
        for axes, label in ((left, "seconds"), (right, "peak GB, with the interpreter")):
            axes.set(xlabel="cells × time steps", ylabel=label)
            plot.plain_log_ticks(axes.yaxis)
            axes.legend()
        plot.save(figure, PICTURE, "png")
