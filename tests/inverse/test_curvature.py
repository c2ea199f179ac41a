"""A Hessian that is learned gives the posterior that a dense one does."""

import numpy as np
import pytest
from scipy import sparse

import imfg
from imfg.inverse import linearization
from imfg.inverse.posterior import normal_law
from imfg.inverse.posterior.curvature import LearnedCurvature
from imfg.linalg.field_factor import Layout
from tests.helpers.support import assert_close, noisy, smooth_crowd

SIZE = 30
UNIT = np.eye(SIZE)


@pytest.fixture
def hessian_and_curvature():
    columns = np.random.default_rng(0).standard_normal((SIZE, 2 * SIZE))
    hessian = columns @ columns.T
    surrogate = sparse.diags_array(3 * np.diag(hessian), format="csr")
    layout = Layout((SIZE,), (SIZE,), np.ones(SIZE, bool), False)
    return hessian, LearnedCurvature(surrogate, layout, lambda rows: rows @ hessian)


def test_it_is_exact_along_what_it_has_learned(hessian_and_curvature):
    hessian, curvature = hessian_and_curvature
    rows = np.random.default_rng(1).standard_normal((7, SIZE))
    curvature.learn(rows[:3])
    curvature.learn(rows[2:6])
    assert_close(curvature.product(rows[:6]), rows[:6] @ hessian, 1e-9)
    assert not np.allclose(curvature.product(rows[6:]), rows[6:] @ hessian, rtol=0.1)


def test_its_solves_and_draws_match_the_inverse(hessian_and_curvature):
    hessian, curvature = hessian_and_curvature
    curvature.learn(UNIT)
    precision = sparse.diags_array(np.linspace(1, 50, SIZE), format="csr")
    covariance = np.linalg.inv(hessian + precision.toarray())
    factor = curvature.factor(precision)
    draws = factor.draws(UNIT)
    assert_close(factor.solve(UNIT), covariance, 1e-8)
    assert_close(draws.T @ draws, covariance, 1e-8)
    assert factor.freedom(4000).sum() == pytest.approx(np.trace(covariance @ hessian), rel=0.01)


def test_an_inversion_has_the_same_statistics_either_way(monkeypatch):
    crowd = noisy(smooth_crowd((12, 14), 6), 0.05)
    formed = imfg.invert(crowd, "obstacle", regularizer="smoothness-2")
    monkeypatch.setattr(linearization, "MOST_FORMED", 0)
    learned = imfg.invert(crowd, "obstacle", regularizer="smoothness-2")
    assert (abs(learned["obstacle"] - formed["obstacle"]) < 0.5 * formed["uncertainty"]).all()
    assert (learned["uncertainty"] / formed["uncertainty"]).median() == pytest.approx(1, abs=0.15)


def test_working_in_batches_changes_no_result(monkeypatch):
    crowd = noisy(smooth_crowd((24,), 8), 0.05)
    whole = imfg.invert(crowd, "obstacle")
    monkeypatch.setattr(normal_law, "_VALUES_AT_ONCE", 1000)
    parts = imfg.invert(crowd, "obstacle")
    assert_close(parts["obstacle"], whole["obstacle"], 1e-5)
    assert_close(parts["uncertainty"], whole["uncertainty"], 1e-4)


def test_a_2d_kernel_changes_only_by_even_waves_that_spare_its_known_value():
    crowd = smooth_crowd((8, 8), 4)
    offsets = np.linspace(-0.875, 0.875, 15)
    crowd = crowd.assign_coords(y_offset=offsets, x_offset=offsets)
    crowd["kernel"] = 0.3 * np.exp(-(crowd.y_offset**2 + crowd.x_offset**2) / 0.2)
    centre = {"x_offset": [0, 0], "y_offset": [0, 0], "value": 0.3}
    result = imfg.invert(noisy(imfg.forward(crowd), 0.001), "kernel", known=[centre])
    kernel = result["kernel"].values
    assert_close(kernel, np.flip(kernel), 1e-9)
    assert kernel[7, 7] == 0.3 and result.attrs["relative_error"] < 0.3
