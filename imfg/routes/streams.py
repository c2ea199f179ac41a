"""The method `auto` asks here whether a crowd is a stream, and hands a stream to `routes`."""

import json
from dataclasses import replace

import numpy as np

from imfg.inverse.problem import InverseProblem, Run
from imfg.model.terms.kinetic import METRIC
from imfg.routes import solver
from imfg.support.limits import Size, check_solver
from imfg.support.settings import Settings, complete
from imfg.support.solution import Recovery
from imfg.tracks import pooled

# A crowd is closed if most of its people appear early. Both shares leave room for a tracker that
# finds some people late; the public crowds in the manual are far from them on either side.
_MOST_PEOPLE = 0.8
_EARLY = 0.1  # of the period
_SHARED_SETTINGS = ("regularizer", "seed", "iterations", "tolerance")
_SHARED_REGULARIZERS = ("auto", "none", "smoothness", "total-variation")
_SETTINGS_OF_A_GAME = ("start", "bounds", "known", "weight", "noise", "likelihood")


def _share_at_start(problem: InverseProblem) -> float:
    """This share of the people is in view when the observation begins."""
    tracks = pooled(problem.tracks or ())
    arrivals = tracks.time[np.diff(tracks.person, prepend=-1) != 0]
    return float(np.mean(arrivals <= problem.grid.start + _EARLY * problem.grid.duration))


def _chosen_by_user(settings: Settings) -> Settings:
    """These settings of `auto` differ from their defaults."""
    defaults = complete("auto", {})
    return {
        key: settings[key]
        for key, default in defaults.items()
        if type(settings[key]) is not type(default) or settings[key] != default
    }


def _sign_of_game(problem: InverseProblem, settings: Settings) -> str | None:
    """This names what the user gave that has a meaning only in a game, if there is any."""
    game = problem.games[0]
    is_bare = {"entropy_weight", "target_density"} <= set(problem.assumed)
    has_costs = game.interaction or game.diffusion or game.crowding_weight or game.coefficients
    if has_costs or not is_bare:
        return "the observation states part of a game"
    if not np.array_equal(game.metric, METRIC.neutral(problem.grid)):
        return "the observation states a metric"
    chosen = _chosen_by_user(settings)
    for key in _SETTINGS_OF_A_GAME:
        if key in chosen:
            return f"the setting {key} is meant for a game"
    if settings["regularizer"] not in _SHARED_REGULARIZERS:
        return "the regularizer is meant for a game"
    return None


def is_stream(problem: InverseProblem, settings: Settings) -> tuple[bool, str]:
    """This says whether `auto` should take `routes`, and why, if there was a choice."""
    if problem.tracks is None or solver.objection_to_unknowns(problem):
        return False, ""
    share = _share_at_start(problem)
    in_view = f"{share:.0%} of the people are in view at the start"
    if share >= _MOST_PEOPLE:
        return False, f"{in_view}, so they can share the game's deadline"
    if problem.grid.dimension == 1:
        return False, "a line offers no choice of route"
    if sign := _sign_of_game(problem, settings):
        return False, f"{sign}, although the method routes suits a stream better"
    return True, f"only {in_view}, and a stream shares no deadline"


def solve_stream(problem: InverseProblem, settings: Settings, run: Run) -> Recovery:
    """This runs `routes` with those settings of `auto` that the two methods share."""
    chosen = _chosen_by_user(settings)
    own = complete("routes", {key: chosen[key] for key in _SHARED_SETTINGS if key in chosen})
    check_solver("routes", Size.of(problem.grid, len(problem.games)), own)
    found = solver.solve(problem, own, run)
    record = {"method": "routes", "solver_settings": json.dumps(own)}
    return replace(found, details=found.details | record)
