"""The bilevel problem with implicit derivatives, on each kind of data that it takes."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import optimize

import imfg
from imfg.api.scores import coverage_of
from imfg.inverse.gauss_newton import _relaxation
from imfg.io.dataset import read_flows, read_grid
from tests.helpers.support import assert_close, noisy, smooth_crowd, smooth_game


def invert(crowd, unknown="obstacle", **settings):
    result = imfg.invert(crowd, unknown, "gauss-newton", **settings)
    assert result.attrs["status"] == "converged"
    return result


def error(crowd, unknown="obstacle", **settings):
    return invert(crowd, unknown, **settings).attrs["relative_error"]


@pytest.mark.parametrize("slope, share", [(1, 1), (2, 1 / 2), (5, 1 / 5), (0.5, 1)])
def test_a_step_that_overshoots_is_relaxed_onto_the_fixed_point(slope, share):
    """At x the step is −slope · x, and a whole one was taken from 1."""
    last = np.array([-1.0 * slope])
    posterior = SimpleNamespace(step=-slope * (1 + last), curved=lambda step: 3 * step)
    assert _relaxation(posterior, last, last) == pytest.approx(share)


def test_it_minimizes_the_papers_objective_as_a_general_optimizer_does():
    crowd, weight = noisy(smooth_crowd((8,), 4), 0.05), 1e-3
    grid = read_grid(crowd)
    (observed,) = read_flows(crowd, grid)

    def residuals(obstacle):
        (flow,) = read_flows(imfg.forward(crowd.assign(obstacle=("x", obstacle))), grid)
        slopes = np.sqrt(weight / grid.spacing[0]) * np.diff(obstacle)
        return np.r_[np.sqrt(grid.cell_volume) * (flow - observed), slopes, obstacle.mean()]

    expected = optimize.least_squares(residuals, np.zeros(8), diff_step=None, x_scale=0.1).x
    plain = {"regularizer": "smoothness", "weight": weight, "noise": "plain", "tolerance": 1e-10}
    assert_close(invert(crowd, **plain)["obstacle"], expected, 1e-3)


@pytest.mark.parametrize(
    ("cells", "unknown", "crowds"),
    [((20,), "obstacle", 1), ((20,), "both", 3), ((10, 12), "obstacle", 1), ((6, 7), "metric", 4)],
)
def test_exact_data_give_the_truth(cells, unknown, crowds):
    assert error(smooth_crowd(cells, 6, unknown, crowds), unknown) < 1e-4


@pytest.mark.parametrize("regularizer", ["smoothness", "total-variation", "auto"])
def test_a_regularizer_helps_under_noise(regularizer):
    crowd = noisy(smooth_crowd((12, 14)), 0.15)
    assert error(crowd, regularizer=regularizer) < 0.8 * error(crowd, regularizer="none")


def test_a_grid_too_large_for_a_dense_hessian():
    crowd = noisy(smooth_crowd((20, 24)), 0.05)
    assert error(crowd) < 0.5 * error(crowd, regularizer="none") < 0.2


def test_obstacle_and_2d_metric_together_under_noise():
    crowd = noisy(smooth_crowd((10, 12), 6, "both", 4), 0.02)
    result = invert(crowd, "both")
    assert result.attrs["relative_error"] < 0.1
    assert list(result["entry"].values) == ["obstacle", "metric_xx", "metric_xy", "metric_yy"]
    assert (result["obstacle"] - crowd["obstacle"]).std() < 0.1 * crowd["obstacle"].std()


def test_more_observations_help():
    one, four = (error(noisy(smooth_crowd((20,), crowds=n), 0.2)) for n in (1, 4))
    assert four < 0.8 * one


def test_density_alone():
    crowds = [noisy(smooth_crowd(), 0.02, seed) for seed in range(1, 6)]
    assert np.mean([error(crowd.drop_vars(["flux_x", "flux_y"])) for crowd in crowds]) < 0.06


def test_two_snapshots_of_the_density():
    crowd = noisy(smooth_crowd(), 0.02).drop_vars(["flux_x", "flux_y"])
    crowd["density"][:, [0, 2, 4, 5]] = np.nan
    assert error(crowd) < 0.08


def test_a_masked_region_is_less_certain():
    crowd = noisy(smooth_crowd(), 0.02)
    whole = invert(crowd, regularizer="smoothness")
    for name in ("density", "flux_x", "flux_y"):
        crowd[name][..., 3:7, 4:8] = np.nan
    masked = invert(crowd, regularizer="smoothness")
    assert masked.attrs["relative_error"] < 0.2
    # Each fit chooses its own weight, which moves the uncertainty of unmasked cells too.
    growth = (masked["uncertainty"] / whole["uncertainty"]).values
    middle = growth[4:6, 5:7].copy()
    growth[3:7, 4:8] = np.nan
    assert middle.mean() > 2 and middle.min() > np.nanmax(growth)


def test_bounds_and_known_cells_hold():
    known = [{"x": [-0.5, -0.4], "value": 0.0}]
    result = invert(noisy(smooth_crowd(), 0.05), bounds=[0, 0.1], known=known)
    assert result["obstacle"].min() >= 0 and result["obstacle"].max() == pytest.approx(0.1)
    assert (result["obstacle"][:, 0] == 0).all() and (result["evidence"][:, 0] == 3).all()
    assert (result["evidence"][:, 1:] != 3).all()


def test_a_users_regularizer_pulls_the_field_its_way():
    def towards_a_ramp(field):
        excess = field - np.linspace(-0.1, 0.1, len(field))
        return 0.5 * np.sum(excess**2), excess, np.ones_like(field)

    result = invert(noisy(smooth_crowd((20,)), 0.05), regularizer=towards_a_ramp, weight=1e4)
    assert result.attrs["regularizer"] == "towards_a_ramp"
    assert_close(result["obstacle"], np.linspace(-0.1, 0.1, 20), 1e-2)
    with pytest.raises(imfg.ImfgError, match="regularizer: must return"):
        invert(smooth_crowd((20,)), regularizer=np.sum)


def test_a_users_interaction():
    def jam(density):
        return 0.05 * density**2, 0.1 * density, 0.1

    crowd = noisy(imfg.forward(smooth_game(), interaction=jam), 0.01)
    assert error(crowd, interaction=jam) < 0.05 < 0.15 < error(crowd)


def test_the_uncertainty_covers_the_error_over_noise_draws():
    crowd, shares, sizes = smooth_crowd((24,)), [], []
    for seed in range(12):
        result = invert(noisy(crowd, 0.05, seed))
        wrong = (result["obstacle"] - crowd["obstacle"]).values
        spread = result["uncertainty"].values
        shares.append(coverage_of(crowd, result, "obstacle"))
        sizes.append(np.mean(((wrong - wrong.mean()) / spread) ** 2))
    assert np.mean(shares) > 0.88
    assert np.mean(sizes) > 0.4


def test_an_unknown_entropy_weight_is_estimated_with_the_obstacle():
    crowd = noisy(smooth_crowd((20, 24)), 0.03).drop_vars("target_density").drop_attrs()
    result = invert(crowd)
    assert result.attrs["entropy_weight"] == pytest.approx(0.1, rel=0.1)
    assert result.attrs["relative_error"] < 0.2


def test_with_no_weights_a_metric_is_found_up_to_its_scale():
    crowd = smooth_crowd((20,), 6, "metric", 2).drop_vars("target_density").drop_attrs()
    result = imfg.invert(crowd, "metric")
    assert "nothing fixes the metric's scale" in result.attrs["assumed"]
    assert_close(result["metric"] * 0.1 / result.attrs["entropy_weight"], crowd["metric"], 1e-3)
