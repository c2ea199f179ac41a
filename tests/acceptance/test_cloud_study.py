"""The parts of the study of clouds agree with closed forms, and with imfg's forward solver."""

import numpy as np
import pytest
import xarray as xr

import imfg
from benchmarks.clouds import baselines, random_game
from benchmarks.particles import particle_clouds, viscous_densities
from benchmarks.wasserstein import Cloud, distance, quantized, sampled


def gaussian(x, y, width, cells=64):
    centres = (np.arange(cells) + 0.5) / cells
    grid = xr.Dataset(coords={"y": centres, "x": centres})
    return np.exp(-((grid.y - y) ** 2 + (grid.x - x) ** 2) / (2 * width**2))


@pytest.mark.parametrize(("shift", "widening"), [(0.1, 0.02), (0.004, 0.003)])
def test_two_gaussians_are_as_far_apart_as_the_closed_form_says(shift, widening):
    one = quantized(gaussian(0.45, 0.5, 0.08), 500)
    other = quantized(gaussian(0.45 + shift, 0.5, 0.08 + widening, cells=48), 500)
    assert distance(one, other) == pytest.approx(np.sqrt(shift**2 + 2 * widening**2), rel=0.05)


def test_draws_have_the_moments_of_their_density():
    points = sampled(gaussian(0.4, 0.6, 0.08), 40_000, np.random.default_rng(0)).points
    np.testing.assert_allclose(points.mean(axis=0), [0.4, 0.6], atol=0.002)
    np.testing.assert_allclose(points.std(axis=0), 0.08, rtol=0.02)


def test_transport_follows_a_translation_through_uneven_times():
    points = np.random.default_rng(0).normal(size=(50, 2))
    series = {at: Cloud.of(points + at * np.array([3, 4])) for at in (0, 1, 4)}
    found = baselines(series, 1, series[1])
    assert found == pytest.approx({"transport": 0, "previous": 5}, abs=1e-6)


@pytest.mark.slow
def test_the_heat_equations_and_their_particles_play_the_game_that_imfg_solves():
    game = random_game(0)
    (density,) = viscous_densities(game, [0.6])
    coarse = imfg.forward(game.coarsen(x=2, y=2).mean()).density.squeeze().sel(t=0.6)
    assert abs(density.coarsen(x=2, y=2).mean() - coarse).sum() < 0.03 * coarse.sum()

    (cloud,) = particle_clouds(game, [0.6], 10_000, np.random.default_rng(0))
    counts = np.histogram2d(*cloud.points.T[::-1], bins=16, range=[[0, 1], [0, 1]])[0]
    expected = (10_000 * density.coarsen(x=4, y=4).sum() / density.sum()).values
    assert np.mean(((counts - expected) ** 2 / expected)[expected > 5]) < 1.4
