"""AGM on L = eta Q eta / 2 - eta B xi, and U = |eta - goal|^2 / 2 + |xi|^2 / 20."""

from itertools import islice

import numpy as np
import pytest
import scipy.linalg

from imfg.paper.compiled.bilevel import Unrolled, alternating_gradient
from tests.helpers.support import assert_close

RNG = np.random.default_rng(0)
ROTATION = np.linalg.qr(RNG.normal(size=(6, 6)))[0]
Q = ROTATION @ np.diag(np.linspace(1, 2, 6)) @ ROTATION.T
B, GOAL = RNG.normal(size=(6, 3)) / 2, RNG.normal(size=6)
A, C = RNG.normal(size=(2, 6)), RNG.normal(size=2)


def quadratic(**constraint):
    return Unrolled(
        eta=np.zeros(6),
        inner_steps=40,
        inner_step=0.5,
        lower_gradient=lambda eta, xi: Q @ eta - B @ xi,
        hessian_product=lambda eta, xi, v: Q @ v,
        mixed_product=lambda eta, xi, v: -B.T @ v,
        upper_gradients=lambda eta, xi: (eta - GOAL, xi / 10),
        **constraint,
    )


def ridge(matrix, goal):
    return np.linalg.solve(matrix.T @ matrix + np.eye(matrix.shape[1]) / 10, matrix.T @ goal)


def last(iterates):
    return next(islice(iterates, 400, None))


def test_algorithm_1_finds_the_known_answer():
    found = last(alternating_gradient(quadratic(), np.ones(3), 0.5))
    assert_close(found, ridge(np.linalg.solve(Q, B), GOAL), 1e-9)


def test_algorithm_2_finds_the_known_answer():
    inverse = np.linalg.pinv(A)
    problem = quadratic(project=lambda eta: eta - inverse @ (A @ eta - C))
    found = last(alternating_gradient(problem, np.ones(3), 0.5, lambda xi: xi - xi.mean()))

    kkt = np.linalg.inv(np.block([[Q, A.T], [A, np.zeros((2, 2))]]))
    response, offset = kkt[:6, :6] @ B, kkt[:6, 6:] @ C
    zero_mean = scipy.linalg.null_space(np.ones((1, 3)))
    expected = zero_mean @ ridge(response @ zero_mean, GOAL - offset)
    assert_close(found, expected, 1e-9)
    assert problem.eta == pytest.approx(response @ expected + offset)
