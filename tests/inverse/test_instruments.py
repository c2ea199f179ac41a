"""Data as instruments give them are inverted with no setting, and their flaws are reported."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import imfg
from imfg.api.scores import coverage_of
from tests.helpers.support import noisy, smooth_crowd

SEEDS = [0, 1, 2]


@pytest.fixture
def crowd():
    return smooth_crowd((48,), 16)


def sound_answer(observation, most_error=0.15):
    """This inverts, and checks the verdict, the error and the bands."""
    result = imfg.invert(observation, "obstacle")
    assert result.attrs["verdict"] == "fits"
    assert result.attrs["relative_error"] < most_error
    assert coverage_of(observation, result, "obstacle") > 0.75
    return result.attrs


def with_noise(crowd, seed, draw):
    random = np.random.default_rng(seed)
    return crowd.assign({n: crowd[n] + draw(random, crowd[n].shape) for n in ("density", "flux_x")})


@pytest.mark.parametrize("seed", SEEDS)
def test_noise_that_neighbours_share(crowd, seed):
    def blurred(random, shape):
        return 0.06 * ndimage.gaussian_filter1d(random.standard_normal(shape), 1.5, axis=2)

    in_time, in_space = sound_answer(with_noise(crowd, seed, blurred), 0.2)["noise_correlation"]
    assert abs(in_time) < 0.2 and in_space > 0.75


@pytest.mark.parametrize("seed", SEEDS)
def test_outliers(crowd, seed):
    def spiky(random, shape):
        return 0.02 * random.standard_normal(shape) * np.where(random.random(shape) < 0.03, 30, 1)

    assert sound_answer(with_noise(crowd, seed, spiky))["noise_tail_freedom"] <= 4


@pytest.mark.parametrize("seed", SEEDS)
def test_a_gain_that_flickers(crowd, seed):
    gains = xr.DataArray(np.random.default_rng(seed).normal(1, 0.04, 16), dims="t")
    seen = noisy(crowd.assign(density=crowd["density"] * gains), 0.02, seed)
    assert sound_answer(seen)["flicker"] == pytest.approx(float(gains.std()), rel=0.1)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_background(crowd, seed):
    seen = noisy(crowd.assign(density=crowd["density"] + 0.25), 0.02, seed)
    assert sound_answer(seen)["background"] == pytest.approx(0.25, rel=0.05)


@pytest.mark.parametrize("reading", [0, 6])
def test_a_cell_that_is_dead_or_stuck(crowd, reading):
    seen = noisy(crowd, 0.02)
    seen["density"][..., 20] = reading
    assert sound_answer(seen)["broken_cells"] == 1


def test_a_sensor_that_saturates(crowd):
    seen = noisy(crowd, 0.02)
    sound_answer(seen.assign(density=seen["density"].clip(max=seen["density"].quantile(0.85))))


def test_a_sound_sensor_is_not_corrected(crowd):
    told = sound_answer(noisy(crowd, 0.02))
    assert told["flicker"] < 1e-4 and abs(told["background"]) < 1e-4
    assert told["broken_cells"] == 0 and not any(told["noise_correlation"])
