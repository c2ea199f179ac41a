"""What a finished fit says: of the sought fields, of all else that it estimated, and of itself."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from imfg.grid import Array, Grid, Mask
from imfg.inverse.likelihood.tracks import jitter
from imfg.inverse.linearization import Linearization
from imfg.inverse.posterior import rivals
from imfg.inverse.posterior.columns import FLAW, GRID, TRUNCATION, Columns
from imfg.inverse.posterior.conclusion import conclusion, peak_densities
from imfg.inverse.posterior.normal_law import Posterior
from imfg.inverse.posterior.truncation import truncation_forces
from imfg.inverse.prior.unstated import LAST_WEIGHT, LOG_INITIAL, SQUARED_DIFFUSION
from imfg.model.terms.entropy import ENTROPY_WEIGHT
from imfg.support.settings import Settings
from imfg.support.solution import Recovery, Status

_BACKGROUND = 0.3  # of the mean density, if there is one; a far larger one would be seen at once
_DETECTED = 4.0  # standard errors, at which a cell's crowd stands out from the noise
_COUNTING_NOISES = 3.0  # a misfit of this many times their variance is more than counting


@dataclass(frozen=True)
class Fit:
    linear: Linearization
    posterior: Posterior
    vector: Array
    status: Status
    misfits: list[float]
    first_errors: Array


def _explained(fit: Fit, errors: Array, suffix: str = "") -> dict[str, float]:
    """Return the explained shares of the density's variance, and of a motion's mean square."""
    likelihood = fit.linear.estimate.model.likelihood
    shares = {}
    for kind in ("density", "flux", "velocity"):
        channels = [channel for channel in likelihood.channels if channel.name.startswith(kind)]
        if channels:
            seen = np.concatenate([channel.observed[channel.is_seen] for channel in channels])
            left = sum(np.sum(errors[likelihood.parts[channel.name]] ** 2) for channel in channels)
            whole = np.var(seen) if kind == "density" else np.mean(seen**2)
            shares[f"{kind}_explained{suffix}"] = 1 - left / len(seen) / (whole or 1.0)
    return shares


def _noise(fit: Fit) -> dict[str, Any]:
    """Return what the first channel's noise is like, and the sensor's flaws."""
    name, weights = next(iter(fit.linear.weighting.by_channel.items()))
    if name == "start":
        name, weights = list(fit.linear.weighting.by_channel.items())[-1]
    law = dict(weights.details)
    details = {f"{name.partition('_')[0]}_noise": law.pop("noise")}
    details |= {f"noise_{key}": value for key, value in law.items()}
    values = {name: fit.vector[part] for name, part in fit.linear.fields.parts.items()}
    if "density gain" in values:
        details["flicker"] = float(np.std(values["density gain"]))
        details["background"] = float(
            values["density offset"][0] + values.get("background", [0])[0]
        )
    return details


def _unstated(fit: Fit) -> dict[str, Any]:
    details: dict[str, Any] = {}
    for field in fit.linear.fields:
        value = fit.linear.fields.value(field.name, fit.vector)
        if field.parameter is ENTROPY_WEIGHT:
            details["entropy_weight"] = value.item()
        elif field.parameter is SQUARED_DIFFUSION:
            details["diffusion"] = math.sqrt(value.item())
        elif field.parameter is LAST_WEIGHT:
            # Only data from a grid like the paper's have the weight 0. The grid's error moves the
            # weight of all others from ½, so they get three quarters of the range.
            details["quadrature"] = "trapezoid" if value.item() > 1 / 8 else "nodes"
        elif field.name.startswith(LOG_INITIAL.name):
            details["initial_density"] = "estimated with the field, since it is noisy too"
    return details


def _empty_cells(fit: Fit, share: float) -> dict[str, Mask]:
    """Return, for each map, the cells whose crowd is thinner than this share, or than the noise."""
    estimate = fit.linear.estimate
    problem = estimate.model.problem
    flows = [one.point.flow for one in estimate.equilibria]
    peaks = peak_densities(problem, problem.without_background(flows))
    is_hidden = np.zeros(problem.grid.cells, bool)
    for channel in estimate.model.likelihood.channels:
        if channel.name == "density":
            deviations = fit.linear.weighting.by_channel[channel.name].deviations
            clarity = (channel.read(estimate.prediction) / deviations).reshape(
                channel.observed.shape
            )
            is_hidden = np.sum(clarity**2, axis=(0, 1)) < _DETECTED**2
            is_hidden &= channel.is_seen.any(axis=(0, 1))
    return {
        name: (peak < share) | (is_hidden & (peak < 0.5)) | (problem.visits == 0)
        for name, peak in peaks.items()
    }


def _sampling_errors(grid: Grid, prediction: Array) -> Array:
    """Return the shapes by which values at points differ from their means over cells and steps."""
    cells = grid.is_wall.size
    initial, flow, value = np.split(prediction, [cells, cells + len(grid.is_closed)])
    rows = np.pad(list(rivals.bends(grid, flow)), [(0, 0), (len(initial), len(value))])
    if len(value):
        bend = rivals.bend(value.reshape(grid.cells), range(grid.dimension))
        rows = np.vstack([rows, np.pad(bend.ravel(), (len(prediction) - cells, 0))])
    return rows


def _columns(linear: Linearization) -> dict[str, Array]:
    """Return the residual's change under each rival's parameters, and under the grid's errors."""
    problem = linear.estimate.model.problem
    grid = problem.grid
    crowds = [(one.newton.game, one.point.flow) for one in linear.estimate.equilibria]
    columns = {
        name: linear.responses([rivals.rival_forces(name, problem, *crowd) for crowd in crowds])
        for name in rivals.rival_names(problem)
    }
    sampling = [
        _sampling_errors(grid, one) for one in np.split(linear.estimate.prediction, len(crowds))
    ]
    truncation = linear.responses([truncation_forces(*crowd) for crowd in crowds])
    flaws = [
        linear.fields.parts[name].start
        for name in ("background", "density offset")
        if name in linear.fields.parts
    ]
    if flaws:
        typical = _BACKGROUND * problem.games[0].mean_density
        # A background in the ends too cannot exceed their lowest value.
        sizes = linear.fields.clip(np.full_like(linear.centre, 2 * typical)) / 2
        columns[FLAW] = linear.changes(sizes * np.equal.outer(flaws, np.arange(len(sizes))))
    return columns | {TRUNCATION: truncation, GRID: linear.of_moves(np.hstack(sampling))}


def _objection(fit: Fit, details: dict[str, Any]) -> str | None:
    """Return why what is left cannot be noise, whatever its law, if it cannot."""
    problem = fit.linear.estimate.model.problem
    if details.get("density_explained", 0.0) < -1:
        return (
            "the game misses the density by far more than a constant would. Most likely the crowd "
            "follows another model; `imfg plot --observed` shows where"
        )
    if details.get("velocity_explained", 1.0) < 0.5:
        return (
            f"the game explains only {max(details['velocity_explained'], 0):.0%} of the mean "
            "square of people's velocities. Most likely they have different goals, or wander"
        )
    ratio = details.get("noise_dispersion", 0.0)
    if problem.counting_variance:
        ratio = details["density_noise"] ** 2 / problem.counting_variance
    if ratio < _COUNTING_NOISES:
        return None
    return (
        f"the density's misfit has {ratio:.0f} times the variance that counting people "
        "explains. Most likely they do not share one deadline and one cost; try a shorter window "
        "with --time"
    )


def reported(fit: Fit, settings: Settings) -> Recovery:
    estimate = fit.linear.estimate
    problem = estimate.model.problem
    details: dict[str, Any] = _explained(fit, fit.first_errors, "_at_start")
    details |= _explained(fit, estimate.errors) | _noise(fit) | _unstated(fit)
    if problem.tracks:
        details["jitter"] = jitter(problem)
    is_empty = _empty_cells(fit, settings["empty"])
    columns = Columns.of(fit.posterior, _columns(fit.linear))
    if problem.is_of_other_grid:
        columns = replace(columns, chance_of_other_grid=1.0)
    # Plain noise asks for the paper's own objective, which knows no error of the grid.
    vector = fit.vector + (settings["noise"] != "plain") * columns.grid_shift()
    objection = _objection(fit, details)
    found = conclusion(problem, settings, fit.posterior, vector, columns, is_empty, objection)
    details["linear_solver"] = estimate.equilibria[0].newton.solver.name
    history = {"misfit": np.array(fit.misfits)}
    return replace(found, status=fit.status, history=history, details=details | found.details)
