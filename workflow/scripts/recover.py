"""The inversion of a user's observation."""

from workflow.provenance.job import Job, script

from workflow.stages.inversion import invert


@script
def main(job: Job) -> None:
    invert(job, job.read(job.input.observation), job.settings["solver"])
