"""`imfg.forward`."""

import time
from typing import Any

import xarray as xr

from imfg import methods
from imfg.io.dataset import read_games
from imfg.io.results import observation_dataset, run_attributes
from imfg.settings import complete


def forward(
    game: xr.Dataset,
    method: str = methods.DEFAULT_FORWARD,
    *,
    threads: int = 1,
    progress: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """The game with its equilibrium density and flux added, for each of its observations."""
    solver = methods.load(methods.FORWARD, method)
    settings = complete(method, settings)
    games = read_games(game)
    began = time.perf_counter()
    solutions = [
        solver.solve(one, settings, threads, method if progress else None) for one in games
    ]
    attributes = run_attributes(method, settings, time.perf_counter() - began)
    return observation_dataset(games, solutions).assign_attrs(attributes)
