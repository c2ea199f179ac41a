"""The default method: `direct` for clean data of this very grid, and else `gauss-newton`."""

from dataclasses import replace

import numpy as np

from imfg.inverse import gauss_newton
from imfg.inverse.direct import solver as direct
from imfg.inverse.direct.equations import Equations, in_best_quadrature
from imfg.inverse.problem import InverseProblem, Run
from imfg.support.limits import Size, check_solver
from imfg.support.settings import Settings
from imfg.support.solution import Recovery

_MORE = 1.25  # data from finer grids gave up to 1.1, and the paper's FISTA runs 1.4 to 11


def _objection_to_data(problem: InverseProblem) -> str | None:
    """Return why `direct` cannot take these data, or need not try."""
    if problem.initial_values is not None:
        return "the data hold the value function"
    if problem.times is not None:
        return "the data are snapshots, between which the game has more steps"
    if not np.isfinite(problem.observed).all():
        return "some density or flux is not observed"
    if problem.is_counted:
        return "the density comes from counting people"
    for unknown in problem.unknowns:
        if not unknown.is_local:
            return f"the {unknown.name} is no field on the cells, so the data's errors add up in it"
    return None


def _is_of_this_grid(equations: Equations) -> bool:
    """Return whether conserved data come from a solver on this grid, be it exact or stopped early.

    Data from another grid miss the equations by the grid's own error, or by less. A solver that was
    stopped early misses them by more. Its crowd may then be far from the equilibrium, though each
    equation nearly holds, so the equations are what to fit.
    """
    if equations.is_exact:
        return True
    misses = abs(equations.residual(equations.solution))[equations.is_used]
    of_grid = np.linalg.norm(equations.grid_errors(equations.solution), axis=0)[equations.is_used]
    return bool(np.median(misses) > _MORE * np.median(of_grid))


def _with_choice(found: Recovery, method: str, reason: str) -> Recovery:
    return replace(found, details=found.details | {"method": method, "chosen_because": reason})


def solve(problem: InverseProblem, settings: Settings, run: Run) -> Recovery:
    reason = _objection_to_data(problem)
    if not reason and not problem.is_conserved:
        reason = "noise in the density or the flux breaks the continuity equation"
    if not reason:
        equations = in_best_quadrature(problem, settings)
        found = direct.solved(problem, equations, settings, run)
        if _is_of_this_grid(equations):
            return _with_choice(found, "direct", "the data are complete and show no noise")
        reason = "the data are no equilibrium of this very grid, so the grid's error is their noise"
        problem, settings = problem.of_other_grid(), settings | {"start": found.fields}
    grid = problem.grid
    entries = sum(len(unknown.variables(grid.dimension)) for unknown in problem.unknowns)
    check_solver("gauss-newton", Size.of(grid, len(problem.games)), settings, entries)
    return _with_choice(gauss_newton.solve(problem, settings, run), "gauss-newton", reason)
