"""A figure of some cases, as PNG and PDF."""

from workflow.provenance.job import Job, script

from workflow.figures.cases import Case
from workflow.figures.general import any_cases
from workflow.figures.grids import grids
from workflow.figures.paper import paper_layout
from workflow.figures.writing import write_for_print


@script
def main(job: Job) -> None:
    files = job.input.observations, job.input.results, job.input.metrics
    cases = [
        Case(labels, *map(job.read, paths))
        for labels, *paths in zip(job.settings["cases"], *files, strict=True)
    ]
    layout = paper_layout(job.name, cases) or any_cases
    runs = [(case.labels["case"], case.grid) for case in cases]
    # Only the paper's first figure has no cases.
    write_for_print(job, lambda: layout(cases) if cases else grids(), runs)
