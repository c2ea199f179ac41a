"""A user's file as an observation."""

from pathlib import Path

from imfg.readers.conversion import convert
from workflow.provenance.job import Job, script


@script
def main(job: Job) -> None:
    observation = convert(Path(job.settings["path"]), **job.settings["options"])
    job.write_dataset(job.output.observation, observation)
