"""The calibration study: a row for each problem in the CSV, and their summary in the Markdown."""

from workflow.provenance.job import Job, script

import pandas as pd

from workflow.calibration.summary import by_kind, headline, judged
from workflow.figures.calibration import calibration_figure
from workflow.figures.writing import write_for_print
from workflow.report.tabular import Column, write_table

_COLUMNS = [
    Column("kind", "Right models"),
    Column("problems", "Problems", "d"),
    Column("error", "Median error", ".2g"),
    Column("baseline", "Of the baseline", ".2g"),
    Column("confidently_wrong", "Confidently wrong", "d"),
    Column("coverage", "Within 2 σ", ".1%"),
    Column("width", "Median stated ÷ real error", ".2f"),
    Column("fits", "fits", "d"),
    Column("no_structure", "no_structure", "d"),
    Column("doubted", "does_not_fit", "d"),
    Column("unanswered", "No answer", "d"),
]


@script
def main(job: Job) -> None:
    problems = judged(pd.concat([pd.read_csv(job.checked(path)) for path in job.input.batches]))
    job.write_text(job.output.csv, problems.to_csv(index=False, float_format="%.6g"))
    write_table(job, _COLUMNS, by_kind(problems), headline(problems), but="csv")
    write_for_print(job, lambda: calibration_figure(problems))
