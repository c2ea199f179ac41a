"""The timed work is the paper's own cases, on either backend."""

import time
from functools import cache
from typing import Any

import numpy as np

from imfg.api.paper import agm, fista
from imfg.inverse.problem import InverseProblem, Run
from imfg.model.unknowns import PARAMETERS
from imfg.support.settings import complete
from workflow.config import slices
from workflow.config.games import build_games
from workflow.config.loading import base_config, checked_config


class Benchmark:
    """A case has the paper's settings, and data from `data_iterations` of the generator."""

    def __init__(self, case: str, cells: int = 64, steps: int = 16, data_iterations: int = 5000):
        variant = {"grid": {"cells": cells, "steps": steps}}
        chain = slices.chain(slices.with_variant(_config(), case, variant), case)
        self.games = build_games(chain["forward"]["game"])
        self.grid = self.games[0].grid
        self.generator = complete("fista", chain["forward"]["solver"])
        short = self.generator | {"iterations": data_iterations}
        self.observed = [fista.solve(game, short, threads=2).flow for game in self.games]
        self.unknown = PARAMETERS[chain["invert"]["unknown"]]
        self.problem = InverseProblem(self.games, self.observed, (self.unknown,))
        self.start = 0.9 * self.unknown.value_in(self.games[0])
        self.settings = complete("agm", chain["invert"]["solver"] | {"start": self.start})

    def fista(self, iterations: int, backend: str = "compiled") -> Any:
        settings = self.generator | {"iterations": iterations, "backend": backend}
        return fista.solve(self.games[0], settings).flow

    def agm(self, iterations: int, backend: str = "compiled") -> Any:
        settings = self.settings | {"iterations": iterations, "backend": backend}
        return agm.solve(self.problem, settings, Run()).fields[self.unknown.name]

    def agm_seconds(self, iterations: int, threads: int = 1) -> Any:
        """This times each iteration after the first two, which pay for touching fresh memory."""
        stamps = []

        def stamp(_: Any) -> float:
            stamps.append(time.perf_counter())
            return 0.0

        settings = self.settings | {"iterations": iterations}
        agm.solve(self.problem, settings, Run(threads, score=stamp))
        return np.diff(stamps)[1:]


@cache
def _config() -> slices.Config:
    return checked_config(base_config(), "config")
