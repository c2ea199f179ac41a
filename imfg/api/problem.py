"""From an observation to what a solver is given. The truth is taken out on the way."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr

from imfg.errors import InputError
from imfg.grid import Grid
from imfg.inverse.problem import InverseProblem
from imfg.io.assumptions import completed
from imfg.io.dataset import read_grid, read_number
from imfg.io.fields import read_fields, with_tables
from imfg.io.games import has_end, is_whole_game, read_games, without_truth
from imfg.io.observation import Observation
from imfg.io.walls import moved_off_walls
from imfg.model.game import UsersCost
from imfg.model.parameter import Fields, Parameter
from imfg.model.terms.crowding import CURVE
from imfg.model.terms.kinetic import DIFFUSION
from imfg.model.terms.terminal_cost import PRICE_OF_ENDING
from imfg.model.unknowns import parameters_named


def _blind(
    observation: xr.Dataset, unknowns: Sequence[Parameter], grid: Grid | None
) -> Observation:
    data = without_truth(observation, unknowns)
    grid = grid or with_tables(read_grid(data), data)
    if "track_size" in data:  # the smoothing of counts knows no walls
        data = moved_off_walls(data, grid)
    return Observation(data, grid)


def observed(observation: xr.Dataset, unknowns: Sequence[Parameter]) -> Observation:
    """Return what a solver may see, on a grid with the tables of what is given and sought."""
    seen = _blind(observation, unknowns, None)
    for one in unknowns:
        if not one.is_local:
            levels = seen.grid.split_all(seen.flows)[0] if "density" in seen.data else seen.initial
            seen.grid = one.sought_on(seen.grid, levels[..., ~seen.grid.is_wall])
    return seen


def grid_for(observation: xr.Dataset, unknowns: Sequence[Parameter]) -> Grid:
    return observed(observation, unknowns).grid


def truth_in(observation: xr.Dataset, unknowns: Sequence[Parameter], grid: Grid) -> Fields:
    """Of those unknowns that the observation holds, as variables or as attributes."""
    truth, told = read_fields(observation, unknowns, grid), observation.attrs
    for one in (one for one in unknowns if not one.dimensions(grid) and one.name in told):
        truth[one.name] = np.array([read_number(observation, one.name)])
    if CURVE in unknowns and "crowding_weight" in told:
        (levels,) = CURVE.places(grid).values()
        power = levels ** (read_number(observation, "crowding_power", 2.0) - 1)
        given = truth.get(CURVE.name, CURVE.neutral(grid))
        truth[CURVE.name] = given + read_number(observation, "crowding_weight") * power
    return truth


def _with_room_for(unknowns: Sequence[Parameter], blind: xr.Dataset) -> xr.Dataset:
    """A sought cost stands in for a weight that the data lack, which is then not assumed."""
    stand_ins = {"entropy_weight": CURVE, "terminal_weight": PRICE_OF_ENDING}
    absent = {name: 0.0 for name, one in stand_ins.items() if one in unknowns}
    blind = blind.assign_attrs(absent | blind.attrs)
    if PRICE_OF_ENDING in unknowns and not has_end(blind):
        raise InputError("target_density: is missing, and the terminal_weight needs it")
    return blind


def _states_no_weight(data: xr.Dataset, unknowns: Sequence[Parameter]) -> bool:
    """If so, the diffusion is not known to be zero. Tracks would show it, as a wander."""
    weights = {"entropy_weight", "terminal_weight", "crowding_weight", "diffusion"}
    return not (weights & data.attrs.keys() or DIFFUSION in unknowns or "visits" in data)


def _sampling(problem: InverseProblem, seen: Observation) -> InverseProblem:
    """Return the problem with all that the data say of how they were taken."""
    is_end_seen = problem.is_end_held and "target_density" not in problem.assumed
    return replace(
        problem,
        visits=seen.visits,
        smoothing=seen.smoothing,
        initial_values=seen.initial_values,
        carriers=seen.carriers,
        cloud_sizes=seen.cloud_sizes,
        seen_initial=np.where(seen.grid.is_wall, np.nan, seen.initial),
        seen_end=seen.target if is_end_seen else None,
        times=seen.times,
        tracks=seen.tracks,
    )


def inverse_problem(
    observation: xr.Dataset, grid: Grid, known: Fields, interaction: UsersCost | None = None
) -> InverseProblem:
    """Return `problem_of` a dataset, on a grid with the caller's own tables."""
    return problem_of(_blind(observation, parameters_named(list(known)), grid), known, interaction)


def problem_of(
    seen: Observation, known: Fields, interaction: UsersCost | None = None
) -> InverseProblem:
    """`known` has each sought field, with NaN wherever the user does not give its value."""
    grid, flows = seen.grid, seen.flows
    unknowns = parameters_named(list(known))
    whole = blind = _with_room_for(unknowns, seen.data)
    assumed: tuple[str, ...] = ()
    if not is_whole_game(blind):
        whole, assumed = completed(blind, grid, flows, known)
    games = read_games(whole, interaction, grid, unknowns)
    for one in unknowns:
        if objection := one.objection(games[0]):
            raise InputError(f"unknown: the {one.name} {objection}")
    problem = InverseProblem(games, flows, unknowns, assumed)
    # The quadratures differ only at the last time, where a held end pins the crowd anyway.
    is_named = "quadrature" in blind.attrs
    if "density_time" in blind:  # the data's last step was not as long as the game's
        is_named = blind.attrs.get("quadrature", "nodes") != "nodes"
    problem = replace(
        problem,
        is_quadrature_open=not (is_named or problem.is_end_held),
        is_diffusion_open=_states_no_weight(seen.data, unknowns),
    )
    return _sampling(problem, seen)
