"""A Gauss-Newton step when the Hessian is known only by its products.

Each turn minimizes a cheap local model to get a direction, takes one product with it, and
minimizes over all directions so far. For a quadratic prior this is preconditioned CG.

Within those directions d, the Hessian is formed from its factors, such as Bᵀ B from (B d)ᵀ (B d).
With inexact solves dᵀ (Bᵀ B d) could be indefinite, and lead along a curvature that is not there.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from imfg.grid import Array
from imfg.inverse.bayes.prior import Prior
from imfg.inverse.bayes.quadratic import Quadratic, backtrack, bounded_model, bounded_penalty
from imfg.inverse.bayes.regularizers import Memory
from imfg.inverse.gauss_newton.whitening import Whitening

_MOST_TURNS = 14


class Products(NamedTuple):
    """Of each row d, with the factors of a Hessian Aᵀ B and with the whole."""

    left: Array  # A d
    right: Array  # B d
    whole: Array  # Aᵀ B d


Product = Callable[[Array], Products]


class _Subspace:
    def __init__(self, local: Quadratic, product: Product, prior: Prior) -> None:
        self._local, self._product, self._prior = local, product, prior
        self._stiffness = local.stiffness(prior) / 100
        self._memory, self._proposal_memory = dict[str, Memory](), dict[str, Memory]()
        self._basis, self._products = np.zeros((2, 0, len(local.centre)))
        self._weights, self._images, self._hessian = np.zeros(0), list[Array](), np.zeros((0, 0))

    @property
    def step(self) -> Array:
        return self._weights @ self._basis

    def proposal(self, whitening: Whitening) -> Array:
        """The way to the local model's minimum, field by field, from the true slope here."""
        local, prior, here = self._local, self._prior, self._local.centre + self.step
        pull, bends = bounded_model(prior, self._stiffness, here, {})
        filtered = partial(whitening.filtered, prior, bends.diagonal())
        slope = local.gradient + self._weights @ self._products + pull
        model = Quadratic(here, filtered(slope[None], True)[0] - pull, whitening.within)
        memory = self._proposal_memory
        minima = [
            model.restricted(part).minimize(prior.only(name), here[part], 1, memory)[0]
            for name, part in prior.parts.items()
        ]
        return filtered(np.concatenate(minima)[None] - here, False)[0]

    def extend(self, directions: list[Array]) -> bool:
        """Whether any of them was new."""
        hessian, before = self._local.hessian, len(self._basis)
        for direction in directions:
            for _ in range(2):
                direction = direction - (self._basis @ (hessian @ direction)) @ self._basis
            if (length := np.sqrt(abs(direction @ (hessian @ direction)))) > 1e-6:
                self._basis = np.vstack([self._basis, direction / length])
        if added := len(self._basis) - before:
            left, right, whole = self._product(self._basis[before:])
            self._images += list(left)
            self._products = np.vstack([self._products, whole])
            self._hessian = np.pad(self._hessian, (0, added))
            self._hessian[:, before:] = [right @ image for image in self._images]
            self._hessian[before:] = self._hessian[:, before:].T
            self._weights = np.append(self._weights, np.zeros(added))
        return added > 0

    def _objective(self, weights: Array) -> float:
        local, step = self._local, weights @ self._basis
        misfit = float(step @ local.gradient + 0.5 * weights @ self._hessian @ weights)
        return misfit + bounded_penalty(self._prior, self._stiffness, local.centre + step)

    def minimize(self) -> float:
        """Returns the gain."""
        basis, total = self._basis, 0.0
        for _ in range(3):
            here = self._local.centre + self.step
            gradient, hessian = bounded_model(self._prior, self._stiffness, here, self._memory)
            projected = self._hessian + basis @ (hessian @ basis.T)
            slopes = basis @ (self._local.gradient + gradient) + self._hessian @ self._weights
            move = np.linalg.lstsq(projected, -slopes, rcond=1e-13)[0]
            self._weights, gain = backtrack(self._objective, self._weights, move)
            total += gain
        return total


def subspace_step(
    local: Quadratic,
    product: Product,
    prior: Prior,
    hints: list[Array],
    whitening: Whitening | None = None,
) -> Array:
    """`hints` are directions to begin with: those that were slow to be found before."""
    space, gains = _Subspace(local, product, prior), []
    # The fields of one kind go together, or the work would grow as the square of the observations.
    fields = prior.fields.values()
    kinds = np.repeat([one.parameter.name for one in fields], [one.start.size for one in fields])
    if space.extend([hint * (kinds == kind) for kind in dict.fromkeys(kinds) for hint in hints]):
        gains.append(space.minimize())
    for _ in range(_MOST_TURNS):
        if not space.extend([space.proposal(whitening or Whitening(local.hessian, {}))]):
            break
        gains.append(space.minimize())
        if len(gains) > 3 and sum(gains[-2:]) < max(0.02 * sum(gains), 0.2):
            break
    return space.step
