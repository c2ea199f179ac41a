"""The paper's bilevel problem by Gauss-Newton steps, with the lower level solved exactly."""

import math
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from imfg.grid import Array
from imfg.inverse.likelihood.broken import without_broken_cells
from imfg.inverse.likelihood.tracks import why_counts
from imfg.inverse.linearization import Linearization
from imfg.inverse.model import Estimate, Model
from imfg.inverse.posterior.inference import MARGIN, infer
from imfg.inverse.posterior.normal_law import Posterior
from imfg.inverse.problem import InverseProblem, Run
from imfg.inverse.report import Fit, reported
from imfg.model.game import Game
from imfg.support.progress import progress
from imfg.support.settings import Settings
from imfg.support.solution import Recovery, Status

_TRIES = 5  # of a step, each a third as long as the one before; the last is 1% of the first
_ROUNDING = 1e-11  # of an equilibrium
_SAME_NOISE = 0.5  # in the logarithm of its variance; the posterior itself corrects for so little
# Once its size has held for so many steps, the noise keeps its law. Two laws that fit alike could
# otherwise take turns for ever. For that reason a penalty also gets ever harder to unseat.
# With half as many steps, a large fit kept a law that still took its own misfit for noise.
_STEADY_STEPS = 6
# A step is small if it gains less than the tolerance for each datum. A degree of freedom counts as
# this many data, so that by default a step of a fifth of the uncertainty is small too.
_DATA_PER_FREEDOM = 100


def fit(model: Model, settings: Settings, run: Run) -> Fit:
    """Fit the model. Each step linearizes it once.

    The posterior of that gives the priors' weights and the step, and its residual the noise.
    """
    estimate = model.first_estimate(settings["linear_solver"], run.threads)
    first_errors = estimate.errors
    linear = Linearization(estimate, model.likelihood.weighting(estimate.prediction, first_errors))
    posterior = infer(linear, None)
    status = Status.ITERATION_LIMIT
    misfits: list[float] = []
    steady_steps = 0
    last_step = taken = np.zeros_like(estimate.vector)
    with progress(run.label, settings["iterations"], "misfit", every=1) as report:
        while status == Status.ITERATION_LIMIT and len(misfits) < settings["iterations"]:
            is_law_kept = steady_steps >= _STEADY_STEPS
            move, errors, drawn = linear.after(posterior)
            share = _relaxation(posterior, last_step, taken)
            moved = _damped_step(linear, posterior, move, share, settings["tolerance"])
            estimate = moved or estimate
            last_step, taken = posterior.step, estimate.vector - linear.centre
            misfits.append(estimate.misfit)
            report(len(misfits), estimate.misfit)

            weighting = linear.weighting
            if not is_law_kept:
                weighting = model.likelihood.weighting(estimate.prediction, errors, drawn)
            clarity = posterior.clarity if is_law_kept else 1.0
            linear = Linearization(estimate, weighting, posterior)
            posterior = infer(linear, posterior, margin=MARGIN * max(steady_steps, 1) ** 2)

            is_steady = abs(math.log(posterior.clarity / clarity)) < _SAME_NOISE
            steady_steps = steady_steps + 1 if is_steady else 0
            small = settings["tolerance"] * (linear.count + _DATA_PER_FREEDOM * posterior.freedom)
            if is_steady and posterior.length(posterior.step) / 2 < small:
                status = Status.CONVERGED
            elif moved is None and is_law_kept:
                status = Status.NO_DESCENT
    vector = estimate.vector + posterior.step if status == Status.CONVERGED else estimate.vector
    return Fit(linear, posterior, vector, status, misfits, first_errors)


def _relaxation(posterior: Posterior, last_step: Array, taken: Array) -> float:
    """Return the share of the step to take, which is below 1 if it undoes the last one.

    The weights change with each step, so two estimates could lead to each other for ever. By
    Aitken's rule the share is |taken|² / ⟨taken, last step − step⟩, in the posterior's metric.
    """
    curved = posterior.curved(taken)
    if curved @ posterior.step >= 0:
        return 1.0
    return float(curved @ taken / (curved @ (last_step - posterior.step)))


def _damped_step(
    linear: Linearization, posterior: Posterior, move: Array, share: float, tolerance: float
) -> Estimate | None:
    """Return the estimate after as much of the step as lowers the objective, if any does."""

    def objective(estimate: Estimate) -> float:
        residual = linear.weighting.residual(estimate.errors)
        loss = posterior.clarity * float(residual @ residual) / 2
        return loss + posterior.penalty(estimate.vector)

    old = linear.estimate
    noise = linear.weighting.relative_noise / math.sqrt(posterior.clarity)
    # The gain is quadratic in the equilibria's error.
    accuracy = max(math.sqrt(tolerance) / 10 * min(noise, 1), _ROUNDING)
    for length in min(share, old.safe_length(move)) / 3.0 ** np.arange(_TRIES):
        trial = old.moved(length * posterior.step, length * move, accuracy)
        if trial and objective(trial) < objective(old):
            return trial
    return None


def games_with_fitted_ends(problem: InverseProblem, settings: Settings) -> list[Game]:
    """Return games that are known but for their ends, with the ends that fit the data best."""
    known = replace(
        problem,
        unknowns=(),
        assumed=("target_density",) if "target_density" in problem.assumed else (),
        is_quadrature_open=False,
        is_diffusion_open=False,
    )
    with threadpool_limits(1, "blas"):
        found = fit(Model.of(known, settings, 1), settings, Run())
    return found.linear.fields.installed(found.linear.estimate.model.problem.games, found.vector)


def solve(problem: InverseProblem, settings: Settings, run: Run) -> Recovery:
    """Fit the tracks of a closed crowd, and otherwise the data on the grid."""
    reason = why_counts(problem, settings)
    details: dict[str, float | str] = {"likelihood": "grid" if reason else "tracks"}
    if reason and problem.tracks:
        details["likelihood_because"] = reason
    if settings["noise"] != "plain":
        problem, details["broken_cells"] = without_broken_cells(problem)
    if (pressed := problem.with_pressure()) is not problem:
        details["added_entropy_weight"] = pressed.games[0].entropy_weight
    problem = replace(pressed, tracks=None).with_background() if reason else pressed
    with threadpool_limits(1, "blas"):  # its idle threads would spin, and hold up the solver's own
        found = reported(fit(Model.of(problem, settings, run.threads), settings, run), settings)
    return replace(found, details=found.details | details)
