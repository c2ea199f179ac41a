"""Moving the fields along a step, and the equilibria with them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imfg.errors import SolverError
from imfg.grid import Array
from imfg.inverse.bayes.prior import Prior
from imfg.inverse.gauss_newton.implicit import Equilibrium
from imfg.inverse.gauss_newton.linearization import DataLoss, Linearization, games_for
from imfg.inverse.problem import InverseProblem
from imfg.model.game import Game
from imfg.support.threads import Map

_LARGEST_CHANGE = 1.0  # of the densities in one step, as a mean share over the mass
_TRIES = 4


@dataclass(frozen=True)
class Estimate:
    vector: Array
    equilibria: list[Equilibrium]
    has_value: bool  # whether φ at the start is observed

    @cached_property
    def predicted(self) -> Array:
        return np.array([one.prediction(self.has_value) for one in self.equilibria])

    def moved(
        self, vector: Array, games: list[Game], changes: Array, accuracy: float, each: Map
    ) -> "Estimate | None":
        """From the flows' changes to first order. It is None if Newton's method fails."""

        def moved(old: Equilibrium, game: Game, change: Array) -> Equilibrium:
            with np.errstate(all="ignore"):  # a trial that overflows ends in a SolverError
                return old.moved(game, change, accuracy)

        try:
            equilibria = list(each(moved, self.equilibria, games, changes))
        except SolverError:
            return None
        return replace(self, vector=vector, equilibria=equilibria)


def line_search(
    problem: InverseProblem,
    prior: Prior,
    loss: DataLoss,
    linear: Linearization,
    state: Estimate,
    step: Array,
    each: Map,
) -> tuple[Estimate, float]:
    """The estimate after the step, shortened until it lowers the objective, and the gain."""
    grid, predicted = problem.grid, state.predicted
    step = prior.clip(state.vector + step) - state.vector
    changes = linear.first_order(step)
    density, shifts = abs(predicted[:, : grid.centre_count]), changes[:, : grid.centre_count]
    share = math.sqrt(np.sum(shifts**2 / (density + 1e-6 * density.mean())) / density.sum())
    longest = _LARGEST_CHANGE / max(share, _LARGEST_CHANGE)

    def expected(length: float) -> float:
        vector = state.vector + length * step
        return loss.value(vector, predicted + length * changes) + prior.penalty(vector)

    # The step's model was quadratic, and the loss may be steeper.
    length = min(longest * np.array([1.0, 0.7, 0.5, 0.3]), key=expected)
    before = loss.value(state.vector, predicted) + prior.penalty(state.vector)
    accuracy = 1e-3 * min(loss.likelihood.relative_noise, 1)
    for _ in range(_TRIES):
        vector = state.vector + length * step
        games = games_for(problem, prior, vector)
        if trial := state.moved(vector, games, length * changes, accuracy, each):
            gain = before - loss.value(vector, trial.predicted) - prior.penalty(vector)
            if gain > 0:
                return trial, gain
        length /= 3
    return state, 0.0
