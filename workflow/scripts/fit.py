"""A user's observed density against the recovered game's."""

from workflow.provenance.job import Job, script

from imfg.api.prediction import predict
from imfg.plot.crowds import plot_fit
from workflow.figures.writing import write_figure


@script
def main(job: Job) -> None:
    observation = job.read(job.input.observation)
    result = job.read(job.input.result)
    write_figure(job, lambda: plot_fit(observation, predict(observation, result)))
