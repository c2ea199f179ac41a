"""The problems of other papers, with their authors' figures beside ours."""

from workflow.provenance.job import Job, script

from workflow.figures.cases import Case
from workflow.figures.peers import peers_figure
from workflow.figures.writing import write_for_print
from workflow.report.outcomes import outcomes
from workflow.report.tabular import Column, write_table

_COLUMNS = [
    Column("title", "Problem"),
    Column("variant", "Data"),
    Column("grid", "Grid"),
    Column("error", "Relative error", ".2g"),
    Column("their_error", "Theirs", ".2g"),
    Column("seconds", "Seconds", ".1f"),
    Column("their_seconds", "Theirs", ".0f"),
    Column("their_source", "Theirs were"),
    Column("coverage", "Within 2 σ", ".0%"),
    Column("verdict", "Verdict"),
    Column("status", "Status"),
]
_PREFACE = (
    "Our figures are from this run. Theirs are not: one that is measured comes from a run of the "
    "authors' code on their own data and grid, at the best of four or five weights, and one that "
    "is quoted comes from their README. An empty cell means that there is no such figure."
)


@script
def main(job: Job) -> None:
    rows = outcomes(job)
    cases = []
    files = job.input.observations, job.input.results, job.input.metrics
    for row, *paths in zip(rows, *files, strict=True):
        observation, result, metrics = (job.read(path, failed_too=True) for path in paths)
        row["verdict"] = result.attrs.get("verdict")
        if not row["failed"]:
            cases.append(Case(row, observation, result, metrics))
    write_table(job, _COLUMNS, rows, _PREFACE)
    write_for_print(job, lambda: peers_figure(cases))
