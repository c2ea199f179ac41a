"""The posterior of a linear model, with each field's penalty and weight chosen from the data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from imfg.grid import Array
from imfg.inverse.posterior.curvature import Curvature, Factor
from imfg.inverse.prior.fields import Field, Fields
from imfg.inverse.prior.penalties import Normal, Penalty
from imfg.stencils import Matrix

MARGIN = 2.0  # in χ², by which another penalty must win at first: the price of one direction
_MOST_ROUNDS = 24  # with half as many, a large fit needed more steps and ended worse
_VALUES_AT_ONCE = 2**22  # of a batch of changes; the solvers need several times its 34 MB
_BLOCK = 8  # a factor solves for so many rows in the time of one
_TRACE_PROBES = 8  # they count a hundred degrees of freedom to 5%
_LEARNED_AT_ONCE = 4  # directions in each round, which make one block of solves
_HOPELESS = 20.0  # in χ²; a penalty that loses by more has no weight in the bands either
_WALL = 1e4  # a bound is this much stiffer than the data, so it is crossed by a share 1e-4
_LEAST_OWN = 0.1  # of a valley's stiffness; to undo more of the prior would amplify the noise
_MOST_CLARITY = 1e4  # a larger fall of χ² is more than the rounding of its model can show


class LinearModel(ABC):
    """The data's loss near `centre` is |residual + A δξ|² / 2, in units of the noise."""

    fields: Fields
    centre: Array
    residual: Array
    gradient: Array  # Aᵀ residual
    curvature: Curvature  # Aᵀ A
    count: int  # of the data
    expected: float  # the χ² of their noise
    rounding: float  # the χ² that the solvers' own errors would give
    unit: float  # the χ² of a squared L2 misfit of 1
    most_clarity = math.inf

    @abstractmethod
    def changes(self, steps: Array) -> Array:
        """Return A times each row."""

    @abstractmethod
    def pulled_back(self, rows: Array) -> Array:
        """Return Aᵀ times each row."""

    def batches(self, rows: Array) -> list[Array]:
        """Return views of so few rows at a time that their changes take little memory."""
        height = max(_VALUES_AT_ONCE // len(self.residual), 1)
        height -= height % min(height, _BLOCK)
        return [rows[first : first + height] for first in range(0, len(rows), height)]

    def chi_square(self, vector: Array) -> float:
        step = vector - self.centre
        change = step @ (2 * self.gradient + self.curvature.product(step[None])[0])
        return max(float(self.residual @ self.residual + change), 0.0)


class Belief(NamedTuple):
    """A belief is one field's prior, with the estimate at which a normal one stands in for it."""

    penalty: Penalty
    weight: float
    value: Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """The normal law that minimizes clarity · χ² / 2 + the penalties."""

    model: LinearModel
    beliefs: dict[str, Belief]
    mean: Array
    freedoms: Mapping[str, float]  # how many directions of each field the data decide
    clarity: float = 1.0  # the noise's variance is this many times less than the model's unit
    tilt: Array | float = 0.0  # a constant pull; see `_debiased`
    others: tuple[tuple[str, "Posterior"], ...] = ()  # under each other penalty for some field

    @property
    def freedom(self) -> float:
        return sum(self.freedoms.values())

    @cached_property
    def prior(self) -> tuple[Array, Matrix]:
        """These are the gradient and the precision R of a normal prior at the beliefs' values."""
        models = [b.penalty.model(b.value, b.weight) for b in self.beliefs.values()]
        gradients, precisions = zip(*models, strict=True)
        return np.concatenate(gradients) + self.tilt, _block_diagonal(precisions)

    @cached_property
    def _anchor(self) -> Array:
        return np.concatenate([belief.value for belief in self.beliefs.values()])

    @cached_property
    def step(self) -> Array:
        """The step leads from the model's centre to the mean, within the bounds."""
        return self.model.fields.clip_step(self.mean, self.model.centre) - self.model.centre

    def pull(self, vector: Array) -> Array:
        gradient, precision = self.prior
        return gradient + precision @ (vector - self._anchor)

    def penalty(self, vector: Array) -> float:
        """Return that of the normal prior, up to a constant."""
        return float((vector - self._anchor) @ (self.prior[0] + self.pull(vector))) / 2

    def curved(self, step: Array) -> Array:
        """Return the objective's Hessian times a step, less the priors of the sensor's flaws.

        One that is switched off is so stiff that its last trace would look like a long step.
        """
        held = self.prior[1] @ step * ~self.model.fields.is_flaw
        return self.clarity * self.model.curvature.product(step[None])[0] + held

    def length(self, step: Array) -> float:
        """Return a step's squared length in standard errors."""
        return float(step @ self.curved(step))

    @cached_property
    def score(self) -> float:
        """The score is minus twice the logarithm of the evidence, up to a constant."""
        cost = sum(
            b.penalty.cost(b.value, b.weight)
            for b in self.beliefs.values()
            if not isinstance(b.penalty, Normal)
        )
        sizes = np.array([belief.value.size for belief in self.beliefs.values()])
        shares = np.array(list(self.freedoms.values())) / (sizes + 1)
        # This stands for the log determinant, which no product with the Hessian gives. While the
        # data decide few directions of a field, each costs Akaike's 2.
        price = sizes @ (shares - np.log1p(-shares.clip(max=sizes / (sizes + 1))))
        return float(self.clarity * self.model.chi_square(self.mean) + 2 * cost + price)

    @cached_property
    def precision(self) -> Matrix:
        """This is the prior's for the bands. It has no bounds, as the truth need not lie on one."""
        return _block_diagonal(
            [b.penalty.precision(b.value, b.weight) for b in self.beliefs.values()]
        )

    def factor(self) -> Factor:
        return self.model.curvature.factor(self.precision / self.clarity)

    def draw(self) -> Array:
        return self.factor().draw() / math.sqrt(self.clarity)

    def draws(self, white: Array) -> Array:
        return self.factor().draws(white) / math.sqrt(self.clarity)


def _block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """Return what `sparse.block_diag` does, ten times as fast for a few small blocks."""
    blocks = [block.tocsr() for block in blocks]
    sizes = np.cumsum([0, *(block.shape[0] for block in blocks)])
    counts = np.cumsum([0, *(block.nnz for block in blocks)])
    data = np.concatenate([block.data for block in blocks])
    indices = np.concatenate([block.indices + sizes[n] for n, block in enumerate(blocks)])
    starts = np.hstack([0, *(block.indptr[1:] + counts[n] for n, block in enumerate(blocks))])
    return sparse.csr_array((data, indices, starts), (sizes[-1], sizes[-1]))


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


class Valley(NamedTuple):
    """The game's unknown weights and its costs can change together at little loss to the fit.

    Each array has a row for each weight, such as log γ or the diffusion.
    """

    units: Array  # e, which picks the weight
    directions: Array  # u = Σ e, along which the fields move with it
    in_costs: Array  # the costs' part of u
    own: Array  # of the stiffness along u, the share that the costs' penalties do not supply

    @classmethod
    def of(cls, fields: Fields, factor: Factor, precision: Matrix) -> "Valley":
        """The weights are mixed so that they are independent, and each has the variance 1."""
        directions = factor.solve(fields.weight_units)
        in_costs = directions * fields.is_penalized_cost
        shares, mixtures = linalg.eigh(
            in_costs @ precision @ in_costs.T, directions @ fields.weight_units.T
        )
        mixed = (mixtures.T @ rows for rows in (fields.weight_units, directions, in_costs))
        return cls(*mixed, np.maximum(1 - shares, _LEAST_OWN))


def _debiased(old: Posterior, valley: Valley, mean: Array) -> tuple[Array, Array]:
    """Return the mean and the tilt under which the costs' penalties do not move the weights.

    A penalty shrinks a cost, and a weight would make up for it by many times its own uncertainty.
    A pull t on it cancels that if uᵀ (∇penalty + t e) = 0, as in Speckman's partial splines.
    """
    pulls = valley.in_costs @ old.pull(mean) + np.sum(valley.directions * old.tilt, axis=1)
    more = -pulls / valley.own
    return mean - more @ valley.directions / old.clarity, old.tilt + more @ valley.units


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
        mean, tilt = _debiased(old, valley, mean)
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
