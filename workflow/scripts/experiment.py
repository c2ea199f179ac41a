"""An experiment's table: a row for each case and variant."""

from workflow.provenance.job import Job, script

from workflow.report.outcomes import outcomes
from workflow.report.tabular import Column, write_table

_COLUMNS = [
    Column("case", "Case"),
    Column("variant", "Variant"),
    Column("error", "Relative error", ".4f"),
    Column("best_error", "Best error", ".4f"),
    Column("objective", "Final objective", ".4e"),
    Column("status", "Status"),
]


@script
def main(job: Job) -> None:
    write_table(job, _COLUMNS, outcomes(job))
