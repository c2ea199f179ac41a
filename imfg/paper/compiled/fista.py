"""Accelerated projected gradient descent with backtracking: the paper's forward solver.

With P the projection onto the constraint, each iteration takes

    x⁺ = P(y − τ ∇L(y)),   w⁺ = (1 + √(1 + 4w²)) / 2,   y⁺ = x⁺ + (w − 1) / w⁺ · (x⁺ − x).
"""

import math

import numpy as np

from imfg.errors import SolverError
from imfg.kernels.sweeps import accelerated_step
from imfg.model.fused import FusedGame, require_papers_game
from imfg.model.game import Game
from imfg.model.value_function import value_function
from imfg.support.progress import progress
from imfg.support.settings import Settings
from imfg.support.solution import Solution, Status

_SHRINK = 0.8
_FLOOR_SHARE = 0.01  # of the mean; extrapolating nearer to zero would shrink the step for good
_NEAR = 1e-2  # a larger stationarity residual shows that the steps are merely too short
_RUNAWAY = 1e6  # a change of this many times the starting density is no longer a transient


def solve(game: Game, settings: Settings, threads: int = 1, label: str | None = None) -> Solution:
    """Starts from density 1 and no flux. Steps are given as multiples of dt."""
    require_papers_game(game, "fista")
    grid, fused = game.grid, FusedGame(game, threads)
    engine = fused.engine
    flow, ahead, new = (engine.layout.pack(grid.resting(1.0)) for _ in range(3))
    rule = fused.backtracking(settings, _SHRINK)
    step, weight = settings["step"] * grid.dt, 1.0
    limit = _RUNAWAY * max(1.0, game.start_density.max()) * grid.norm(grid.resting(1.0))
    floor = settings["extrapolation_floor"] or _FLOOR_SHARE * float(game.start_density.mean())
    history, status = [], Status.ITERATION_LIMIT
    with progress(label, settings["iterations"], "objective") as report:
        for iteration in range(1, settings["iterations"] + 1):
            next_weight = (1 + math.sqrt(1 + 4 * weight**2)) / 2
            extrapolation = (weight - 1) / next_weight, floor
            value, squares, step = engine.run(
                accelerated_step,
                *(engine.spectrum, fused.costs, rule, flow, ahead, new, step, *extrapolation),
            )
            value, change = grid.cell_volume * value, math.sqrt(grid.cell_volume * squares)
            if not (math.isfinite(value) and change < limit):
                raise SolverError(
                    f"FISTA diverged at iteration {iteration}; lower `step` "
                    f"(now {settings['step']:g}) or `min_step`, or raise `extrapolation_floor`"
                )
            flow, new, weight = new, flow, next_weight
            step = max(step, settings["min_step"] * grid.dt)
            history.append((value, change))
            report(iteration, value)
            if change < settings["tolerance"]:
                is_near = game.stationarity(engine.layout.unpack(flow)) < _NEAR
                status = Status.SMALL_STEP if is_near else Status.STALLED
                break
    objectives, changes = np.transpose(history)
    last, by_name = engine.layout.unpack(flow), {"objective": objectives, "change": changes}
    values = value_function(game, game.state(last), game.gradient(last))
    return Solution(last, status, by_name, game.stationarity(last), values)
