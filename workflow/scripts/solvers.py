"""The paper's errors beside AGM's and `auto`'s."""

from workflow.provenance.job import Job, script

import statistics

from workflow.figures.dots import dots
from workflow.figures.writing import write_for_print
from workflow.report.names import readable
from workflow.report.outcomes import Row, outcome
from workflow.report.summaries import ERROR, write_summary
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


def _row(job: Job, case: str, paper: float | None, metrics: dict[str, str]) -> Row:
    """`metrics` has a file for each method."""
    row: Row = {"case": case, "paper": paper}
    failures = []
    for method, path in metrics.items():
        run = outcome(job, path)
        row[method] = run["error"]
        row[f"{method}_seconds"] = run["seconds"]
        if run["failed"]:
            failures.append(f"{method} failed: {run['status']}")
    return row | {"status": "; ".join(failures)}


def _points(rows: list[Row], key: str) -> list[tuple[str, float]]:
    return [(readable("case", row["case"]), row[key]) for row in rows if row[key] is not None]


@script
def main(job: Job) -> None:
    cases = zip(job.settings["paper"], job.input.agm, job.input.auto, strict=True)
    rows = [
        _row(job, case, paper, {"agm": agm, "auto": auto}) for (case, paper), agm, auto in cases
    ]
    write_summary(job, with_failures(_COLUMNS, rows), rows, _preface(rows))
    series = {key: _points(rows, key) for key in ("paper", "agm", "auto")}
    write_for_print(job, lambda: dots(series), job.settings["grids"])
