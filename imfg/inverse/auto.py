"""Choosing among `direct`, `gauss-newton` and `routes` from the data alone."""

import json
from dataclasses import replace

import numpy as np

from imfg.errors import InputError
from imfg.inverse.bayes.noise import density_noise, white_noise
from imfg.inverse.direct import solver as direct
from imfg.inverse.gauss_newton import solver as gauss_newton
from imfg.inverse.problem import InverseProblem, Run
from imfg.model.terms.kinetic import METRIC
from imfg.routes import solver as routes
from imfg.support.limits import Size, check_solver
from imfg.support.settings import Settings, complete
from imfg.support.solution import Recovery, Verdict
from imfg.tracks import pooled

# Shares of the mean density. Conserved data may be rough for other reasons than noise.
_NOISE, _ROUGHNESS = 1e-3, 2e-2
# A crowd is closed if this share of its people appear within that share of the period.
_CLOSED, _AT_START = 0.8, 0.1
_SHARED = ("regularizer", "seed", "iterations", "tolerance")  # what `routes` takes from `auto`
_OF_A_GAME = ("start", "bounds", "known", "weight", "noise", "likelihood")
_CLEAN = "the data are complete and show no noise"


def _objection_to_data(problem: InverseProblem) -> str | None:
    if problem.initial_values is not None or problem.times is not None:
        return "the data hold the value function, or snapshots at uneven times"
    if not np.isfinite(problem.observed).all():
        return "some density or flux is not observed"
    if problem.visits is not None:
        return "the density comes from counting people"
    share = density_noise(problem) / np.nanmean(problem.densities)
    if share > (_ROUGHNESS if problem.is_conserved else _NOISE):
        return f"the noise is about {share:.1%} of the mean density"
    for flux in [] if problem.is_conserved else problem.grid.split_all(problem.observed)[1:]:
        if (noise := white_noise(flux, list(range(1, flux.ndim)))) > _NOISE * abs(flux).max() > 0:
            return f"the noise is about {noise / abs(flux).max():.1%} of the largest flux"
    if np.isnan(share) and not problem.is_conserved:
        return "the data break the continuity equation, and are too few to show whether by noise"
    return None


def _objection_to_unknowns(problem: InverseProblem) -> str | None:
    for one in (one for one in problem.unknowns if not one.is_local):
        return f"the {one.name} is no field on the cells, and the data's errors add up in it"
    return None


def _objection_to_game(problem: InverseProblem, settings: Settings) -> str | None:
    if not problem.assumed:
        return None
    if problem.is_quadrature_open:
        problem = problem.with_quadrature(direct.fitting_quadrature(problem, settings))
    if direct.unexplained(problem, settings) > direct.EXACT:
        return "the data are no exact equilibrium, and part of the game is unknown"
    return None


def _share_at_start(problem: InverseProblem) -> float:
    """Of the people, those who are in view when the observation begins."""
    grid, tracks = problem.grid, pooled(problem.tracks or ())
    arrivals = tracks.time[np.diff(tracks.person, prepend=-1) != 0]
    return float(np.mean(arrivals <= grid.start + _AT_START * grid.duration))


def _sign_of_game(problem: InverseProblem, settings: Settings) -> str | None:
    """What the user gave that has a meaning only in a game, or only in a game's unit of cost."""
    game, defaults = problem.games[0], complete("auto", {})
    is_bare = {"entropy_weight", "target_density"} <= {*problem.assumed}
    has_costs = game.interaction or game.diffusion or game.crowding_weight or game.coefficients
    if has_costs or not is_bare:
        return "the observation states part of a game"
    if not np.array_equal(game.metric, METRIC.neutral(problem.grid)):
        return "the observation states a metric"
    for key in _OF_A_GAME:
        if type(settings[key]) is not type(defaults[key]) or settings[key] != defaults[key]:
            return f"the setting {key} is meant for a game"
    is_shared = settings["regularizer"] in ("auto", "none", "smoothness", "total-variation")
    return None if is_shared else "the regularizer is meant for a game"


def _routes_or_game(problem: InverseProblem, settings: Settings) -> tuple[bool, str]:
    """Whether to take `routes`, and why. The reason is empty if there was no such choice."""
    if routes.objection(problem):
        return False, ""
    share = _share_at_start(problem)
    in_view = f"{share:.0%} of the people are in view at the start"
    if share >= _CLOSED:
        return False, f"{in_view}, so they can share the game's deadline"
    if problem.grid.dimension == 1:
        return False, "a line offers no choice of route"
    if sign := _sign_of_game(problem, settings):
        return False, f"{sign}, although the method routes suits a stream better"
    return True, f"only {in_view}, and a stream shares no deadline"


def _with_choice(solution: Recovery, method: str, *reasons: str) -> Recovery:
    choice = {"method": method, "chosen_because": "; ".join(filter(None, reasons))}
    return replace(solution, details=solution.details | choice)


def _by_local_equations(
    problem: InverseProblem, settings: Settings, run: Run, failed: Recovery
) -> Recovery:
    """For clean data that no equilibrium matches. A fit of the whole crowd bends the unknown to
    make up for the flaw, and `direct` does so less. The failed fit's verdict stands."""
    try:
        solution = direct.solve(problem, settings, run)
    except InputError as refusal:
        return _with_choice(failed, "gauss-newton", f"direct refuses the problem ({refusal})")
    verdict = {name: failed.details[name] for name in ("verdict", "verdict_because")}
    reason = f"{_CLEAN}, but gauss-newton found no equilibrium that matches them"
    return _with_choice(replace(solution, details=solution.details | verdict), "direct", reason)


def solve(problem: InverseProblem, settings: Settings, run: Run) -> Recovery:
    grid, (is_stream, of_model) = problem.grid, _routes_or_game(problem, settings)
    size = Size.of(grid, len(problem.games))
    if is_stream:
        defaults = complete("auto", {})
        given = {key: settings[key] for key in _SHARED if settings[key] != defaults[key]}
        check_solver("routes", size, own := complete("routes", given))
        found = routes.solve(problem, own, run)
        found = replace(found, details=found.details | {"solver_settings": json.dumps(own)})
        return _with_choice(found, "routes", of_model)
    flaw = _objection_to_data(problem)
    reason = flaw or _objection_to_unknowns(problem) or _objection_to_game(problem, settings)
    if not reason:
        return _with_choice(direct.solve(problem, settings, run), "direct", _CLEAN)
    entries = sum(len(one.variables(grid.dimension)) for one in problem.unknowns)
    check_solver("gauss-newton", size, settings, entries)
    solution = gauss_newton.solve(problem, settings, run)
    is_unmatched = not flaw and solution.details["verdict"] == Verdict.DOES_NOT_FIT
    if is_unmatched and not any(one.is_local for one in problem.unknowns):
        return _by_local_equations(problem, settings, run, solution)
    return _with_choice(solution, "gauss-newton", reason, of_model)
