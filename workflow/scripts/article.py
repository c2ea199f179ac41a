"""The whole article, with links to the figures beside it."""

from workflow.provenance.job import Job, script

from workflow.report.article import article


@script
def main(job: Job) -> None:
    job.write_text(job.output.md, article(job))
