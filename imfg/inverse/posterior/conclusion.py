"""From a posterior to a result: each field with its uncertainty and evidence, and the verdict."""

from typing import Any

import numpy as np

from imfg.grid import Array, Mask
from imfg.inverse.constraints import scaled_constraints
from imfg.inverse.posterior.answer import Answer, Draws
from imfg.inverse.posterior.columns import Columns
from imfg.inverse.posterior.normal_law import Posterior
from imfg.inverse.posterior.valley import Valley
from imfg.inverse.posterior.verdict import Finding, objection
from imfg.inverse.problem import InverseProblem
from imfg.support.settings import Settings
from imfg.support.solution import Recovery, Status, Verdict

_FITS = "noise and the grid account for what the recovered game leaves unexplained"
_FLAT = (
    "the field varies no more than its errors could, so the data do not tell it from a flat one. "
    "More people, less noise or crowds that go other ways would show more"
)
_ONLY_ENDS = (
    "with two snapshots and a free choice of the cost of ending, every field fits. Give a third "
    "snapshot, or the target and its weight, or the terminal cost"
)
_VISIBLE = 0.1  # of a field's variation; a rival that would move it by less is no objection
# People carry their errors along their paths, and the errors of clean data are no noise at all. A
# rival explains a few hundredths of such a residual by chance, so it must explain more.
_FAINT = 0.05


def peak_densities(problem: InverseProblem, flows: list[Array]) -> dict[str, Array]:
    """Return, for each map, each cell's highest density while it acts, as a share of the mean.

    It is NaN in a cell that was never observed.
    """
    densities = problem.grid.split_all(flows)[0]
    shares = densities / np.nanmean(densities, axis=tuple(range(1, densities.ndim)), keepdims=True)
    return {
        unknown.name: np.fmax.reduce(shares[:, unknown.acts_at(problem.games[0])], axis=(0, 1))
        for unknown in problem.unknowns
        if unknown.is_local
    }


def _choices(posterior: Posterior, answers: list[Answer]) -> dict[str, Any]:
    """Return each field's penalty, and its weight against half the squared L2 misfit."""
    choices: dict[str, Any] = {}
    for answer in answers:
        penalty, weight, _ = posterior.beliefs[answer.name]
        prefix = f"{answer.name}_" if len(answers) > 1 else ""
        choices[f"{prefix}regularizer"] = penalty.name
        choices[f"{prefix}weight"] = weight / (posterior.clarity * posterior.model.unit)
    return choices


def _along_valley(posterior: Posterior) -> Array:
    """Return the doubt that the estimated weights gain, since no penalty may hold them."""
    if not len(posterior.model.fields.weight_units):
        return np.zeros((0, len(posterior.mean)))
    precision = posterior.precision / posterior.clarity
    valley = Valley.of(posterior.model.fields, posterior.factor(), precision)
    gained = np.maximum(1 / valley.own - 1, 0)
    return np.sqrt(gained / posterior.clarity)[:, None] * valley.directions


def conclusion(
    problem: InverseProblem,
    settings: Settings,
    posterior: Posterior,
    vector: Array,
    columns: Columns,
    is_empty: dict[str, Mask],
    own_objection: str | None,
) -> Recovery:
    """Return the result. `own_objection` is what the likelihood itself holds against the fit."""
    answers = [
        Answer(posterior, vector, constraints, is_empty.get(constraints.parameter.name))
        for constraints in scaled_constraints(problem, settings)
    ]
    draws = Draws.of(posterior)
    others = np.vstack([columns.deviations(), _along_valley(posterior)])
    uncertainties, sizes, doubts = {}, {}, {}
    is_flat = True
    for answer in answers:
        deviations = answer.deviations(draws, others)
        uncertainties[answer.name] = answer.uncertainty(deviations)
        sizes[answer.name] = answer.variation(answer.value[None])
        doubts[answer.name] = answer.variation(deviations)
        is_flat &= answer.is_flat(deviations)

    def matters(finding: Finding) -> bool:
        """A large fault widens the bands too, so they excuse only a faint one."""
        is_faint = finding.share < _FAINT
        if is_faint and (problem.visits is not None or problem.is_clean):
            return False
        return is_flat or any(
            answer.variation(answer.changes(finding.shift[None]))
            > max(is_faint * doubts[answer.name], _VISIBLE * sizes[answer.name])
            for answer in answers
        )

    reason: str | None
    if problem.shows_only_ends and problem.is_end_held:
        verdict, reason = Verdict.NO_STRUCTURE, _ONLY_ENDS
    elif reason := objection(columns, matters) or own_objection:
        verdict = Verdict.DOES_NOT_FIT
    elif is_flat:
        verdict, reason = Verdict.NO_STRUCTURE, _FLAT
    else:
        verdict, reason = Verdict.FITS, _FITS
    return Recovery(
        {answer.name: answer.value for answer in answers},
        Status.CONVERGED,
        {},
        _choices(posterior, answers) | {"verdict": str(verdict), "verdict_because": reason},
        {"uncertainty": uncertainties, "evidence": {one.name: one.evidence for one in answers}},
    )
