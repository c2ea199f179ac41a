"""A game's equilibrium: the clean data."""

import xarray as xr

from imfg.equilibrium.api import forward
from imfg.io.dataset import games_dataset
from workflow.games import Entry, build_games
from workflow.job import Job


def generate(settings: Entry, threads: int) -> xr.Dataset:
    game = games_dataset(build_games(settings["game"]))
    return forward(game, settings["method"], threads=threads, progress=True, **settings["solver"])


def main(job: Job) -> None:
    job.write_dataset(generate(job.settings, job.threads))
