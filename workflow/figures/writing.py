"""Drawing and writing a job's figure."""

import json
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from functools import partial

import matplotlib
from matplotlib.figure import Figure

from imfg.plot import panels as plot
from workflow.figures import journal
from workflow.provenance.job import Job


def write_figure(
    job: Job,
    draw: Callable[[], Figure],
    style: Callable[[], AbstractContextManager[None]] = plot.style,
) -> None:
    """Writes the job's outputs named png and pdf, with the job's record inside."""
    # The user's own matplotlibrc must not restyle the figure.
    matplotlib.rcdefaults()
    with style():
        figure = draw()
        for kind in ("png", "pdf"):
            path = job.output[kind]
            note = json.dumps(job.record(path))
            job.write(path, partial(plot.save, figure, kind=kind, note=note))


def write_for_print(
    job: Job, draw: Callable[[], Figure], runs: Iterable[Sequence[str]] = ()
) -> None:
    """Writes a figure in the journal's style. Each of `runs` is a case and its grid."""

    def noted() -> Figure:
        figure = draw()
        journal.note_grids(figure, runs)
        return figure

    write_figure(job, noted, journal.style)
