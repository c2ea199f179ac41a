"""The map from the fields to the data's errors, through the equilibria, and its derivative."""

import math
import weakref
from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse

from imfg.grid import Array
from imfg.inverse.implicit import Derivative, strictest
from imfg.inverse.likelihood.data import Weighting
from imfg.inverse.model import Estimate
from imfg.inverse.posterior.curvature import Curvature, LearnedCurvature, ProjectedCurvature
from imfg.inverse.posterior.normal_law import LinearModel, Posterior
from imfg.inverse.posterior.surrogate import surrogate
from imfg.inverse.prior.waves import Basis
from imfg.linalg.hessian_solver import ROUGH

MOST_FORMED = 500  # values; past this, to learn the Hessian takes fewer solves than to form it
_MOST_ENTRIES = 2**26  # of the changes from which it is formed, which then take half a GB
_STALE = 0.3  # the relative error of a kept A, at which a step still gains 90% of what it could
_SURROGATE_PROBES = 8  # one block of solves; the surrogate only preconditions
_ACCURATE = 1e-3  # the tolerance of a solve on which the answer rests, and not only the way to it


class _CrowdDerivative:
    """The derivative of one observation's prediction in the whole vector."""

    def __init__(self, estimate: Estimate, observation: int) -> None:
        fields = estimate.model.fields
        equilibrium = estimate.equilibria[observation]
        parameters = fields.of_game(observation)
        has_value = estimate.model.problem.initial_values is not None
        self.of_flow = Derivative(equilibrium, list(parameters.values()), has_value)
        rows = np.r_[tuple(fields.parts[name] for name in parameters)]
        self._inputs = sparse.eye_array(len(estimate.vector), format="csr")[rows]
        self._of_initial = self.of_flow.of_initial @ self._inputs

    def apply(self, steps: Array, tolerance: float) -> Array:
        flows = self.of_flow.apply(steps @ self._inputs.T, tolerance)
        return np.vstack([self._of_initial @ steps.T, flows.T]).T

    def transpose(self, rows: Array, tolerance: float) -> Array:
        of_initial, of_flow = np.split(rows, [self._of_initial.shape[0]], axis=1)
        return (
            of_initial @ self._of_initial
            + self.of_flow.transpose(of_flow, tolerance) @ self._inputs
        )


class Linearization(LinearModel):
    """The linear model at one estimate is valid until the equilibria's solvers are used again."""

    _waves: Array  # (seen datum, wave): how the errors change under each wave of the basis, if any

    def __init__(
        self, estimate: Estimate, weighting: Weighting, earlier: Posterior | None = None
    ) -> None:
        model = estimate.model
        self.estimate = estimate
        self.weighting = weighting
        self.fields = model.fields
        self.centre = estimate.vector
        self.residual = weighting.residual(estimate.errors)
        self.count = sum(one.count for one in weighting.by_channel.values())
        self.expected = sum(one.expected for one in weighting.by_channel.values())
        self.rounding = sum(one.rounding for one in weighting.by_channel.values())
        self.most_clarity = max(one.most_clarity for one in weighting.by_channel.values())
        self.unit = weighting.mean_precision / model.problem.grid.cell_volume

        self._each = model.each
        count = len(estimate.equilibria)
        self._crowds = list(self._each(_CrowdDerivative, [estimate] * count, range(count)))
        self._of_prediction, self._of_sensor = model.likelihood.jacobians(
            self.centre, estimate.prediction
        )
        self._weighted = weighting.matrix @ self._of_prediction
        self._weighted_sensor = weighting.matrix @ self._of_sensor
        self.gradient, self.curvature = self._derivatives(earlier)
        if self.curvature.is_learned:  # from rough solves, which hide a larger fall of χ²
            self.rounding += 2 * ROUGH * float(self.residual @ self.residual)

    def _derivatives(self, earlier: Posterior | None) -> tuple[Array, Curvature]:
        """Return Aᵀ residual and Aᵀ A."""
        size = len(self.centre)
        if basis := self.estimate.model.basis:
            return self._projected(basis, earlier)
        if size <= MOST_FORMED and size * len(self.residual) <= _MOST_ENTRIES:
            columns = self.changes(np.eye(size), _ACCURATE**2)
            return columns @ self.residual, Curvature(columns @ columns.T, self.fields.layout(True))
        return self.pulled_back(self.residual[None], _ACCURATE)[0], self._learned()

    def _projected(self, basis: Basis, earlier: Posterior | None) -> tuple[Array, Curvature]:
        """The waves take most of a step's time, so the Hessian keeps the earlier ones if it can.

        Their error Δ shows in the gradient, as d = Δᵀ residual. Then dᵀ Σ d is about tr Σ Δᵀ Δ,
        where the degrees of freedom are tr Σ Aᵀ A.
        """
        is_seen = self.estimate.model.likelihood.is_seen
        whitening = self.weighting.matrix[is_seen][:, is_seen]
        pull = self.residual[is_seen] @ whitening

        def curvature() -> Curvature:
            columns = whitening @ self._waves
            return ProjectedCurvature(columns.T @ columns, basis)

        if earlier and isinstance(earlier.model, Linearization):
            self._waves = earlier.model._waves
            gradient = self.pulled_back(self.residual[None], _ACCURATE**2)[0]
            error = gradient - pull @ self._waves @ basis.rows
            square = error @ earlier.factor().solve(error[None])[0] / earlier.clarity
            if square < _STALE**2 * earlier.freedom:
                return gradient, curvature()
        self._waves = self._fresh_waves(basis)
        return pull @ self._waves @ basis.rows, curvature()

    def _fresh_waves(self, basis: Basis) -> Array:
        is_seen = self.estimate.model.likelihood.is_seen
        of_prediction, of_sensor = self._of_prediction[is_seen], self._of_sensor[is_seen]
        blocks = [
            of_prediction @ self._moves(some, _ACCURATE**2).T + of_sensor @ some.T
            for some in self.batches(basis.rows)
        ]
        return np.hstack(blocks)

    def _learned(self) -> Curvature:
        size = len(self.centre)
        signs = np.random.default_rng(0).choice(
            [-1.0, 1.0], (_SURROGATE_PROBES, len(self.residual))
        )
        near = surrogate(self.fields, self.pulled_back(signs))
        # A cycle of references would keep each step's matrices until Python next collects garbage.
        products = partial(Linearization._products, weakref.proxy(self))
        curvature = LearnedCurvature(near, self.fields.layout(False), products)
        numbers = [
            self.fields.parts[field.name].start for field in self.fields if field.start.size == 1
        ]
        curvature.learn(1.0 * np.equal.outer(numbers, np.arange(size)))
        return curvature

    def _products(self, steps: Array) -> Array:
        return np.vstack([self.pulled_back(self.changes(some)) for some in self.batches(steps)])

    def _moves(self, steps: Array, tolerance: float) -> Array:
        return np.hstack(
            list(self._each(lambda crowd: crowd.apply(steps, tolerance), self._crowds))
        )

    def changes(self, steps: Array, tolerance: float = ROUGH) -> Array:
        return np.vstack(
            [
                (self._weighted @ self._moves(some, tolerance).T + self._weighted_sensor @ some.T).T
                for some in self.batches(steps)
            ]
        )

    def pulled_back(self, rows: Array, tolerance: float = ROUGH) -> Array:
        gradients = []
        for some in self.batches(rows):
            shares = np.split(some @ self._weighted, len(self._crowds), axis=1)
            parts = self._each(
                lambda crowd, own: crowd.transpose(own, tolerance), self._crowds, shares
            )
            gradients.append(sum(parts) + some @ self._weighted_sensor)
        return np.vstack(gradients)

    def after(self, posterior: Posterior) -> tuple[Array, Array, Array]:
        """Return the prediction's change and the errors at the posterior's mean, to first order,
        and then the errors at a draw from the posterior."""
        steps = np.array([posterior.step, posterior.draw()])
        moves = self._moves(steps, _ACCURATE * strictest(self.estimate.equilibria))
        change, scatter = (self._of_prediction @ moves.T + self._of_sensor @ steps.T).T
        is_seen = self.estimate.model.likelihood.is_seen
        errors = (self.estimate.errors + change) * is_seen
        # The draw is as wide as the last noise was. On exact data that would hold the next one up.
        absorbed = max(posterior.freedom / max(self.count - posterior.freedom, 1), 1)
        most = math.sqrt(absorbed) * np.linalg.norm(errors)
        scatter *= min(1, most / (np.linalg.norm(scatter * is_seen) or 1.0))
        return moves[0], errors, errors + scatter

    def of_moves(self, moves: Array) -> Array:
        """Return the residual's change for each change of the prediction."""
        return (self._weighted @ moves.T).T

    def responses(self, forces: Sequence[Array]) -> Array:
        """Return the residual's changes under forces (observation, row, value of a flow)."""
        flows = self._each(
            lambda crowd, own: crowd.of_flow.response(own, ROUGH), self._crowds, forces
        )
        cells = self.fields.grid.is_wall.size
        return self.of_moves(np.hstack([np.pad(flow, [(0, 0), (cells, 0)]) for flow in flows]))
