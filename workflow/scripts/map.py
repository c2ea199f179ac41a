"""The field recovered from a user's file, with its uncertainty."""

from workflow.provenance.job import Job, script

from pathlib import Path

from imfg.api.plots import plot_result
from workflow.figures.writing import write_figure


@script
def main(job: Job) -> None:
    result = job.read(job.input.result)
    options = job.settings["options"]
    walls, tracks = (job.settings[key] and Path(job.settings[key]) for key in ("walls", "tracks"))
    write_figure(job, lambda: plot_result(result, walls, tracks, **options))
