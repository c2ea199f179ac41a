"""How good a result is, where its observation holds the truth."""

from typing import Any

import numpy as np
import xarray as xr

from imfg.api.problem import grid_for, truth_in
from imfg.errors import InputError
from imfg.grid import Array
from imfg.inverse.error_measures import error_against, misfit, where_measured
from imfg.io.dataset import read_flows, read_grid
from imfg.io.fields import read_fields
from imfg.io.games import read_games
from imfg.io.results import maps_of
from imfg.model.parameter import Fields
from imfg.model.terms.kinetic import eigenvalues
from imfg.model.unknowns import PARAMETERS, installed, parameters_named
from imfg.support import methods
from imfg.support.settings import Settings, complete


def _fields(data: xr.Dataset, observation: xr.Dataset, unknown: str, suffix: str = "") -> Fields:
    parameters = parameters_named(unknown)
    grid = grid_for(observation, parameters)
    is_truth = data is observation
    fields = (
        truth_in(data, parameters, grid)
        if is_truth
        else read_fields(data, parameters, grid, suffix)
    )
    for name in (one.name for one in parameters if one.name not in fields):
        raise InputError(f"{name}{suffix}: this variable is missing")
    return fields


def relative_error(
    observation: xr.Dataset, result: xr.Dataset, unknown: str, suffix: str = "", **measure: Any
) -> float:
    """Of the result's field whose name ends in `suffix`. `measure` goes to `error_against`."""
    truth, is_wall = _fields(observation, observation, unknown), read_grid(observation).is_wall
    error = error_against(truth, is_wall=is_wall, **measure)
    return error(_fields(result, observation, unknown, suffix))


def measured_errors(
    observation: xr.Dataset, result: xr.Dataset, unknown: str
) -> tuple[Array, Array]:
    """The error and the stated uncertainty of each value that the result calls measured."""
    truth, found = (_fields(data, observation, unknown) for data in (observation, result))
    dimension = read_grid(observation).dimension
    maps = {n: [maps_of(result, v) for v in PARAMETERS[n].variables(dimension)] for n in found}
    spreads, marks = (
        {name: np.array([entry[kind].values for entry in maps[name]]) for name in found}
        for kind in ("uncertainty", "evidence")
    )
    return where_measured({name: found[name] - truth[name] for name in found}, spreads, marks)


def coverage_of(observation: xr.Dataset, result: xr.Dataset, unknown: str) -> float:
    """The share of the measured values that lie within two standard deviations of the truth."""
    errors, stated = measured_errors(observation, result, unknown)
    return float(np.mean(abs(errors) <= 2 * stated)) if errors.size else np.nan


def cold_misfits(
    observation: xr.Dataset, result: xr.Dataset, fista_settings: Settings, threads: int = 1
) -> list[float]:
    """The paper's upper objective: the misfit of a new run of FISTA, at each of AGM's snapshots."""
    grid, settings = read_grid(observation), complete("fista", fista_settings)
    solve, name = methods.load(methods.FORWARD, "fista").solve, result.attrs["unknown"]
    pairs = list(zip(read_games(observation), read_flows(observation, grid), strict=True))

    def cold_misfit(iteration: int) -> float:
        fields = _fields(result.sel(snapshot=iteration), observation, name, "_snapshots")
        return sum(
            misfit(grid, solve(installed(game, fields), settings, threads).flow, observed)
            for game, observed in pairs
        )

    return [cold_misfit(iteration) for iteration in result["snapshot"].values]


def smallest_eigenvalue(game: xr.Dataset) -> float:
    """Of the game's metric, over all cells."""
    return float(np.min(eigenvalues(_fields(game, game, "metric")["metric"])[0]))
