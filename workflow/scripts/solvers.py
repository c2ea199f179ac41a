"""The paper's errors beside AGM's and `auto`'s."""

from workflow.provenance.job import Job, script

import statistics

from workflow.figures.dots import dots
from workflow.figures.names import readable
from workflow.figures.summaries import ERROR, write_summary
from workflow.figures.writing import write_for_print
from workflow.report.outcomes import Row, outcome
from workflow.report.tabular import Column, with_failures

_COLUMNS = [
    Column("case", "Case"),
    Column("paper", "Paper", ERROR),
    Column("agm", "AGM", ERROR),
    Column("auto", "Automatic", ERROR),
    Column("agm_seconds", "AGM, seconds", ".1f"),
    Column("auto_seconds", "Automatic, seconds", ".1f"),
]


def _preface(rows: list[Row]) -> str:
    compared = [row for row in rows if row["paper"]]
    gains = [row["paper"] / row["auto"] for row in compared if row["auto"] > 0]
    if not gains:
        return ""
    return (
        f"The automatic solver's error is below the paper's in "
        f"{sum(gain > 1 for gain in gains)} of {len(compared)} cases, and "
        f"{statistics.geometric_mean(gains):.1f} times smaller in the geometric mean."
    )


@script
def main(job: Job) -> None:
    rows: list[Row] = []
    for (case, paper), *paths in zip(
        job.settings["paper"], job.input.agm, job.input.auto, strict=True
    ):
        row, failures = {"case": case, "paper": paper}, []
        for method, path in zip(("agm", "auto"), paths, strict=True):
            run = outcome(job, path)
            row |= {method: run["error"], f"{method}_seconds": run["seconds"]}
            failures += [f"{method} failed: {run['status']}"] if run["failed"] else []
        rows.append(row | {"status": "; ".join(failures)})
    write_summary(job, with_failures(_COLUMNS, rows), rows, _preface(rows))
    names = ("paper", "agm", "auto")
    series = {
        n: [(readable("case", row["case"]), row[n]) for row in rows if row[n] is not None]
        for n in names
    }
    write_for_print(job, lambda: dots(series), job.settings["grids"])
