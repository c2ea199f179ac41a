"""One sought field as the user gets it: its values, what the data say of each, and their bands."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage, special

from imfg.faces import faces_of
from imfg.grid import Array, Mask
from imfg.inverse.constraints import Constraints
from imfg.inverse.posterior.normal_law import Posterior
from imfg.support.solution import Evidence

_EXACT_DRAWS = 16  # smoothed over some 25 cells, they give a deviation to 4%
_CHEAP_DRAWS = 96  # they give a deviation to 7%
_LEARNING_ROUNDS = 3  # each is a step of conjugate gradients for every draw
_TEMPER = 2  # a score only approximates the evidence, so half of a difference in it is believed
_WEAK = 1e-2  # of the best cells' information, at which a band is ten times as wide as theirs


@dataclass(frozen=True)
class Draws:
    """Rows whose summed squares give each value's variance."""

    exact: Array  # under the true Hessian
    cheap: Array  # under the learned one, which may be the same; they only take out the noise

    @classmethod
    def of(cls, posterior: Posterior) -> "Draws":
        curvature = posterior.model.curvature
        white = curvature.probes(_CHEAP_DRAWS)
        for _ in range(_LEARNING_ROUNDS * curvature.is_learned):
            curvature.learn(posterior.draws(white[:_EXACT_DRAWS]))
        draws = posterior.draws(white)
        exact = draws[:_EXACT_DRAWS] if curvature.is_learned else draws
        return cls(exact / np.sqrt(len(exact)), draws / np.sqrt(len(draws)))


@dataclass(frozen=True)
class Answer:
    posterior: Posterior
    vector: Array
    constraints: Constraints
    is_empty: Mask | None  # for a map: where the data show nobody while it acts

    @property
    def name(self) -> str:
        return self.constraints.parameter.name

    @cached_property
    def value(self) -> Array:
        return self.constraints.project(self.posterior.model.fields.value(self.name, self.vector))

    def _is_uninformed(self) -> Mask:
        """Return where the data alone would not notice a change as large as the field's range."""
        model = self.posterior.model
        information = self.posterior.clarity * model.fields.value(
            self.name, model.curvature.diagonal
        )
        if self.value.ndim == 1:  # a number's uncertainty says it all
            return information == 0
        value = model.fields.value(self.name, self.vector)
        reach = np.ptp(value) if self.constraints.parameter.gauge else abs(value).max()
        is_weak = information < _WEAK * np.quantile(information, 0.9)
        return (is_weak & (information * reach**2 < 1)) | (information == 0)

    @cached_property
    def evidence(self) -> Array:
        marks = np.where(self._is_uninformed(), Evidence.NOTHING, Evidence.MEASURED)
        if self.is_empty is not None:
            is_bound = self.constraints.parameter.empties_cells
            marks = np.where(
                self.is_empty, Evidence.LOWER_BOUND if is_bound else Evidence.NOTHING, marks
            )
            marks = np.where(self.posterior.model.fields.grid.is_wall, Evidence.NOTHING, marks)
        return np.where(self.constraints.is_known, Evidence.GIVEN, marks).astype(np.int8)

    def changes(self, steps: Array) -> Array:
        """Return the field's change for each row. Unless a cell is given, the gauge is fixed."""
        fields = self.posterior.model.fields
        changes = steps[:, fields.parts[self.name]].reshape(-1, *self.value.shape).copy()
        parameter = self.constraints.parameter
        is_measured = self.evidence == Evidence.MEASURED
        for change in changes if parameter.gauge else ():
            change[...] = parameter.symmetrized(change)
            if not self.constraints.is_known.any():
                change[...] = parameter.fix_gauge(
                    change, is_measured if is_measured.any() else None
                )
        return changes

    def _departures(self, fields: Array) -> Array:
        """Return a row for each field, with its measured values less their mean, if it is a map."""
        if self.value.ndim == 1:
            return fields
        pairs = zip(fields.swapaxes(0, 1), self.evidence == Evidence.MEASURED, strict=True)
        entries = [entry[:, where] for entry, where in pairs if where.any()]
        centred = [(one - one.mean(1, keepdims=True)) / np.sqrt(one.shape[1]) for one in entries]
        return np.hstack([np.zeros((len(fields), 0)), *centred])

    def variation(self, fields: Array) -> float:
        """Return the root of their summed variances over measured cells. Numbers vary from 0."""
        return float(np.linalg.norm(self._departures(fields)))

    def is_flat(self, deviations: Array) -> bool:
        """Return whether the field varies no more than its errors alone easily could.

        Errors with the covariance Σ have a square of tr Σ, give or take √(2 tr Σ²).
        """
        rows = self._departures(deviations)
        gram = rows @ rows.T
        by_chance = np.trace(gram) + np.sqrt(2) * np.linalg.norm(gram)
        return bool(self.variation(self.value[None]) ** 2 <= by_chance)

    def _shrinkage(self) -> Array:
        """Return Σ ∇penalty, by which the penalty has moved the estimate.

        A true field is no draw from the prior, so that bias counts as a doubt of its own.
        """
        posterior = self.posterior
        penalty, weight, value = posterior.beliefs[self.name]
        pull = np.zeros((1, len(self.vector)))
        pull[0, posterior.model.fields.parts[self.name]] = penalty.model(value, weight)[0]
        return posterior.factor().solve(pull) / posterior.clarity

    def _mixture(self, draws: Draws) -> Array:
        """Return the changes under every penalty that was tried, each weighted by its evidence."""
        others = [other for name, other in self.posterior.others if name == self.name]
        scores = np.array([one.score for one in (self.posterior, *others)])
        own, *shares = special.softmax(-scores / (2 * _TEMPER))
        rows = [np.sqrt(own) * draws.cheap, np.sqrt(own) * self._shrinkage()]
        for share, other in zip(shares, others, strict=True):
            if share > 1 / _CHEAP_DRAWS:
                white = other.model.curvature.probes(_EXACT_DRAWS)
                rows.append(np.sqrt(share / len(white)) * other.draws(white))
                rows.append(np.sqrt(share) * (other.mean - self.posterior.mean)[None])
        return self.changes(np.vstack(rows))

    def deviations(self, draws: Draws, of_grid: Array) -> Array:
        """Return changes of the field whose summed squares are its variance."""
        exact, cheap = (
            np.sum(self.changes(rows) ** 2, axis=0) for rows in (draws.exact, draws.cheap)
        )
        ratios = np.divide(exact, cheap, out=np.ones_like(exact), where=cheap > 0)
        ratios = ndimage.gaussian_filter(ratios, 1.5, axes=range(1, ratios.ndim))
        return np.concatenate([np.sqrt(ratios) * self._mixture(draws), self.changes(of_grid)])

    def uncertainty(self, deviations: Array) -> Array:
        """Return one standard deviation, with the doubts that no normal law holds.

        Where nobody goes, the likelihood is flat on one side, so a cost may be higher by as much
        again. And a sealed room's constant is unknown to within the field's own spread.
        """
        variance = np.sum(deviations**2, axis=0)
        is_measured = self.evidence == Evidence.MEASURED
        if not (self.constraints.parameter.empties_cells and is_measured.any()):
            return np.sqrt(variance)
        heights = self.value - self.value[is_measured].mean()
        variance += np.where(self.evidence == Evidence.LOWER_BOUND, heights**2, 0)
        faces = faces_of(self.posterior.model.fields.grid)
        shares = faces.room_totals(is_measured.astype(float)) / is_measured.sum()
        if self.constraints.is_known.any():
            shares = faces.room_totals(self.constraints.is_known.astype(float)) > 0
        variance += (1 - shares) * np.mean(heights[is_measured] ** 2)
        return np.sqrt(variance)
