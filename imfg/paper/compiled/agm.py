"""The paper's inversion: the alternating gradient method on the inverse game.

It minimizes Σ |flow(ξ) − observed|² / 2 + weight · ∫ |∇ξ|² / 2 over the obstacle or the metric ξ.
"""

import math
from collections.abc import Callable

import numpy as np

from imfg.errors import InputError, SolverError
from imfg.inverse.constraints import constraints_of
from imfg.inverse.problem import InverseProblem, Run
from imfg.model.fused import require_papers_game
from imfg.paper.compiled.bilevel import alternating_gradient
from imfg.paper.compiled.checkpoint import Checkpoint
from imfg.paper.compiled.history import History
from imfg.paper.compiled.unrolled import LowerLevel, UnrolledGames
from imfg.support.progress import progress
from imfg.support.settings import Settings
from imfg.support.solution import Recovery, Status

_DEFAULT_STEPS = {"obstacle": 0.16, "metric": 16.0}
_RUNAWAY = 1e3  # a misfit of this many times the data's own size is no longer a transient


def solve(
    problem: InverseProblem,
    settings: Settings,
    run: Run,
    lower_level: Callable[..., LowerLevel] = LowerLevel,
) -> Recovery:
    grid, name, iterations = problem.grid, problem.unknowns[0].name, settings["iterations"]
    if not all(np.isfinite(flow).all() for flow in problem.observed):
        raise InputError("agm needs density and flux everywhere, and some values are missing")
    if len(problem.unknowns) > 1 or name not in _DEFAULT_STEPS:
        raise InputError("unknown: agm seeks either an obstacle or a metric; use auto")
    if problem.assumed:
        raise InputError(f"{problem.assumed[0]}: is missing, and agm needs it; use auto")
    require_papers_game(problem.games[0], "agm")
    step = settings["step"] or _DEFAULT_STEPS[name]
    (constraints,) = constraints_of(problem.unknowns, grid, settings)
    xi = constraints.start
    games = UnrolledGames(problem, settings, run.threads, lower_level)
    history = History(["misfit", "penalty", "projected_gradient"], iterations, name, xi, run)
    limit = _RUNAWAY * sum(grid.inner(flow, flow) for flow in problem.observed)

    checkpoint, done = Checkpoint(problem, settings, run), 0
    if state := checkpoint.load():
        done, xi = int(state.pop("iteration")), state.pop("xi")
        for level, flow in zip(games.levels, state.pop("flows"), strict=True):
            level.flow = flow
        history.state = state

    iterates = alternating_gradient(games, xi, step, constraints.project)
    with progress(run.label, iterations, "misfit") as report, np.errstate(all="ignore"):
        for iteration, new in zip(range(done + 1, iterations + 1), iterates, strict=False):
            move, xi = new - xi, new
            slope = math.sqrt(grid.cell_area * np.vdot(move, move)) / step
            if not (games.misfit + games.penalty < limit and math.isfinite(slope)):
                raise SolverError(
                    f"AGM diverged at iteration {iteration}; lower `step` (now {step:g}), "
                    f"or else `inner_step` (now {settings['inner_step']:g})"
                )
            history.add(iteration, xi, games.misfit, games.penalty, slope)
            report(iteration, games.misfit)
            if checkpoint.is_due:
                flows = [level.flow for level in games.levels]
                checkpoint.save({"iteration": iteration, "xi": xi, "flows": flows} | history.state)
    resumed = {"resumed_at": done, "earlier_seconds": checkpoint.earlier_seconds} if done else {}
    return Recovery(
        {name: xi},
        Status.ITERATION_LIMIT,
        history.numbers(),
        {"step": step, **resumed},
        history.maps(),
        history.snapshots(),
    )
