"""`imfg.predict`, also for a map that was changed."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from imfg.api.forward import solved
from imfg.api.problem import grid_for, inverse_problem
from imfg.errors import InputError
from imfg.faces import faces_of
from imfg.grid import Array, Grid, Mask
from imfg.inverse.problem import InverseProblem
from imfg.io.dataset import read_grid, read_values
from imfg.io.fields import fields_on, on_cells, with_tables
from imfg.io.tidy import has_descending_axis, tidied
from imfg.io.walls import moved_off_walls, wall_on, with_possible_departures
from imfg.model.game import Game, UsersCost
from imfg.model.terms.fixed_end import final_mass
from imfg.model.unknowns import installed, parameters_named

_IN_THE_WAY = 0.1  # of the mean density; a change where there is less concerns nobody


def _field(result: xr.Dataset, name: str, grid: Grid) -> Array:
    if name not in result:
        raise InputError(f"{name}: this variable is missing")
    return on_cells(result[name], grid, name).values.astype(float)


def _walls(result: xr.Dataset, wall: Any, grid: Grid) -> Mask:
    """The observation's, the result's, the given one, and wherever the obstacle is infinite."""
    is_infinite = _field(result, "obstacle", grid) == np.inf if "obstacle" in result else None
    given = result.get("wall"), wall, is_infinite
    is_wall = np.any([grid.is_wall, *(wall_on(grid, w) for w in given if w is not None)], axis=0)
    if is_wall.all():
        raise InputError("wall: covers every cell; it must be 0 wherever people can be")
    return is_wall


def _is_in_the_way(observation: xr.Dataset, result: xr.Dataset, grid: Grid) -> bool:
    """Whether people were seen where there is now a wall, or an edit of the obstacle."""
    is_changed = grid.is_wall
    if "obstacle_fitted" in result:
        fitted = _field(result, "obstacle_fitted", grid)
        change = _field(result, "obstacle", grid) - fitted
        change -= np.nanmedian(change)  # a constant changes nothing
        slack = 1e-6 * np.nanmax(abs(fitted))
        is_changed = (is_changed & np.isfinite(fitted)) | (abs(change) > slack)
    if "density" not in observation:
        return bool(is_changed.any())
    seen = read_values(observation, "density", ("observation", "t", *grid.axis_names), False)
    seen = np.nansum(seen, axis=(0, 1))
    return bool((seen[is_changed] > _IN_THE_WAY * seen.mean()).any())


def _pins_sentence(problem: InverseProblem, kept_back: float) -> str:
    pins = ["where and when people enter and leave"] * (problem.games[0].source is not None)
    pins += ["where the crowd ends"] * problem.is_end_held
    cut_off = f" The wall cuts off exits, so {kept_back:.3g} fewer people leave." * (
        kept_back > 0.005
    )
    return (
        f"the prediction is pinned to the data in {' and in '.join(pins)}, whatever the change "
        f"costs. It shows only how people get there, and not whether they still would.{cut_off} "
        "To let trips be longer or impossible, invert with the method routes"
    )


def _with_end_in_reach(game: Game) -> Game:
    """The assumed end, scaled in each walled room to the people who can be there by then."""
    totals = faces_of(game.grid).room_totals
    ratio = totals(final_mass(game)) / totals(game.target)
    return replace(game, target=game.target * np.where(ratio > 0, ratio, 1))


def _equilibrium(
    observation: xr.Dataset, result: xr.Dataset, is_wall: Mask, interaction: UsersCost | None
) -> xr.Dataset:
    if "direction" in result.attrs:
        observation = observation.assign_attrs(direction=result.attrs["direction"])
    if is_wall.any():
        dimensions = read_grid(observation).axis_names
        observation = observation.assign(wall=(dimensions, is_wall.astype(np.int8)))
    unknowns = parameters_named(result.attrs["unknown"])
    grid = with_tables(grid_for(observation, unknowns), result)
    is_changed = _is_in_the_way(observation, result, grid)
    observation, kept_back = with_possible_departures(moved_off_walls(observation, grid), grid)
    if "obstacle" in result:
        result = result.assign(obstacle=result["obstacle"].where(result["obstacle"] != np.inf))
    fields = fields_on(grid, result, unknowns)
    problem = inverse_problem(observation, grid, fields, interaction).with_background()
    if problem.is_quadrature_open:
        problem = problem.with_quadrature(result.attrs.get("quadrature", "nodes"))
    told = (
        {"pinned": _pins_sentence(problem, kept_back)} if is_changed and problem.is_pinned else {}
    )
    if told:
        warnings.warn(told["pinned"], stacklevel=3)
    weight = float(result.attrs.get("entropy_weight", problem.games[0].entropy_weight))
    weight = float(result.attrs.get("added_entropy_weight", weight))
    games = [replace(installed(game, fields), entropy_weight=weight) for game in problem.games]
    if is_changed and "target_density" in problem.assumed:
        games = [_with_end_in_reach(game) for game in games]
    return solved(games, "newton", {"tolerance": 1e-7}, observation).assign_attrs(told)


def predict(
    observation: xr.Dataset,
    result: xr.Dataset,
    *,
    wall: Any = None,
    unseen: str = "closed",
    interaction: UsersCost | None = None,
) -> xr.Dataset:
    """The observed crowd as the result's model moves it. It may be another crowd on the same cells.

    To ask "what if?", edit the result's `obstacle`, or give a `wall`: a field that is not 0 in it,
    WKT, a Shapely shape, or lists of (x, y) points. A map of `routes` then sends the same trips
    over the floor that people were seen to use, or over all of it with `unseen="open"`.
    """
    if "unknown" not in getattr(result, "attrs", ()):
        raise InputError("unknown: this attribute is missing, so this is no result of an inversion")
    if unseen not in ("closed", "open"):
        raise InputError(f"unseen: {unseen!r} is neither 'closed' nor 'open'")
    given, grid = observation, read_grid(observation := tidied(observation))
    if (
        has_descending_axis(given, grid)
        and isinstance(wall, np.ndarray)
        and wall.shape == grid.cells
    ):
        raise InputError("wall: an axis descends, so give a DataArray with coordinates")
    is_wall = _walls(result, wall, grid)
    if result.attrs.get("method") != "routes":
        predicted = _equilibrium(observation, result, is_wall, interaction)
    else:
        from imfg.routes.rerouting import rerouted_crowd

        after = np.where(is_wall, np.inf, _field(result, "obstacle", grid))
        before = _field(
            result, "obstacle_fitted" if "obstacle_fitted" in result else "obstacle", grid
        )
        before = np.where(np.isfinite(before), before, np.inf)
        predicted = rerouted_crowd(observation, result, before, after, unseen == "open")
    verdict = {"verdict_of_result": result.attrs["verdict"]} if "verdict" in result.attrs else {}
    return predicted.assign_attrs(verdict)
