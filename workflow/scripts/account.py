"""What `imfg convert` and `imfg invert` would have printed for a user's file."""

from workflow.provenance.job import Job, script

from imfg.api.summary import describe
from workflow.report.tabular import Column, write_table


@script
def main(job: Job) -> None:
    observation = job.read(job.input.observation)
    result = job.read(job.input.result)
    notes = {"reading": observation.attrs["report"].splitlines(), "inversion": describe(result)}
    rows = [{"step": step, "note": line} for step, lines in notes.items() for line in lines]
    write_table(job, [Column("step", "Step"), Column("note", "Note")], rows)
