"""One theorem's measurement and figure."""

from workflow.provenance.job import Job, script

from workflow.figures.theorems import theorem_figure
from workflow.figures.writing import write_for_print
from workflow.stages.theorems import THEOREMS


@script
def main(job: Job) -> None:
    data = THEOREMS[job.name]()
    job.write_dataset(job.output.nc, data)
    write_for_print(job, lambda: theorem_figure(job.name, data))
