"""What a coarser grid gives: a start, a regularizer, and the grid's own error."""

import math
from dataclasses import replace

import numpy as np

from imfg.grid import Array, Grid
from imfg.inverse.bayes.prior import Prior
from imfg.inverse.bayes.regularizers import regularizer_named
from imfg.inverse.gauss_newton.implicit import Equilibrium
from imfg.inverse.problem import InverseProblem
from imfg.resampling import field_on, flow_on, halved
from imfg.support.settings import Settings

_FEWEST_CELLS, _FEWEST_FOR_TRACKS = 3000, 200
_FINALISTS = 2  # of the regularizers


def is_tied_to_cells(problem: InverseProblem, settings: Settings) -> bool:
    """Whether something that the user gave cannot move to other cells."""
    return bool(
        len(settings["known"])
        or np.ndim(settings["start"]) > 1
        or isinstance(settings["start"], dict)
        or callable(settings["regularizer"])
        or problem.grid.packed_wall
    )


def problem_on(grid: Grid, problem: InverseProblem) -> InverseProblem:
    """With the data averaged over other cells."""
    observed = [flow_on(grid, problem.grid, flow) for flow in problem.observed]
    visits = None if problem.visits is None else field_on(grid, problem.visits)
    games = [game.on(grid) for game in problem.games]
    values = None if problem.initial_values is None else field_on(grid, problem.initial_values)
    return replace(
        problem, games=games, observed=observed, visits=visits, initial_values=values, carriers=None
    )


def coarse_problem(
    problem: InverseProblem, settings: Settings, is_coarsest: bool
) -> InverseProblem | None:
    """Halved once, or as often as it can be. None if it is small, or if too much would be lost."""
    fewest = _FEWEST_FOR_TRACKS if problem.tracks else _FEWEST_CELLS
    if math.prod(problem.grid.cells) < fewest or is_tied_to_cells(problem, settings):
        return None
    coarse = problem_on(halved(problem.grid), problem)
    if np.isfinite(coarse.densities).mean() < 0.5:
        return None
    return (is_coarsest and coarse_problem(coarse, settings, is_coarsest)) or coarse


def carried_over(
    prior: Prior, coarse: Prior, vector: Array, with_ends: bool
) -> tuple[Prior, Array]:
    """A penalty is an integral, and averaging keeps the chi-square, so a weight stays the same.

    An end that was seen on the grid has a better start there, so ends come only `with_ends`.
    """
    start = prior.start.copy()
    for name, old in coarse.fields.items():
        if old.observation is not None and not with_ends:
            continue
        value = coarse.value(name, vector)
        start[prior.parts[name]] = (
            field_on(prior.support(name), value) if value.ndim > 1 else value
        ).ravel()
        if old.choice and old.regularizer:
            ranked = sorted(old.choice.families, key=lambda family: min(t.risk for t in family))
            finalists = [family[0].prior.fields[name].regularizer for family in ranked[:_FINALISTS]]
            contrast = float(np.ptp(value)) or 1.0
            prior = prior.with_field(
                name,
                candidates=[one.name for one in finalists if one],
                regularizer=regularizer_named(
                    old.regularizer.name, prior.support(name), len(value), contrast
                ),
                weight=old.weight,
            )
    return prior, start


def value_error(equilibrium: Equilibrium) -> Array:
    """Richardson's estimate of the grid's error in the prediction, for φ at the start alone.

    The scheme is of second order, so it is a third of the change from halving the grid.
    """
    game, prediction = equilibrium.newton.game, equilibrium.prediction(True)
    grid, size = game.grid, len(equilibrium.point.flow)
    error = np.zeros_like(prediction)
    if not grid.packed_wall:
        half = replace(halved(grid), steps=-(-grid.steps // 2))
        value = Equilibrium.of(game.on(half), 1e-8).prediction(True)[len(half.is_closed) :]
        fine = field_on(half, prediction[size:].reshape(grid.cells))
        change = field_on(grid, value.reshape(half.cells) - fine).ravel()
        error[size:] = (change - change.mean()) / 3
    return error
