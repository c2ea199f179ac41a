"""The paper's bilevel problem by Gauss-Newton steps, with the lower level solved exactly."""

import math
from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from imfg.inverse.bayes.conclusion import conclusion
from imfg.inverse.bayes.posterior import Posterior, is_nearly_empty
from imfg.inverse.bayes.selection import levelled
from imfg.inverse.bayes.verdict import counting_objection, tracking_objection
from imfg.inverse.gauss_newton.coarse_start import value_error
from imfg.inverse.gauss_newton.fields import LOG_INITIAL, LOG_WEIGHT
from imfg.inverse.gauss_newton.fit import Fit, explained
from imfg.inverse.gauss_newton.tracked import on_cells_of, tracked_problem, why_counts
from imfg.inverse.problem import InverseProblem, Run
from imfg.support.progress import stages
from imfg.support.settings import Settings
from imfg.support.solution import Recovery, Status

_CLEAR_GAIN = 2.0  # in the chi-square


def _solved(problem: InverseProblem, settings: Settings, run: Run) -> Recovery:
    counted, pressed = problem, problem.with_pressure()
    problem = pressed if pressed.tracks else pressed.with_background()
    begin = stages(run.label, 4)
    begin("fit")
    fit = Fit(problem, settings, run)
    prior, state = fit.prior, fit.state
    details = fit.details | explained(fit.sensor, state.predicted) | fit.loss.likelihood.details
    details["linear_solver"] = state.equilibria[0].newton.solver.name
    if pressed is not counted:
        details["added_entropy_weight"] = pressed.games[0].entropy_weight
    if LOG_WEIGHT.name in prior.fields:
        details["entropy_weight"] = math.exp(prior.value(LOG_WEIGHT.name, state.vector).item())
    if any(field.parameter is LOG_INITIAL for field in prior.fields.values()):
        details["initial_density"] = "estimated with the field, since it is noisy too"
    is_counted = counted.visits is not None or pressed is not problem
    is_empty = is_nearly_empty(
        problem, counted.observed if is_counted else list(state.predicted), settings["empty"]
    )
    linear = fit.linearized()
    model = replace(fit.model, centre=state.vector, gradient=linear.gradient)
    vector = state.vector
    is_chosen = settings["regularizer"] == settings["weight"] == "auto"
    is_minimum = fit.status == Status.CONVERGED  # elsewhere the model promises steps that fail
    if problem.tracks and is_chosen and is_minimum and problem.unknowns[0].is_local:
        # A slow trend in a cost trades against one in the initial density, which few people show.
        vector = levelled(model, prior, problem.unknowns[0].name)
    posterior = Posterior(
        prior, vector, model, linear.misfit(), is_empty, linear.initials_curvature
    )
    if fit.sensor.is_absorbed:
        posterior = replace(
            posterior, hidden_error=np.hstack([*map(value_error, state.equilibria)])
        )
    objection = counting_objection(problem, state.predicted)
    if problem.tracks:
        objection = tracking_objection(details["velocity_explained"]) or objection
    history = {"misfit": np.array(fit.misfits)}
    return conclusion(
        problem,
        settings,
        posterior,
        fit.to_chi_square,
        objection,
        fit.status,
        history,
        details,
        begin,
    )


def _in_best_quadrature(problem: InverseProblem, settings: Settings, run: Run) -> Recovery:
    """An open quadrature is taken as the trapezoid rule, unless the other fits better."""
    if not problem.is_quadrature_open:
        return _solved(problem, settings, run)
    found, quadrature = _solved(problem.with_quadrature("trapezoid"), settings, run), "trapezoid"
    if found.other_quadrature_gain > _CLEAR_GAIN:
        found, quadrature = _solved(problem.with_quadrature("nodes"), settings, run), "nodes"
    return replace(found, details=found.details | {"quadrature": quadrature})


def solve(problem: InverseProblem, settings: Settings, run: Run) -> Recovery:
    """It fits the tracks of a closed crowd, and otherwise the data on the grid."""
    if not (reason := why_counts(problem, settings)):
        found = _in_best_quadrature(tracked_problem(problem), settings, run)
        return on_cells_of(problem, settings, found)
    with threadpool_limits(1, "blas"):  # its idle threads would spin, and hold up the solver's own
        found = _in_best_quadrature(replace(problem, tracks=None), settings, run)
    because = {"likelihood_because": reason} if problem.tracks else {}
    return replace(found, details=found.details | {"likelihood": "grid"} | because)
