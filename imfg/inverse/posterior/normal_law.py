"""A linear model of the data, and the normal law of the fields under given priors."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from imfg.grid import Array
from imfg.inverse.posterior.curvature import Curvature, Factor
from imfg.inverse.prior.fields import Fields
from imfg.inverse.prior.penalties import Normal, Penalty
from imfg.stencils import Matrix

_VALUES_AT_ONCE = 2**22  # of a batch of changes; the solvers need several times its 34 MB
_BLOCK = 8  # a factor solves for so many rows in the time of one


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
    tilt: Array | float = 0.0  # a constant pull; see `valley.debiased`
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
