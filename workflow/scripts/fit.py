"""A user's observed density against the recovered game's."""

from imfg.inverse.api import predict
from imfg.pictures import plot_fit
from imfg.plot import style
from workflow.figures.writing import write_figure
from workflow.job import Job


def main(job: Job) -> None:
    observation, result = job.read_all()
    with style():
        write_figure(job, plot_fit(observation, predict(observation, result)))
