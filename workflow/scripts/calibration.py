"""The calibration study's CSV has a row for each answer, and its Markdown sums them up."""

from workflow.provenance.job import Job, script

import pandas as pd

from workflow.calibration.summary import by_kind, headline, judged
from workflow.calibration.table import COLUMNS
from workflow.figures.calibration import calibration_figure
from workflow.figures.writing import write_for_print
from workflow.report.tabular import write_table


@script
def main(job: Job) -> None:
    batches = [pd.read_csv(job.checked(path)) for path in job.input.batches]
    problems = judged(pd.concat(batches, ignore_index=True))
    job.write_text(job.output.csv, problems.to_csv(index=False, float_format="%.6g"))
    write_table(job, COLUMNS, by_kind(problems), headline(problems), but="csv")
    write_for_print(job, lambda: calibration_figure(problems))
