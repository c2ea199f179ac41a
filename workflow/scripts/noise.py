"""A case's observation: what it sees of its game's clean data, with the case's noise."""

from workflow.provenance.job import Job, script

from workflow.stages.observing import observation_of


@script
def main(job: Job) -> None:
    noise = {key: value for key, value in job.settings.items() if key != "game"}
    job.write_dataset(job.output.observation, observation_of(job.read(job.input.crowd), **noise))
