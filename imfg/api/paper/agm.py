"""The method `agm` runs the paper's inversion for a given number of iterations.

It minimizes Σ |flow(ξ) − observed|² / 2 + weight · ∫ |∇ξ|² / 2 over the obstacle or the metric ξ.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from imfg.api.paper.checkpoint import Checkpoint
from imfg.api.paper.history import History
from imfg.api.paper.translation import is_compiled, line_search, papers_game
from imfg.errors import InputError, SolverError
from imfg.inverse.constraints import constraints_of
from imfg.inverse.problem import InverseProblem, Run
from imfg.paper.agm import SHRINK, InverseGame, LowerLevel, alternating_gradient
from imfg.support.progress import progress
from imfg.support.settings import Settings
from imfg.support.solution import Recovery, Status
from imfg.support.threads import threaded_map

# The published runs step by 16 α on 16 time steps. Their α is 0.01 for most obstacles, and ranges
# from 0.1 to 150 for metrics.
_DEFAULT_STEPS = {"obstacle": 0.16, "metric": 16.0}
_RUNAWAY = 1e3  # a misfit of this many times the data's own size is no longer a transient

MakeLevel = Callable[..., LowerLevel]


def solve(
    problem: InverseProblem, settings: Settings, run: Run, make_level: MakeLevel | None = None
) -> Recovery:
    """`make_level` stands in for the backend's own lower level."""
    _require_papers_problem(problem)
    grid = problem.grid
    name = problem.unknowns[0].name
    iterations = settings["iterations"]
    step = settings["step"] or _DEFAULT_STEPS[name]
    bilevel = inverse_game(problem, settings, run.threads, make_level)
    (constraints,) = constraints_of(problem.unknowns, grid, settings)
    xi = constraints.start
    history = History(["misfit", "penalty", "projected_gradient"], iterations, name, xi, run)
    limit = _RUNAWAY * sum(grid.inner(flow, flow) for flow in problem.observed)
    details: dict[str, float | str] = {"step": step}

    checkpoint = Checkpoint(problem, settings, run)
    done = 0
    if state := checkpoint.load():
        done = int(state.pop("iteration"))
        xi = state.pop("xi")
        for level, flow in zip(bilevel.levels, state.pop("flows"), strict=True):
            level.flow = flow
        history.state = state
        details |= {"resumed_at": done, "earlier_seconds": checkpoint.earlier_seconds}

    iterates = alternating_gradient(bilevel, xi, step, constraints.project)
    with progress(run.label, iterations, "misfit") as report, np.errstate(all="ignore"):
        for iteration in range(done + 1, iterations + 1):
            previous = xi
            xi = next(iterates)
            move = xi - previous
            slope = math.sqrt(grid.cell_area * np.vdot(move, move)) / step
            if not (bilevel.misfit + bilevel.penalty < limit and math.isfinite(slope)):
                raise SolverError(
                    f"AGM diverged at iteration {iteration}; lower `step` (now {step:g}), "
                    f"or else `inner_step` (now {settings['inner_step']:g})"
                )
            history.add(iteration, xi, bilevel.misfit, bilevel.penalty, slope)
            report(iteration, bilevel.misfit)
            if checkpoint.is_due:
                flows = [level.flow for level in bilevel.levels]
                checkpoint.save({"iteration": iteration, "xi": xi, "flows": flows} | history.state)
    return Recovery(
        {name: xi},
        Status.ITERATION_LIMIT,
        history.numbers(),
        details,
        history.maps(),
        history.snapshots(),
    )


def inverse_game(
    problem: InverseProblem,
    settings: Settings,
    threads: int = 1,
    make_level: MakeLevel | None = None,
) -> InverseGame:
    """Compiled levels share the threads, and each divides its own among its slabs."""
    if is_compiled(settings):
        from imfg.kernels.engine import CELLS_PER_THREAD
        from imfg.paper.compiled.agm import CompiledLowerLevel

        is_large = problem.grid.centre_count >= CELLS_PER_THREAD
        at_once = min(threads, len(problem.games)) if is_large else 1
        make_level = partial(make_level or CompiledLowerLevel, threads=threads // at_once)
    else:
        at_once = 1
        make_level = make_level or LowerLevel
    unknown = problem.unknowns[0].name
    length = settings["inner_step"] * problem.grid.dt
    levels = []
    for general, observed in zip(problem.games, problem.observed, strict=True):
        game = papers_game(general, "agm")
        search = line_search(game.grid, settings, SHRINK)
        levels.append(make_level(game, observed, unknown, settings["inner_steps"], length, search))
    return InverseGame(levels, settings["weight"], threaded_map(at_once, "observations"))


def _require_papers_problem(problem: InverseProblem) -> None:
    if not all(np.isfinite(flow).all() for flow in problem.observed):
        raise InputError("agm needs density and flux everywhere, and some values are missing")
    if len(problem.unknowns) > 1 or problem.unknowns[0].name not in _DEFAULT_STEPS:
        raise InputError("unknown: agm seeks either an obstacle or a metric; use auto")
    if problem.assumed:
        raise InputError(f"{problem.assumed[0]}: is missing, and agm needs it; use auto")
