"""A random problem is inverted, and its stated uncertainty is compared with its error.

Only the documented variables of a result are read, so any release of imfg can be measured alike.
"""

import re
import time
import warnings
from typing import Any

import numpy as np
import xarray as xr

import imfg
from imfg.grid import Array
from workflow.calibration.draws import Problem

DEVIATIONS = (0.25, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0)
_MEASURED = 0  # These two are values of a result's `evidence`.
_LOWER_BOUND = 1
_UP_TO_A_CONSTANT = ("obstacle", "terminal_cost", "kernel", "interaction")
_CAUSES = {
    "entropy weight": "entropy",
    "terminal weight": "terminal weight",
    "terminal cost": "terminal cost|target",
    "crowding cost": "crowding|interaction",
    "obstacle": "obstacle",
    "metric": "metric",
    "kernel": "kernel",
    "diffusion": "diffusion",
}


def named_cause(reason: str) -> str | None:
    """The cause is the first cost of the game that a verdict's reason mentions."""
    reason = reason.replace("_", " ")
    mentions = {cause: re.search(words, reason) for cause, words in _CAUSES.items()}
    places = {cause: mention.start() for cause, mention in mentions.items() if mention}
    return min(places, key=places.__getitem__, default=None)


def _true_values(observation: xr.Dataset, found: xr.DataArray) -> Array:
    if found.name == "diffusion":
        return np.array(observation.attrs["diffusion"])
    truth = observation[found.name]
    if found.name in ("kernel", "interaction"):  # The solver chooses where it tabulates these.
        # Rounding may put the table's ends just outside the truth's.
        places = {axis: found[axis].clip(*truth[axis].values[[0, -1]]) for axis in found.dims}
        truth = truth.interp(places)
    return truth.transpose(*found.dims).values


def _entries(observation: xr.Dataset, result: xr.Dataset, unknown: str) -> list[Array]:
    """This returns the truth, the answer, its uncertainty and its evidence, as (entry, place)."""
    names = [unknown] if unknown in result else ["metric_xx", "metric_xy", "metric_yy"]
    entries = []
    for name in names:
        found = result[name]
        maps = [_true_values(observation, found), found.values]
        for part in ("uncertainty", "evidence"):
            own = result[f"{name}_{part}" if f"{name}_{part}" in result else part]
            maps.append((own.sel(entry=name) if "entry" in own.dims else own).values)
        if "wall" in observation and "x" in found.dims:
            maps = [values[observation["wall"].values == 0] for values in maps]
        entries.append([values.ravel() for values in maps])
    return list(np.swapaxes(entries, 0, 1))


def _root_mean_square(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def scores(observation: xr.Dataset, result: xr.Dataset, unknown: str) -> dict[str, float]:
    """Errors are root mean squares, in the truth's standard deviations, or a number's size.

    All but the `whole error` are over the cells that the result calls measured. The baseline is a
    flat map at the truth's mean, or the number 0.
    """
    truth, found, stated, evidence = _entries(observation, result, unknown)
    is_measured = evidence == _MEASURED
    variation = truth if unknown == "diffusion" else truth - truth.mean(axis=1, keepdims=True)
    spread = _root_mean_square(variation)

    def gauged(errors: Array, where: Any) -> Array:
        return errors - errors[where].mean() if unknown in _UP_TO_A_CONSTANT else errors

    row = {
        "measured": float(is_measured.mean()),
        "whole error": _root_mean_square(gauged(found - truth, ...)) / spread,
    }
    if not is_measured.any():
        return row
    errors = gauged(found - truth, is_measured)
    row["error"] = _root_mean_square(errors[is_measured]) / spread
    row["baseline"] = _root_mean_square(gauged(variation, is_measured)[is_measured]) / spread
    row["stated"] = _root_mean_square(stated[is_measured]) / spread
    for deviations in DEVIATIONS:
        is_within = abs(errors) <= deviations * stated
        row[f"within {deviations:g}"] = float(is_within[is_measured].mean())
    is_bound = evidence == _LOWER_BOUND
    row["bounds"] = int(is_bound.sum())
    row["bounds that hold"] = int(np.sum(errors[is_bound] <= 0))
    row["bounds within 2"] = int(np.sum(errors[is_bound] <= 2 * stated[is_bound]))
    return row


def measured(problem: Problem, **settings: Any) -> list[dict[str, Any]]:
    """The problem is inverted, and each of its unknowns gets a row."""
    rows = [problem.labels | {"unknown": unknown} for unknown in problem.unknowns]
    began = time.process_time()
    try:
        with warnings.catch_warnings(action="ignore"):
            result = imfg.invert(
                problem.observation, problem.unknowns, **problem.settings, **settings
            )
    except imfg.ImfgError as error:
        return [row | {"status": f"failed: {error}"} for row in rows]
    outcome = {name: result.attrs.get(name) for name in ("method", "status", "verdict")}
    outcome["seconds"] = time.process_time() - began
    if outcome["verdict"] == "does_not_fit":
        outcome["named cause"] = named_cause(result.attrs["verdict_because"])
    return [row | outcome | scores(problem.observation, result, row["unknown"]) for row in rows]
