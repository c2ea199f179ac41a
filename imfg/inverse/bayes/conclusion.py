"""From a posterior to a result: each field with its uncertainty and evidence, and the verdict."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from imfg.grid import Array
from imfg.inverse.bayes import verdict
from imfg.inverse.bayes.posterior import Posterior
from imfg.inverse.bayes.rivals import Rivals
from imfg.inverse.constraints import Constraints, scaled_constraints
from imfg.inverse.problem import InverseProblem
from imfg.model.parameter import Logarithm
from imfg.stencils import Matrix
from imfg.support.progress import Begin
from imfg.support.settings import Settings
from imfg.support.solution import Evidence, Recovery, Status, Verdict

# A grid's error mostly goes into the estimate. It may be this many times its trace in the residual.
_HIDDEN_GRID_ERROR = 12.0
_VALUES_AT_ONCE = 2**21
_REASONS = {  # by whether the field is flat
    False: "noise and the grid account for what the recovered game leaves unexplained",
    True: "the field varies less than its uncertainty, so the data do not tell it from a flat one. "
    "More people, less noise or crowds that go other ways would show more",
}


@dataclass(frozen=True)
class _Answer:
    """For one sought field."""

    posterior: Posterior
    constraints: Constraints

    @property
    def name(self) -> str:
        return self.constraints.parameter.name

    @cached_property
    def value(self) -> Array:
        prior, vector = self.posterior.prior, self.posterior.vector
        return self.constraints.project(prior.value(self.name, prior.scales(vector) * vector))

    @cached_property
    def evidence(self) -> Array:
        return self.posterior.evidence(self.constraints.parameter)

    @cached_property
    def _derivative(self) -> Matrix:
        prior = self.posterior.prior
        return prior.scaling_derivative(self.posterior.vector)[prior.parts[self.name]]

    def changes(self, columns: Array) -> Array:
        """Of the field, for changes of the vector. Unless a cell is given, the gauge is fixed."""
        own, is_measured = self._derivative @ columns, self.evidence == Evidence.MEASURED
        changes = np.ascontiguousarray(own.T).reshape(-1, *self.value.shape)
        parameter, is_free = self.constraints.parameter, not self.constraints.is_known.any()
        for change in changes:
            change[...] = parameter.symmetrized(change)
            if is_measured.any() and is_free:
                change[...] = parameter.fix_gauge(change, is_measured)
        return changes

    def variation(self, fields: Array) -> float:
        """The root of their summed variances over the measured cells. A number varies from 0."""
        if self.value.ndim == 1:
            return float(np.linalg.norm(fields))
        pairs = zip(fields.swapaxes(0, 1), self.evidence == Evidence.MEASURED, strict=True)
        return float(
            np.sqrt(sum(entry[:, where].var(axis=1).sum() for entry, where in pairs if where.any()))
        )


class _Spread(NamedTuple):
    of_cells: Array  # the standard deviation of each value
    variation: float


def _spreads(
    posterior: Posterior, answers: list[_Answer], blocks: Iterable[Array]
) -> list[_Spread]:
    """The root of the sum of squares over the deviations' columns, which are never all held."""
    cells, variations = [np.zeros_like(a.value) for a in answers], np.zeros(len(answers))
    for block in blocks:
        width = max(_VALUES_AT_ONCE // len(block), 1)
        for first in range(0, block.shape[1], width):
            for n, answer in enumerate(answers):
                changes = answer.changes(block[:, first : first + width])
                cells[n] += np.square(changes).sum(axis=0)
                variations[n] += answer.variation(changes) ** 2
    doubt = posterior.noise_doubt
    return [
        _Spread(doubt * np.sqrt(c), doubt * v**0.5) for c, v in zip(cells, variations, strict=True)
    ]


def _grid_deviations(posterior: Posterior, rivals: Rivals) -> Array:
    """How the discretization may have moved the estimate, as far as the residual leaves room."""
    misfit = posterior.misfit
    if posterior.hidden_error is not None:
        return posterior.solve(misfit.pulled_back(misfit.weighted(posterior.hidden_error[None]))).T
    pattern, error = misfit.pattern(misfit.residual)
    room = _HIDDEN_GRID_ERROR**2 * (max(pattern, 0) + error) / (np.sum(misfit.grid_errors**2) or 1)
    return np.sqrt(min(room, 1.0)) * rivals.shifts("grid").T


def conclusion(
    problem: InverseProblem,
    settings: Settings,
    posterior: Posterior,
    to_chi_square: float,
    own_objection: str | None,
    status: Status,
    history: dict[str, Array],
    details: dict[str, Any],
    begin: Begin = lambda stage: None,
) -> Recovery:
    """`own_objection` is what the solver's own test holds against the fit."""
    found = Recovery({}, status, history, details, {"uncertainty": {}, "evidence": {}})
    prior, is_flat = posterior.prior, True
    is_weight_in_vector = any(
        isinstance(f.parameter, Logarithm) and f.start.size == 1 for f in prior.fields.values()
    )
    begin("rival games")
    rivals = Rivals(problem, posterior.misfit, posterior.adapt, is_weight_in_vector)
    shared = [posterior.number_deviations, _grid_deviations(posterior, rivals)]
    if "entropy_weight" in problem.assumed:
        shared.append(rivals.deviations("entropy_weight"))
    begin("uncertainty")
    answers = [_Answer(posterior, one) for one in scaled_constraints(problem, settings)]
    fields = prior.absolute(posterior.vector).fields
    under_chosen = _spreads(posterior, answers, chain(posterior.deviations(), shared))
    for answer, chosen in zip(answers, under_chosen, strict=True):
        name, own = answer.name, prior.fields[answer.name].choice
        # Under the chosen prior, and over all that the data allow. The larger one counts.
        spreads = [
            chosen,
            *(_spreads(posterior, [answer], chain(own.deviations(), shared)) if own else []),
        ]
        found.fields[name], found.maps["evidence"][name] = answer.value, answer.evidence
        found.maps["uncertainty"][name] = np.max([spread.of_cells for spread in spreads], 0)
        is_flat &= answer.variation(answer.value[None]) <= max(
            spread.variation for spread in spreads
        )
        regularizer, prefix = fields[name].regularizer, f"{name}_" * (len(answers) > 1)
        details[f"{prefix}regularizer"] = regularizer.name if regularizer else "none"
        details[f"{prefix}weight"] = fields[name].weight / to_chi_square

    def relative_shift(shift: Array) -> float:
        return max(
            a.variation(a.changes(shift[:, None])) / (a.variation(a.value[None]) or 1e-300)
            for a in answers
        )

    begin("verdict")
    objection = own_objection
    # Neighbouring counts share their people, so their noise always has a pattern.
    if problem.visits is None or problem.smoothing is None:
        objection = verdict.objection(posterior.misfit, rivals, relative_shift, own_objection)
    details["verdict"] = str(
        Verdict.DOES_NOT_FIT if objection else Verdict.NO_STRUCTURE if is_flat else Verdict.FITS
    )
    details["verdict_because"] = objection or _REASONS[is_flat]
    return replace(found, other_quadrature_gain=rivals.gain_at_one("quadrature"))
