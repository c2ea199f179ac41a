"""One of the paper's figures, as PNG and PDF."""

import json
from functools import partial
from pathlib import PurePosixPath

from imfg.plot import save, style
from workflow.figures.cases import Case
from workflow.figures.grids import grids
from workflow.figures.paper import LAYOUTS
from workflow.job import Job


def main(job: Job) -> None:
    files = job.read_all()
    cases = [
        Case(labels, *files[3 * index : 3 * index + 3])
        for index, labels in enumerate(job.settings["cases"])
    ]
    with style():
        figure = grids() if job.name == "figure1" else LAYOUTS[job.name](cases)
        for output in job.outputs:
            kind, note = PurePosixPath(output).suffix[1:], json.dumps(job.record(output))
            job.write(output, partial(save, figure, kind=kind, note=note))
