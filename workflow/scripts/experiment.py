"""An experiment's table: a row for each case and variant."""

from typing import Any

from workflow.job import Job
from workflow.tabular import Column, write_table

_COLUMNS = [
    Column("case", "Case"),
    Column("variant", "Variant"),
    Column("error", "Relative error", ".4f"),
    Column("best_error", "Best error", ".4f"),
    Column("objective", "Final objective", ".4e"),
    Column("status", "Status"),
]


def rows_of(job: Job) -> list[dict[Any, Any]]:
    return [
        {"case": runs.attrs["case"], **row}
        for runs in job.read_all()
        for row in runs.to_dataframe().to_dict("records")
    ]


def main(job: Job) -> None:
    write_table(job, _COLUMNS, rows_of(job))
