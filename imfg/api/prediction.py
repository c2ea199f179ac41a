"""`imfg.predict` moves a crowd through a recovered map, which may have been changed."""

import numbers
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
from imfg.inverse.gauss_newton import games_with_fitted_ends
from imfg.inverse.problem import InverseProblem
from imfg.io.dataset import read_grid, read_values
from imfg.io.fields import fields_on, on_cells, with_tables
from imfg.io.snapshots import at_snapshot_times, on_steps_of_game
from imfg.io.tidy import has_descending_axis, tidied
from imfg.io.walls import floor_of, moved_off_walls, shapes_of, wall_on, with_possible_departures
from imfg.model.game import Game, UsersCost
from imfg.model.terms.fixed_end import final_mass
from imfg.model.unknowns import installed, parameters_named
from imfg.support.settings import complete

_FEWEST_KEPT_BACK = 0.005  # people; fewer come from rounding and smoothing
_IN_THE_WAY = 0.1  # of the mean density; a change where there is less concerns nobody


def _field(result: xr.Dataset, name: str, grid: Grid) -> Array:
    if name not in result:
        raise InputError(f"{name}: this variable is missing")
    return on_cells(result[name], grid, name).values.astype(float)


def _walls(result: xr.Dataset, wall: Any, grid: Grid) -> Mask:
    """The walls are the observation's, the result's, the given one, and an infinite obstacle."""
    is_infinite = _field(result, "obstacle", grid) == np.inf if "obstacle" in result else None
    given = result.get("wall"), wall, is_infinite
    is_wall = np.any([grid.is_wall, *(wall_on(grid, w) for w in given if w is not None)], axis=0)
    if is_wall.all():
        raise InputError("wall: covers every cell; it must be 0 wherever people can be")
    return is_wall


def _is_in_the_way(observation: xr.Dataset, result: xr.Dataset, grid: Grid) -> bool:
    """A change is in the way if people were seen where there is now a wall or an edit."""
    is_changed = grid.is_wall
    if "obstacle_fitted" in result:
        fitted = _field(result, "obstacle_fitted", grid)
        change = _field(result, "obstacle", grid) - fitted
        constant = np.nanmedian(change)  # it changes nothing, but adding it has rounded the rest
        change -= constant
        slack = 1e-6 * (np.nanmax(abs(fitted)) + abs(np.nan_to_num(constant, posinf=0)))
        is_changed = (is_changed & np.isfinite(fitted)) | (abs(change) > slack)
    if "density" not in observation:
        return bool(is_changed.any())
    seen = read_values(observation, "density", ("observation", "t", *grid.axis_names), False)
    seen = np.nansum(seen, axis=(0, 1))
    return bool((seen[is_changed] > _IN_THE_WAY * seen.mean()).any())


def _pins_sentence(problem: InverseProblem, kept_back: float) -> str:
    pins = []
    if problem.games[0].source is not None:
        pins.append("where and when people enter and leave")
    if problem.is_end_held:
        pins.append("where the crowd ends")
    cut_off = ""
    if kept_back > _FEWEST_KEPT_BACK:
        cut_off = f" The wall cuts off exits, so {kept_back:.3g} fewer people leave."
    return (
        f"the prediction is pinned to the data in {' and in '.join(pins)}, whatever the change "
        f"costs. It shows only how people get there, and not whether they still would.{cut_off} "
        "To let trips be longer or impossible, invert with the method routes"
    )


def _with_end_in_reach(game: Game) -> Game:
    """The assumed end is scaled in each walled room to the people who can be there by then."""
    totals = faces_of(game.grid).room_totals
    ratio = totals(final_mass(game)) / totals(game.target)
    return replace(game, target=game.target * np.where(ratio > 0, ratio, 1))


def _equilibrium(
    observation: xr.Dataset, result: xr.Dataset, is_wall: Mask, interaction: UsersCost | None
) -> xr.Dataset:
    if "direction" in result.attrs:
        observation = observation.assign_attrs(direction=result.attrs["direction"])
    if "diffusion" in result.attrs and "diffusion" not in result:  # it was estimated, unasked
        observation = observation.assign_attrs(diffusion=result.attrs["diffusion"])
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
    told = {}
    if is_changed and problem.is_pinned:
        told["pinned"] = _pins_sentence(problem, kept_back)
        warnings.warn(told["pinned"], stacklevel=3)
    weight = float(result.attrs.get("entropy_weight", problem.games[0].entropy_weight))
    weight = float(result.attrs.get("added_entropy_weight", weight))
    games = [replace(installed(game, fields), entropy_weight=weight) for game in problem.games]
    if is_changed and "target_density" in problem.assumed:
        games = [_with_end_in_reach(game) for game in games]
    if problem.cloud_sizes is not None:  # a histogram is too rough to start from, or to end at
        games = games_with_fitted_ends(replace(problem, games=games), complete("gauss-newton", {}))
    crowd = solved(games, "newton", {"tolerance": 1e-7}, observation).assign_attrs(told)
    return at_snapshot_times(crowd, observation)


def _is_field(wall: Any, grid: Grid) -> bool:
    """A wall is either a field on the cells, or shapes."""
    if isinstance(wall, np.ndarray) and wall.dtype.kind in "fiub":
        return wall.shape == grid.cells or wall.shape[-1:] != (2,)
    return isinstance(wall, xr.DataArray) or grid.dimension == 1


def _stream(
    observation: xr.Dataset, result: xr.Dataset, wall: Any, floor: Any, demand: float, unseen: str
) -> xr.Dataset:
    from imfg.routes.prediction import Change, predicted_stream

    grid = read_grid(observation)
    shapes = []
    if wall is not None and not _is_field(wall, grid):
        wall_on(grid, wall)  # refuses shapes that lie outside the region
        shapes = shapes_of(wall, "wall")
        wall = None
    if floor is not None and grid.dimension == 1:
        raise InputError("floor: a crowd on a line has no floor plan; give a wall")
    change = Change(
        obstacle=np.where(_walls(result, wall, grid), np.inf, _field(result, "obstacle", grid)),
        walls=shapes,
        floor=None if floor is None else floor_of(floor),
        demand=float(demand),
        is_unseen_open=unseen == "open",
    )
    fitted = _field(result, "obstacle_fitted" if "obstacle_fitted" in result else "obstacle", grid)
    fitted = np.where(np.isfinite(fitted), fitted, np.inf)
    return predicted_stream(observation, result, fitted, change)


def predict(
    observation: xr.Dataset,
    result: xr.Dataset,
    *,
    wall: Any = None,
    floor: Any = None,
    demand: float = 1.0,
    unseen: str = "closed",
    interaction: UsersCost | None = None,
) -> xr.Dataset:
    """The result's model moves the observed crowd, which may be another one on the same cells.

    To ask "what if?", edit the result's `obstacle`, or give a `wall`: a field that is not 0 in it,
    WKT, a Shapely shape, or lists of (x, y) points.

    A stream, whose result is a map of `routes`, queues at its doors until all have left. It also
    takes another `floor` plan, as WKT or a Shapely shape, and a `demand` of that many times the
    people. With no plan, it keeps to the floor that people were seen to use, unless `unseen` is
    "open".
    """
    if "unknown" not in getattr(result, "attrs", ()):
        raise InputError("unknown: this attribute is missing, so this is no result of an inversion")
    if unseen not in ("closed", "open"):
        raise InputError(f"unseen: {unseen!r} is neither 'closed' nor 'open'")
    if not (isinstance(demand, numbers.Real) and 0 < float(demand) < np.inf):
        raise InputError(f"demand: {demand!r} is not a number above 0")
    tidy = on_steps_of_game(tidied(observation))
    grid = read_grid(tidy)
    is_bare_field = isinstance(wall, np.ndarray) and wall.shape == grid.cells
    if is_bare_field and has_descending_axis(observation, grid):
        raise InputError("wall: an axis descends, so give a DataArray with coordinates")
    if result.attrs.get("method") == "routes":
        if interaction is not None:
            raise InputError("interaction: a map of routes takes none; edit its speed instead")
        predicted = _stream(tidy, result, wall, floor, demand, unseen)
    elif floor is not None or demand != 1:
        name = "demand" if floor is None else "floor"
        raise InputError(f"{name}: only a stream takes it; invert with the method routes")
    else:
        predicted = _equilibrium(tidy, result, _walls(result, wall, grid), interaction)
    if "cloud_point" in tidy.dims:  # so that the plots can show the points over the prediction
        points = {
            name: one.variable for name, one in tidy.coords.items() if "cloud_point" in one.dims
        }
        predicted = predicted.assign_coords(points)
    if "verdict" in result.attrs:
        predicted = predicted.assign_attrs(verdict_of_result=result.attrs["verdict"])
    return predicted
