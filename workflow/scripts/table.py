"""A row for each case, with its error and run time. The paper's values stand beside ours."""

from workflow.provenance.job import Job, script

from workflow.report.outcomes import Row, outcome
from workflow.report.tabular import Column, write_table

_NOISE = Column("noise", "γ_n", "g", r"$\gamma_n$")
_SMOOTHING = Column("smoothing", "γ_R", "g", r"$\gamma_\mathcal{R}$")
_ERROR = Column("error", "Relative error", ".4f")
_OF_ANY_CASES = [
    Column("game", "Game"),
    Column("method", "Method"),
    Column("noise", "Noise", "g"),
    _ERROR,
    Column("status", "Status"),
]
_COLUMNS = {
    "table1": [
        Column("height", "γ_b", "g", r"$\gamma_b$"),
        Column("centre_density", "ρ(0, 0, 0.5)", ".4f", r"$\tilde\rho(0, 0, 0.5)$"),
        Column("upper_objective", "Upper objective", ".4f"),
        Column("best_error", "Best error", ".4f"),
        _ERROR,
    ],
    "table2": [Column("observations", "N", "d", "$N$"), _SMOOTHING, _ERROR],
    "table3": [_NOISE, _ERROR],
    "table4": [_NOISE, _SMOOTHING, _ERROR],
}


def _with_the_papers(columns: list[Column], rows: list[Row]) -> list[Column]:
    both = []
    for column in columns:
        both.append(column)
        key = f"paper_{column.key}"
        if any(key in row for row in rows):
            digits = ".0f" if column.key == "seconds" else column.digits
            both.append(Column(key, "Paper", digits))
    return both


@script
def main(job: Job) -> None:
    cases = zip(job.settings["cases"], job.input.metrics, strict=True)
    rows = [outcome(job, metrics) | labels for labels, metrics in cases]
    own = _COLUMNS.get(job.name, _OF_ANY_CASES)
    columns = [Column("case", "Case"), *own, Column("seconds", "Seconds", ".1f")]
    if any(row["unknown"] not in ("obstacle", "metric") for row in rows):
        columns.insert(1, Column("unknown", "Unknown"))
    for key in dict.fromkeys(key for row in rows for key in row if key.startswith("error_of_")):
        columns.append(Column(key, key.replace("_", " ").capitalize(), ".4f"))
    write_table(job, _with_the_papers(columns, rows), rows)
