"""A game's equilibrium: the clean data."""

from workflow.provenance.job import Job, script

import xarray as xr

from imfg.api.forward import forward
from imfg.io.coarsening import coarsened
from workflow.config.fields import Entry
from workflow.config.games import game_dataset


def generate(settings: Entry, threads: int) -> xr.Dataset:
    """Solves the game on a grid that is `refinement` times as fine, and averages the result."""
    stated = settings["game"]
    factor = settings["refinement"]
    game = game_dataset(stated | {key: factor * stated[key] for key in ("cells", "steps")})
    solver = {"threads": threads, "progress": True, **settings["solver"]}
    crowd = forward(game, settings["method"], **solver)
    # The truth is kept even if it is flat, as a thin wall is on a grid too coarse for it.
    crowd.update({name: field for name, field in game.items() if name not in crowd})
    crowd.attrs |= {name: value for name, value in game.attrs.items() if name not in crowd.attrs}
    return coarsened(crowd, factor, factor) if factor > 1 else crowd


@script
def main(job: Job) -> None:
    job.write_dataset(job.output.crowd, generate(job.settings, job.threads))
