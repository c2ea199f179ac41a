"""The doubt that remains around a regularized estimate.

Deviations are columns, whose squares sum to each value's variance.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imfg.grid import Array, Mask
from imfg.inverse.bayes import adaptation
from imfg.inverse.bayes.misfit import Misfit
from imfg.inverse.bayes.prior import Prior
from imfg.inverse.bayes.quadratic import Quadratic, deviation_blocks
from imfg.inverse.problem import InverseProblem
from imfg.linalg.conjugate_gradients import conjugate_gradients
from imfg.linalg.field_factor import FieldFactor
from imfg.model.parameter import Logarithm, Parameter
from imfg.stencils import Matrix
from imfg.support.solution import Evidence

_TOLERANCE, _ITERATIONS = 1e-2, 6  # of conjugate gradients, where the Hessian is only a model


def is_nearly_empty(problem: InverseProblem, flows: list[Array], share: float) -> dict[str, Mask]:
    """For each unknown on the cells: which are never visited, or stay below this share of the mean
    density while it acts."""
    densities, marks = problem.grid.split_all(flows)[0], {}
    means = np.nanmean(densities, axis=tuple(range(1, densities.ndim)), keepdims=True)
    for one in (one for one in problem.unknowns if one.is_local):
        # A cell that was never observed has the peak NaN, and is not known to be empty.
        peaks = np.fmax.reduce((densities / means)[:, one.acts_at(problem.games[0])], axis=(0, 1))
        marks[one.name] = (peaks < share) | (problem.visits == 0)
    return marks


@dataclass(frozen=True)
class Posterior:
    prior: Prior
    vector: Array
    model: Quadratic
    misfit: Misfit
    is_empty: dict[str, Mask]
    own_curvature: Array | float = 0.0  # of data that the misfit leaves out, on the diagonal
    prior_excess: float = 0.0  # of the field's real roughness over what a faint prior expects
    hidden_error: Array | None = None  # the grid's, in the readings, if the fit absorbs it all

    @cached_property
    def _prior_hessian(self) -> Matrix:
        return self.prior.model(self.vector, {})[1]

    @cached_property
    def _factor(self) -> FieldFactor:
        order = self.prior.band_order(self.model.is_coupled)
        return FieldFactor(self.model.hessian + self._prior_hessian, order)

    def _pulls(self, steps: Array) -> Array:
        """R times each row, where R is the Hessian of all but the misfit."""
        return self.own_curvature * steps + steps @ self._prior_hessian

    def _solve_model(self, gradients: Array) -> Array:
        return self._factor.solve(gradients.T).T

    def solve(self, gradients: Array, iterations: int = _ITERATIONS) -> Array:
        """(Jᵀ J + R)⁻¹ times each row."""

        def products(steps: Array) -> Array:
            return self.misfit.pulled_back(self.misfit.changes(steps)) + self._pulls(steps)

        return conjugate_gradients(products, self._solve_model, gradients, _TOLERANCE, iterations)

    def adapt(self, changes: Array) -> Array:
        """The fields' shifts that make up for these changes of the residual, which shrink."""
        if self.model.is_coupled:
            return adaptation.one_by_one(changes, self.misfit, self.solve)
        near = self.model.hessian + self._prior_hessian
        return adaptation.together(
            changes, self.misfit, self._pulls, lambda steps: steps @ near, self._solve_model
        )

    def deviations(self) -> Iterator[Array]:
        """Of the normal posterior under the chosen prior, in blocks.

        Exact data have no noise to scale the prior by. What they leave open is as uncertain as the
        field is rough, so the share of each deviation that the prior decides is scaled up.
        """
        is_same = not (self.prior.precision(self.vector) != self._prior_hessian).nnz
        factor = self._factor if is_same else self.model.posterior_factor(self.prior, self.vector)
        for columns in deviation_blocks(factor, len(self.vector)):
            if self.prior_excess:
                columns += np.sqrt(self.prior_excess) * factor.solve(self._prior_hessian @ columns)
            yield columns

    @cached_property
    def _freedom(self) -> float:
        return self.model.degrees_of_freedom(self._factor)

    @cached_property
    def number_deviations(self) -> Array:
        """How the fields move with each estimated number, whose deviation is σ.

        A model's Hessian that is not coupled omits that. And whether the prior is put on a cost or
        on its ratio to a weight moves the estimate by about freedom · σ², half of which counts.
        """
        numbers = [field for field in self.prior.fields.values() if field.start.size == 1]
        places = [self.prior.parts[field.name].start for field in numbers]
        units = 1.0 * np.equal.outer(places, np.arange(len(self.vector)))
        columns = self.solve(units, 4 * _ITERATIONS) if places else units
        variances = np.vecdot(columns, units)
        is_weight = [isinstance(field.parameter, Logarithm) for field in numbers]
        bias = np.minimum(self._freedom * variances / 2, 1.0) * is_weight
        return columns.T / variances * np.sqrt(bias**2 + variances * (not self.model.is_coupled))

    @cached_property
    def noise_doubt(self) -> float:
        """√(n / (n − freedom − 2)), as in Student's t, since the noise was estimated too."""
        count = float(self.misfit.is_seen.sum())
        return math.sqrt(count / max(count - self._freedom - 2, 0.1 * count))

    def _is_uninformed(self, parameter: Parameter) -> Mask:
        """Where the data alone would not notice a change as large as the field's whole range."""
        value = self.prior.value(parameter.name, self.vector)
        reach = np.ptp(value) if parameter.gauge else abs(value).max()
        information = self.prior.value(parameter.name, self.model.hessian.diagonal())
        if value.ndim == 1:  # a number's uncertainty says it all
            return information == 0
        is_weak = information < 1e-2 * np.quantile(information, 0.9)
        return (is_weak & (information * reach**2 < 1)) | (information == 0)

    def evidence(self, parameter: Parameter) -> Array:
        marks = np.where(self._is_uninformed(parameter), Evidence.NOTHING, Evidence.MEASURED)
        if_empty = Evidence.LOWER_BOUND if parameter.empties_cells else Evidence.NOTHING
        if parameter.is_local:
            marks = np.where(self.is_empty[parameter.name], if_empty, marks)
            marks = np.where(self.prior.grid.is_wall, Evidence.NOTHING, marks)
        is_free = self.prior.value(parameter.name, self.prior.is_free)
        return np.where(is_free, marks, Evidence.GIVEN).astype(np.int8)
