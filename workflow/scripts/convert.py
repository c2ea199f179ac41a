"""A user's file as an observation."""

from workflow.provenance.job import Job, script

from pathlib import Path

from imfg.readers.conversion import convert


@script
def main(job: Job) -> None:
    observation = convert(Path(job.settings["path"]), **job.settings["options"])
    job.write_dataset(job.output.observation, observation)
