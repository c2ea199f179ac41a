"""A study's table: the config's names in the CSV, and a reader's in the Markdown."""

import math

from workflow.provenance.job import Job
from workflow.report.names import readable
from workflow.report.outcomes import Row
from workflow.report.tabular import Column, as_csv, write_table

ERROR = ".4f"  # the digits of a column of errors, in which NaN is a run that failed


def failure_mark(status: str) -> str:
    return "diverged" if "diverged" in status else "failed"


def _cell(column: Column, row: Row) -> str:
    value = row.get(column.key)
    if isinstance(value, float) and math.isnan(value):
        return failure_mark(row["status"]) if column.digits == ERROR else ""
    if value is None:
        return ""
    return readable(column.key, format(value, column.digits))


def write_summary(job: Job, columns: list[Column], rows: list[Row], preface: str) -> None:
    job.write_text(job.output.csv, as_csv(columns, rows))
    cells = [{column.key: _cell(column, row) for column in columns} for row in rows]
    # Any format keeps a column aligned to the right.
    as_text = [column._replace(digits=column.digits and "s") for column in columns]
    write_table(job, as_text, cells, preface, but="csv")
