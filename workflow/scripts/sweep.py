"""A sweep's runs as a tidy CSV, and their medians and ranges over the seeds."""

from workflow.provenance.job import Job, script

import json
from typing import Any

from workflow.figures.sweeps import sweep_lines
from workflow.figures.writing import write_for_print
from workflow.report.outcomes import grouped, outcomes, shown, spread
from workflow.report.tabular import Column, as_csv, with_failures, write_table

_SPREAD = [
    Column("runs", "Runs", "d"),
    Column("median", "Median error", ".4g"),
    Column("low", "Lowest", ".4g"),
    Column("high", "Highest", ".4g"),
]


def _as_cell(value: Any) -> Any:
    return value if isinstance(value, str | int | float) else json.dumps(value)


@script
def main(job: Job) -> None:
    keys = job.settings["keys"]
    rows = outcomes(job)
    for row in rows:
        row.update(zip(keys, map(_as_cell, row["values"]), strict=True))
    columns = [Column(key, key) for key in (*keys, "error", "seconds", "status")]
    job.write_text(job.output.csv, as_csv(columns, rows))

    settings = [key for key in keys if key != "seed"]
    table = []
    for values, runs in grouped(rows, settings).items():
        row = spread(runs) | dict(zip(settings, map(shown, values), strict=True))
        table.append(row | {"status": row["failed"]})
    columns = with_failures([*(Column(key, key) for key in settings), *_SPREAD], table)
    write_table(job, columns, table, but="csv")
    case = job.settings["case"]
    grids = [(case, grid) for grid in job.settings["grids"]]
    write_for_print(job, lambda: sweep_lines(case, settings or keys, rows), grids)
