"""The method `fista` runs the paper's forward solver until a stopping test fires."""

import math
from itertools import islice

import numpy as np

from imfg.api.paper.translation import is_compiled, line_search, papers_game
from imfg.errors import SolverError
from imfg.model.game import Game
from imfg.model.value_function import value_function
from imfg.paper.fista import SHRINK, Iterates, fista
from imfg.support.progress import progress
from imfg.support.settings import Settings
from imfg.support.solution import Solution, Status

_FLOOR_SHARE = 0.01  # of the mean; extrapolating nearer to zero would shrink the step for good
_NEAR = 1e-2  # a larger stationarity residual shows that the steps are merely too short
_RUNAWAY = 1e6  # a change of this many times the starting density is no longer a transient


def solve(game: Game, settings: Settings, threads: int = 1, label: str | None = None) -> Solution:
    """The settings give steps as multiples of dt."""
    grid = game.grid
    iterates = _iterates(game, settings, threads)
    advances = fista(iterates, settings["step"] * grid.dt, settings["min_step"] * grid.dt)
    limit = _RUNAWAY * max(1.0, game.start_density.max()) * grid.norm(grid.resting(1.0))
    objectives = []
    changes = []
    with progress(label, settings["iterations"], "objective") as report, np.errstate(all="ignore"):
        for iteration, advance in enumerate(islice(advances, settings["iterations"]), 1):
            if not (math.isfinite(advance.objective) and advance.change < limit):
                raise SolverError(
                    f"FISTA diverged at iteration {iteration}; lower `step` "
                    f"(now {settings['step']:g}) or `min_step`, or raise `extrapolation_floor`"
                )
            objectives.append(advance.objective)
            changes.append(advance.change)
            report(iteration, advance.objective)
            if advance.change < settings["tolerance"]:
                break
    flow = iterates.flow
    stationarity = game.stationarity(flow)
    if changes[-1] >= settings["tolerance"]:
        status = Status.ITERATION_LIMIT
    elif stationarity < _NEAR:
        status = Status.SMALL_STEP
    else:
        status = Status.STALLED
    history = {"objective": np.array(objectives), "change": np.array(changes)}
    values = value_function(game, game.state(flow), game.gradient(flow))
    return Solution(flow, status, history, stationarity, values)


def _iterates(game: Game, settings: Settings, threads: int) -> Iterates:
    plain = papers_game(game, "fista")
    search = line_search(plain.grid, settings, SHRINK)
    floor = settings["extrapolation_floor"] or _FLOOR_SHARE * float(game.start_density.mean())
    if not is_compiled(settings):
        return Iterates(plain, search, floor)
    from imfg.paper.compiled.fista import CompiledIterates

    return CompiledIterates(plain, search, floor, threads)
