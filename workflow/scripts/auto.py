"""The result of `auto` on the observation that AGM gets, under the case's own name."""

from workflow.provenance.job import Job, script


@script
def main(job: Job) -> None:
    job.write_dataset(job.output.result, job.read(job.input.result))
