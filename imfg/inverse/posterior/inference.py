"""The posterior of a linear model, with each field's penalty and weight chosen from the data."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse

from imfg.grid import Array
from imfg.inverse.posterior.normal_law import Belief, LinearModel, Posterior
from imfg.inverse.posterior.valley import Valley, debiased
from imfg.inverse.prior.fields import Field
from imfg.inverse.prior.penalties import Normal, Penalty

MARGIN = 2.0  # in χ², by which another penalty must win at first: the price of one direction
_MOST_ROUNDS = 24  # with half as many, a large fit needed more steps and ended worse
_TRACE_PROBES = 8  # they count a hundred degrees of freedom to 5%
_LEARNED_AT_ONCE = 4  # directions in each round, which make one block of solves
_HOPELESS = 20.0  # in χ²; a penalty that loses by more has no weight in the bands either
_WALL = 1e4  # a bound is this much stiffer than the data, so it is crossed by a share 1e-4
_MOST_CLARITY = 1e4  # a larger fall of χ² is more than the rounding of its model can show


def _first_belief(model: LinearModel, field: Field, penalty: Penalty, value: Array) -> Belief:
    """Return a belief that is as stiff as the data are from cell to cell."""
    weight = penalty.least_weight
    if not isinstance(penalty, Normal):
        seen = model.curvature.diagonal[model.fields.parts[field.name]].mean()
        trial = weight or 1.0
        stiffness = penalty.model(field.start.ravel(), trial)[1].diagonal().mean()
        weight += trial * seen / (stiffness or 1)
    return Belief(penalty, weight, value)


def _walls(model: LinearModel, vector: Array) -> tuple[Array, Array]:
    """Return the nearest vector within the bounds, and a stiffness wherever that differs."""
    inside = model.fields.clip_step(vector, model.centre)
    diagonal = model.curvature.diagonal
    typical = [np.full_like(diagonal[p], diagonal[p].mean()) for p in model.fields.parts.values()]
    is_outside = abs(vector - inside) > 1e-12 * abs(vector)
    return inside, _WALL * np.concatenate(typical) * is_outside


def _with_given_weights(old: Posterior) -> Posterior:
    beliefs = dict(old.beliefs)
    for field in old.model.fields:
        if field.given_weight is not None:
            weight = field.given_weight * old.model.unit * old.clarity
            beliefs[field.name] = beliefs[field.name]._replace(weight=weight)
    return replace(old, beliefs=beliefs)


def _round(old: Posterior, is_leading: bool) -> Posterior:
    """Solve for the mean, and then update the weights.

    The leading posterior also fits the noise's size, and has the Hessian learned along its step and
    a few of its draws.
    """
    model = old.model
    inside, walls = _walls(model, old.mean)
    precision = old.prior[1] / old.clarity
    if walls.any():
        precision = precision + sparse.diags_array(walls)
    factor = model.curvature.factor(precision)
    slope = model.gradient + old.pull(model.centre) / old.clarity + walls * (model.centre - inside)
    step = -factor.solve(slope[None])[0]
    mean, tilt, directions = model.centre + step, old.tilt, [step]
    if len(model.fields.weight_units):
        valley = Valley.of(model.fields, factor, precision)
        mean, tilt = debiased(old, valley, mean)
        directions += list(valley.directions)
    freedom = factor.freedom(_TRACE_PROBES)
    if model.curvature.is_learned and is_leading:
        draws = factor.draws(model.curvature.probes(_TRACE_PROBES))
        model.curvature.learn(np.vstack([*directions, draws])[:_LEARNED_AT_ONCE])
    freedoms = {name: float(freedom[part].sum()) for name, part in model.fields.parts.items()}
    beliefs = {}
    for field in model.fields:
        part = model.fields.parts[field.name]
        penalty, weight, _ = old.beliefs[field.name]
        decided = max(freedoms[field.name] - field.levels, 0.0)
        beliefs[field.name] = Belief(
            penalty, penalty.next_weight(mean[part], weight, decided), mean[part]
        )
    clarity = old.clarity
    if is_leading:
        spare = max(1 - freedom.sum() / model.count, 1 / model.count)
        clarity = (spare * model.expected + model.rounding) / (
            model.chi_square(mean) + model.rounding
        )
    clarity = min(clarity, model.most_clarity, _MOST_CLARITY)
    return _with_given_weights(Posterior(model, beliefs, mean, freedoms, clarity, tilt))


def _is_settled(old: Posterior, new: Posterior) -> bool:
    """Return whether the mean moved by a tenth of its uncertainty or of the step, at the most."""
    reach = new.freedom + new.length(new.mean - new.model.centre)
    changes = [
        abs(math.log(belief.weight / old.beliefs[name].weight))
        for name, belief in new.beliefs.items()
        if not isinstance(belief.penalty, Normal)
    ]
    return new.length(new.mean - old.mean) < 0.01 * reach and max(changes, default=0) < 0.2


def _settled(posterior: Posterior, is_bounded: bool = True) -> Posterior:
    posterior = _with_given_weights(posterior)
    for _ in range(_MOST_ROUNDS):
        old = posterior
        start = old if is_bounded else replace(old, mean=old.model.fields.clip(old.mean))
        posterior = _round(start, is_leading=True)
        if _is_settled(old, posterior):
            break
    return posterior


def _contest(best: Posterior, name: str, beliefs: Sequence[Belief]) -> list[Posterior]:
    """Return the best posterior, and then those under other beliefs in one field.

    They take their rounds together, so that one block of solves serves all, and none gains by a
    Hessian that is better known. Each stops once it is settled, or sure to lose.
    """
    model = best.model
    rivals = [replace(best, beliefs=best.beliefs | {name: belief}) for belief in beliefs]
    trials = [best, *map(_with_given_weights, rivals)]
    scores = dict.fromkeys(range(1, len(trials)), math.inf)  # of those that are still running
    for rounds_left in range(_MOST_ROUNDS, 0, -1):
        olds = list(trials)
        for n in (0, *scores) if model.curvature.is_learned else scores:
            trials[n] = _round(olds[n], is_leading=False)
        model.curvature.learn(np.array([trials[n].mean - model.centre for n in (0, *scores)]))
        scores = {
            n: trials[n].score
            for n, score in scores.items()
            if trials[n].score - rounds_left * (score - trials[n].score)
            < trials[0].score + _HOPELESS
            and not _is_settled(olds[n], trials[n])
        }
        if not scores:
            break
    return trials


def _first_posterior(model: LinearModel) -> Posterior:
    """Return one whose weights have come down from their stiff start, with no regard to bounds.

    A stiff prior may push a whole field past its bound, from which a round frees only a few cells.
    """
    beliefs = {}
    for field in model.fields:
        value = model.centre[model.fields.parts[field.name]]
        beliefs[field.name] = _first_belief(model, field, field.penalties[0], value)
    return _settled(Posterior(model, beliefs, model.centre, {}), is_bounded=False)


def _contenders(field: Field, best: Posterior, earlier: Posterior | None) -> list[Belief]:
    """Return the field's other beliefs: at first one for each penalty, and then those still in."""
    if earlier:
        return [other.beliefs[name] for name, other in earlier.others if name == field.name]
    value = best.beliefs[field.name].value
    return [_first_belief(best.model, field, penalty, value) for penalty in field.penalties[1:]]


def infer(model: LinearModel, earlier: Posterior | None, margin: float = MARGIN) -> Posterior:
    """Return the posterior under the likeliest penalties, starting from an earlier one.

    Another penalty must win by the margin, or two could take turns for ever. It drops out once it
    loses by more than the whole step could change.
    """
    start = earlier or _first_posterior(model)
    if start.model is not model:  # its noise was in another unit
        start = Posterior(model, start.beliefs, start.mean, {})
    best = _settled(start)
    others = []
    for field in model.fields:
        if beliefs := _contenders(field, best, earlier):
            trials = _contest(best, field.name, beliefs)
            best = trials[0]
            winner = min(trials, key=lambda trial: trial.score + margin * (trial is not best))
            worst = winner.score + _HOPELESS + winner.length(winner.step)
            others += [(field.name, t) for t in trials if t is not winner and t.score < worst]
            best = winner if winner is best else _settled(winner)
    return replace(best, others=tuple(others))
