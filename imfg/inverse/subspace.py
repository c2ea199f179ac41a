"""A Gauss-Newton step when the Hessian is known only by its products.

Each turn minimizes a cheap local model to get a direction, takes one exact product with it, and
minimizes over all directions so far. For a quadratic prior this is preconditioned CG.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from imfg.grid import Array
from imfg.inverse.prior import Prior
from imfg.inverse.quadratic import Quadratic, backtrack, bounded_model, bounded_penalty

_MOST_DIRECTIONS = 14


def subspace_step(local: Quadratic, product: Callable[[Array], Array], prior: Prior) -> Array:
    centre, stiffness = local.centre, local.stiffness(prior) / 100
    basis, products = np.zeros((2, 0, len(centre)))
    weights, gains = np.zeros(0), []

    def objective(trial: Array) -> float:
        step = trial @ basis
        misfit = step @ (local.gradient + 0.5 * trial @ products)
        return float(misfit) + bounded_penalty(prior, stiffness, centre + step)

    for _ in range(_MOST_DIRECTIONS):
        here = centre + weights @ basis
        moved = replace(local, centre=here, gradient=local.gradient + weights @ products)
        direction = moved.minimize(prior, here, 4)[0] - here
        for _ in range(2):
            direction -= (basis @ (local.hessian @ direction)) @ basis
        length = np.sqrt(direction @ (local.hessian @ direction))
        if not length > 1e-6:
            break
        basis = np.vstack([basis, direction / length])
        products = np.vstack([products, product(basis[-1:])])
        weights, projected, gains = np.append(weights, 0.0), basis @ products.T, [*gains, 0.0]
        for _ in range(4):
            gradient, hessian = bounded_model(prior, stiffness, centre + weights @ basis)
            slope = basis @ (local.gradient + gradient) + projected @ weights
            step = np.linalg.lstsq(projected + basis @ (hessian @ basis.T), -slope, rcond=1e-13)[0]
            weights, gain = backtrack(objective, weights, step)
            gains[-1] += gain
        if len(gains) > 2 and sum(gains[-2:]) < max(0.01 * sum(gains), 0.2):
            break
    return weights @ basis
