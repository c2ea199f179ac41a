"""`imfg.invert`."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from imfg.api.problem import observed, problem_of, truth_in
from imfg.api.summary import verdict_sentence
from imfg.errors import InputError
from imfg.grid import Grid
from imfg.inverse.constraints import constraints_of
from imfg.inverse.error_measures import error_against
from imfg.inverse.problem import InverseProblem, Run
from imfg.io.assumptions import EXPLANATIONS, WITH_TRACKS
from imfg.io.balance import Balance
from imfg.io.fields import on_cells, read_fields, variables_of
from imfg.io.results import on_coordinates_of, ready_for_editing, result_dataset, run_attributes
from imfg.io.snapshots import on_steps_of_game
from imfg.io.tidy import has_descending_axis, tidied
from imfg.model.game import UsersCost
from imfg.model.parameter import Parameter
from imfg.model.terms.kinetic import METRIC_FACTOR
from imfg.model.unknowns import PARAMETERS, parameters_named
from imfg.support import methods
from imfg.support.clock import CLOCK
from imfg.support.limits import Size, check_solver
from imfg.support.settings import Settings, complete
from imfg.support.solution import Recovery, Verdict


def invert(
    observation: xr.Dataset,
    unknown: str | Sequence[str],
    method: str = methods.DEFAULT_INVERSE,
    *,
    interaction: UsersCost | None = None,
    threads: int = 1,
    progress: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Recover one cost, or a list of costs, from what was observed of a crowd.

    The unknowns are "obstacle", "metric", "metric_factor", "terminal_cost", "interaction", "kernel"
    and "diffusion"; "both" is the first two.

    If the observation holds that field, it is taken as the truth: the result then reports its
    `relative_error`, and the solver does not see it. The manual's reference lists the settings.
    """
    run = Run(threads, method if progress else None)
    return run_inversion(observation, unknown, method, settings, run, interaction=interaction)


def _placed(given: Any, one: Parameter, grid: Grid, key: str, is_reversed: bool) -> Any:
    """A whole field is placed by its coordinates, since the observation's axes may be reversed."""
    places = one.places(grid)
    if not (isinstance(given, xr.DataArray) and given.coords.keys() & places.keys()):
        if is_reversed and one.is_local and getattr(given, "ndim", 0) >= grid.dimension:
            raise InputError(f"{key}: an axis descends, so give a DataArray with coordinates")
        return given
    if one.is_local:
        return on_cells(given, grid, key).values
    if key == "start":
        return read_fields(given.to_dataset(name=one.name), [one], grid)[one.name]
    nearest = {
        n: np.abs(np.subtract.outer(given[n].values, at)).argmin(1) for n, at in places.items()
    }
    known, values = np.nan * one.neutral(grid)[0], given.transpose(*places).values
    np.fmax.at(known, np.ix_(*nearest.values()), values)
    return known


def _aligned(settings: Settings, given: xr.Dataset, grid: Grid, first: Parameter) -> Settings:
    is_reversed, settings = has_descending_axis(given, grid), dict(settings)
    for key in settings.keys() & {"start", "known"}:
        if isinstance(own := settings[key], dict):
            owners = {name: PARAMETERS.get(name, first) for name in own}
            settings[key] = {n: _placed(own[n], owners[n], grid, key, is_reversed) for n in own}
        else:
            settings[key] = _placed(own, first, grid, key, is_reversed)
    return settings


def _solved_or_routed(
    solve: Callable[[InverseProblem, Settings, Run], Recovery],
    problem: InverseProblem,
    settings: Settings,
    run: Run,
) -> Recovery:
    """The default method takes a stream of people to `routes`, and all else to the game."""
    if problem.tracks is None or not find_spec("imfg.routes"):
        return solve(problem, settings, run)
    from imfg.routes import streams

    is_stream, reason = streams.is_stream(problem, settings)
    found = (streams.solve_stream if is_stream else solve)(problem, settings, run)
    reasons = filter(None, [found.details.get("chosen_because"), reason])
    return replace(found, details=found.details | {"chosen_because": "; ".join(map(str, reasons))})


def run_inversion(
    observation: xr.Dataset,
    unknown: str | Sequence[str],
    method: str,
    settings: Settings,
    run: Run,
    error_measure: dict[str, Any] | None = None,
    interaction: UsersCost | None = None,
    solve: Callable[[InverseProblem, Settings, Run], Recovery] | None = None,
) -> xr.Dataset:
    """`solve` stands in for the method's own solver, and takes that method's settings."""
    solve = solve or methods.load(methods.INVERSE, method).solve
    if method == "auto":
        solve = partial(_solved_or_routed, solve)
    given, observation = observation, on_steps_of_game(tidied(observation))
    settings, unknowns = complete(method, settings), parameters_named(unknown)
    if settings.get("direction") is not None:
        observation = observation.assign_attrs(direction=settings["direction"])
    seen = observed(observation, unknowns)
    grid = seen.grid
    settings = _aligned(settings, given, grid, unknowns[0])
    size = Size.of(grid, observation.sizes.get("observation", 1))
    check_solver(method, size, settings, len(variables_of(unknowns, grid.dimension)))
    constraints = constraints_of(unknowns, grid, settings)
    known = {one.parameter.name: one.known for one in constraints}
    problem = problem_of(seen, known, interaction)
    if not problem.is_conserved and (slip := Balance(seen).slip()):
        warnings.warn(f"the continuity equation is off; likely cause: {slip}", stacklevel=3)
    truth = truth_in(observation, unknowns, grid)
    if len(truth) == len(problem.unknowns):
        run = replace(
            run, score=error_against(truth, is_wall=grid.is_wall, **(error_measure or {}))
        )
    began = CLOCK.seconds()
    with threadpool_limits(1 if method == "agm" else run.threads, "blas"):
        found = solve(problem, settings, run)
    result = on_coordinates_of(observation, result_dataset(problem.grid, found))
    seconds = CLOCK.seconds() - began + result.attrs.pop("earlier_seconds", 0)
    result.attrs = run_attributes(method, settings, seconds) | result.attrs
    if problem.assumed:
        words = WITH_TRACKS if result.attrs.get("likelihood") == "tracks" else EXPLANATIONS
        result.attrs.setdefault("assumed", "; ".join(words[name] for name in problem.assumed))
    if METRIC_FACTOR in unknowns:
        result.attrs["direction"] = np.array(problem.games[0].direction)
    if "unit" in problem.assumed:
        result.attrs["entropy_weight"] = problem.games[0].entropy_weight
    if result.attrs.get("verdict") == Verdict.DOES_NOT_FIT:
        warnings.warn(verdict_sentence(result), stacklevel=3)
    if run.score:
        result.attrs["relative_error"] = run.score(found.fields)
    result = ready_for_editing(result, problem.is_pinned)
    if result.attrs["method"] == "routes":
        from imfg.routes.crowding import with_crowding

        return with_crowding(result, observation)
    return result
