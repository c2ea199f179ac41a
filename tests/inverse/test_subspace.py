"""A Gauss-Newton step from products with the Hessian, against the dense minimizer."""

import numpy as np
import pytest
from scipy import sparse

from imfg.grid import Grid
from imfg.inverse.bayes.prior import Field, Prior
from imfg.inverse.bayes.quadratic import Quadratic
from imfg.inverse.bayes.regularizers import regularizer_named
from imfg.inverse.gauss_newton.subspace import Products, subspace_step
from imfg.model.unknowns import PARAMETERS

SIZE = 40


def share_gained(seed, roughness):
    """Of the best gain. Each product is off by the share `roughness`, as after an early stop."""
    generator, grid, zero = np.random.default_rng(seed), Grid.unit([SIZE], 2), np.zeros(SIZE)
    root = np.geomspace(10, 0.3, SIZE)[:, None] * np.linalg.qr(generator.random((SIZE, SIZE)))[0]
    gradient = generator.normal(size=SIZE) @ root
    smoothness = regularizer_named("smoothness", grid, 1, 1.0)
    field = Field(PARAMETERS["obstacle"], zero[None], regularizer=smoothness, weight=1e-4)
    prior = Prior(grid, [field])

    def rough(rows):
        errors = generator.normal(size=rows.shape) / np.sqrt(SIZE)
        return rows + roughness * np.linalg.norm(rows, axis=1, keepdims=True) * errors

    def products(steps):
        images = rough(steps @ root.T)
        return Products(images, images, rough(images @ root))

    local = Quadratic(zero, gradient, sparse.eye_array(SIZE, format="csr"), is_coupled=False)
    step = subspace_step(local, products, prior, [generator.normal(size=SIZE)])
    hessian = root.T @ root + prior.model(zero, {})[1].toarray()
    best = 0.5 * gradient @ np.linalg.solve(hessian, gradient)
    return -(step @ (gradient + 0.5 * hessian @ step)) / best


@pytest.mark.parametrize(("roughness", "least"), [(0, 0.8), (0.1, 0.25)])
def test_the_step_leads_well_downhill_even_from_rough_products(roughness, least):
    assert min(share_gained(seed, roughness) for seed in range(10)) > least
