"""The timed work: the paper's own cases, once compiled and once by the NumPy reference."""

import time
from functools import cache
from typing import Any

import numpy as np

from imfg.inverse.problem import InverseProblem, Run
from imfg.model.unknowns import PARAMETERS
from imfg.paper.compiled import agm, fista
from imfg.support.settings import Settings, complete
from tests.helpers import reference
from workflow.config import slices
from workflow.config.games import build_games
from workflow.config.loading import base_config, checked_config


class Benchmark:
    """One case with the paper's settings. Its data come from `data_iterations` of the generator."""

    def __init__(self, case: str, cells: int = 64, steps: int = 16, data_iterations: int = 5000):
        variant = {"grid": {"cells": cells, "steps": steps}}
        chain = slices.chain(slices.with_variant(_config(), case, variant), case)
        self.games = build_games(chain["forward"]["game"])
        self.grid = self.games[0].grid
        self.generator = complete("fista", chain["forward"]["solver"])
        short = self.generator | {"iterations": data_iterations}
        self.observed = [fista.solve(game, short, threads=2).flow for game in self.games]
        self.unknown = PARAMETERS[chain["invert"]["unknown"]]
        self.start = 0.9 * self.unknown.value_in(self.games[0])
        self.settings = complete("agm", chain["invert"]["solver"] | {"start": self.start})

    def _kappa(self, settings: Settings) -> float:
        assert settings["decrease"] == "volume"
        return self.grid.cell_volume

    def fista(self, iterations: int) -> Any:
        return fista.solve(self.games[0], self.generator | {"iterations": iterations}).flow

    def reference_fista(self, iterations: int) -> Any:
        s, dt = self.generator, self.grid.dt
        steps, floors = (s["step"] * dt, s["min_step"] * dt), (s["floor"], s["extrapolation_floor"])
        game = reference.like(self.games[0])
        return self.grid.join(reference.fista(game, iterations, *steps, *floors, self._kappa(s)))

    def agm(self, iterations: int) -> Any:
        problem = InverseProblem(self.games, self.observed, (self.unknown,))
        return agm.solve(problem, self.settings | {"iterations": iterations}, Run()).fields[
            self.unknown.name
        ]

    def agm_seconds(self, iterations: int, threads: int = 1) -> Any:
        """Of each iteration after the first two, which also pay for touching fresh memory."""
        stamps = []

        def stamp(_: Any) -> float:
            stamps.append(time.perf_counter())
            return 0.0

        problem = InverseProblem(self.games, self.observed, (self.unknown,))
        agm.solve(problem, self.settings | {"iterations": iterations}, Run(threads, score=stamp))
        return np.diff(stamps)[1:]

    def reference_agm(self, iterations: int) -> Any:
        s = self.settings
        inner = s["inner_steps"], s["inner_step"] * self.grid.dt, s["floor"], self._kappa(s)
        games = [reference.like(game) for game in self.games]
        observed = [self.grid.split(flow) for flow in self.observed]
        start = np.array(self.start)
        kind = self.unknown.name
        return reference.agm(
            games, observed, kind, start, iterations, s["step"], s["weight"], inner
        )


@cache
def _config() -> slices.Config:
    return checked_config(base_config(), "config")
