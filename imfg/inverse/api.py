"""`imfg.invert`."""

import time
from dataclasses import replace
from typing import Any

import xarray as xr

from imfg import methods
from imfg.inverse.problem import InverseProblem, Run
from imfg.inverse.unknowns import unknown_named
from imfg.io.dataset import read_field, read_flows, read_games, read_grid
from imfg.io.results import result_dataset, run_attributes
from imfg.metrics import error_against
from imfg.settings import Settings, complete


def invert(
    observation: xr.Dataset,
    unknown: str,
    method: str = methods.DEFAULT_INVERSE,
    *,
    threads: int = 1,
    progress: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """Recover the "obstacle" or the "metric" from observed density and flux.

    If the observation holds that field, it is taken as the truth: the result then reports its
    `relative_error`, and the solver does not see it.
    """
    run = Run(threads, method if progress else None)
    return run_inversion(observation, unknown, method, settings, run)


def run_inversion(
    observation: xr.Dataset,
    kind: str,
    method: str,
    settings: Settings,
    run: Run,
    error_measure: dict[str, Any] | None = None,
) -> xr.Dataset:
    solver = methods.load(methods.INVERSE, method)
    settings = complete(method, settings)
    grid = read_grid(observation)
    unknown = unknown_named(kind, grid)
    truth = read_field(observation, unknown, grid)
    if truth is not None:
        run = replace(run, score=error_against(truth, kind, **(error_measure or {})))
    games = read_games(observation.drop_vars(unknown.names, errors="ignore"))
    problem = InverseProblem(games, read_flows(observation, grid), unknown)
    began = time.perf_counter()
    solution = solver.solve(problem, settings, run)
    result = result_dataset(problem, solution)
    seconds = time.perf_counter() - began + result.attrs.pop("earlier_seconds", 0)
    result.attrs = run_attributes(method, settings, seconds) | result.attrs
    if run.score:
        result.attrs["relative_error"] = run.score(solution.value)
    return result
