"""A batch of the calibration study's problems is inverted, with a row for each answer."""

from workflow.provenance.job import Job, script

import pandas as pd

from workflow.calibration.catalogue import draw_problem
from workflow.calibration.measures import measured


@script
def main(job: Job) -> None:
    kind = job.settings["kind"]
    rows = []
    for seed in range(*job.settings["seeds"]):
        for row in measured(draw_problem(kind, seed), **job.settings["solver"]):
            rows.append({"kind": kind, "seed": seed, **row})
    job.write_text(job.output.rows, pd.DataFrame(rows).to_csv(index=False))
