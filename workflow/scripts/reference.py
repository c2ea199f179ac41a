"""Copying a run's figures, tables and article to the folder that is committed."""

from workflow.provenance.job import Job, script

import shutil
from pathlib import Path

from imfg.support.atomic import replacing

_REFERENCE = Path("results", "reference")


@script
def main(job: Job) -> None:
    for path in job.input.files:
        with replacing(_REFERENCE / job.name_of(path)) as partial:
            shutil.copyfile(job.checked(path), partial)
