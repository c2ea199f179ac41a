"""The laws of the noise are checked against dense matrices, finite differences and SciPy."""

import numpy as np
import pytest
from scipy import integrate, ndimage, signal, stats

from imfg.inverse.likelihood.correlation import Correlation, slow_excess
from imfg.inverse.likelihood.tails import Tails, fitted_tails
from imfg.inverse.prior.penalties import Nuisance

LAWS = [Tails(0.7), Tails(0.7, power=6.0), Tails(0.7, freedom=4.0)]
ERRORS = np.linspace(-2, 0.7, 28)


def autoregressive(shape, memory):
    white = np.random.default_rng(0).standard_normal(shape)
    return signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], white, axis=1)


@pytest.mark.parametrize("law", LAWS)
def test_a_laws_slope_is_that_of_its_loss(law):
    differences = (law.loss(ERRORS + 1e-6) - law.loss(ERRORS - 1e-6)) / 2e-6
    np.testing.assert_allclose(law.expansion(ERRORS)[0], differences, rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize("law", LAWS)
def test_a_law_is_a_probability_density(law):
    total = integrate.quad(lambda error: np.exp(-law.loss(np.array(error))), -50, 50, points=[0])
    assert total[0] == pytest.approx(1, abs=0.005)


@pytest.mark.parametrize(
    ("law", "same"), [(LAWS[0], stats.norm(0, 0.7 / np.sqrt(2))), (LAWS[2], stats.t(4, 0, 0.7))]
)
def test_a_clipped_value_counts_by_its_chance(law, same):
    hazard = same.pdf(-ERRORS) / same.cdf(-ERRORS)
    np.testing.assert_allclose(law.clipped_expansion(ERRORS)[0], hazard, rtol=1e-9)


@pytest.mark.parametrize(
    ("source", "power", "freedom"),
    [(stats.norm(), 2, np.inf), (stats.uniform(-1, 2), 8, np.inf), (stats.t(4), 2, 4)],
)
def test_the_tails_are_recognized(source, power, freedom):
    found = fitted_tails(source.rvs(3000, np.random.default_rng(0)))
    assert (found.power, found.freedom) == (power, freedom)


def test_white_noise_has_no_correlation():
    errors = np.random.default_rng(0).standard_normal((1, 16, 64))
    assert Correlation(errors).of_neighbours == [0, 0]


def test_the_whitening_inverts_the_covariance_of_an_autoregression():
    correlation = Correlation(autoregressive((1, 100, 200), 0.7))
    assert correlation.of_neighbours == pytest.approx([0.7, 0], abs=0.02)
    whitening = correlation.whitening(np.ones((1, 12, 1), bool)).toarray()
    covariance = 0.7 ** abs(np.subtract.outer(range(12), range(12)))
    np.testing.assert_allclose(whitening @ covariance @ whitening.T, np.eye(12), atol=0.05)


def test_a_gap_is_not_used_to_predict_its_neighbours():
    is_seen = np.random.default_rng(1).random((1, 12, 3)) > 0.3
    whitening = Correlation(autoregressive((1, 100, 200), 0.7)).whitening(is_seen).toarray()
    assert not whitening[is_seen.ravel()][:, ~is_seen.ravel()].any()


def test_slow_noise_is_told_from_white():
    white = np.random.default_rng(0).standard_normal((1, 200, 200))
    assert slow_excess(white) == pytest.approx(1, abs=0.1)
    assert slow_excess(ndimage.gaussian_filter(white, (0, 1, 1))) > 5


def test_the_weight_of_a_flaw_settles_though_its_values_are_seen_unevenly():
    information = np.logspace(0, 4, 60)
    scores = np.sqrt(information * np.where(information > 3e3, 3, 0.7))
    penalty, weights = Nuisance(1.0), [1.0]
    for _ in range(40):
        precisions = information + weights[-1]
        freedom = float(np.sum(information / precisions))
        weights.append(penalty.next_weight(scores / precisions, weights[-1], freedom))
    assert weights[-1] == pytest.approx(weights[-2], rel=0.05) and weights[-1] < 1e6
