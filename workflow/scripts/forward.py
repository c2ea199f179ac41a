"""A game's equilibrium: the clean data."""

import xarray as xr

from imfg.coarsening import coarsened
from imfg.equilibrium.api import forward
from imfg.io.dataset import games_dataset
from workflow.games import Entry, build_games
from workflow.job import Job


def generate(settings: Entry, threads: int) -> xr.Dataset:
    game, factor = settings["game"], settings["refinement"]
    fine = games_dataset(
        build_games(game | {key: factor * game[key] for key in ("cells", "steps")})
    )
    crowd = forward(fine, settings["method"], threads=threads, progress=True, **settings["solver"])
    return coarsened(crowd, factor, factor) if factor > 1 else crowd


def main(job: Job) -> None:
    job.write_dataset(generate(job.settings, job.threads))
