"""Some of the calibration study's problems, with a row for each."""

from workflow.provenance.job import Job, script

import pandas as pd

from workflow.calibration.batches import FURTHER_UNKNOWNS
from workflow.calibration.further_unknowns import further_problem
from workflow.calibration.measures import measured
from workflow.calibration.problems import Problem, random_problem


def _problem(seed: int, kind: str) -> Problem:
    if kind in FURTHER_UNKNOWNS:
        return further_problem(seed, kind)
    return random_problem(seed, has_fault=kind == "wrong")


@script
def main(job: Job) -> None:
    rows = [
        {"seed": seed, **measured(_problem(seed, job.settings["kind"]), **job.settings["solver"])}
        for seed in range(*job.settings["seeds"])
    ]
    job.write_text(job.output.rows, pd.DataFrame(rows).to_csv(index=False))
