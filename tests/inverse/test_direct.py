"""Inversion from the optimality conditions."""

import numpy as np
import pytest
from scipy import ndimage, sparse

import imfg
from imfg.inverse.direct.conditions import blurred
from imfg.inverse.direct.integration import Integration
from tests.helpers.support import smooth_crowd, smooth_game


@pytest.mark.parametrize("quadrature", ["nodes", "centres", "trapezoid"])
@pytest.mark.parametrize(
    ("cells", "unknown", "crowds"),
    [
        ((20,), "obstacle", 1),
        ((20,), "metric", 2),
        ((20,), "both", 3),
        ((10, 12), "obstacle", 1),
        ((10, 12), "metric", 4),
        ((10, 12), "both", 4),
    ],
)
def test_exact_equilibria_give_the_truth(cells, unknown, crowds, quadrature):
    result = imfg.invert(smooth_crowd(cells, 6, unknown, crowds, quadrature), unknown, "direct")
    assert result.attrs["relative_error"] < 1e-6
    assert result.attrs["unexplained"] < 1e-6


def test_it_needs_neither_the_target_nor_the_weights():
    crowd = smooth_crowd().drop_vars("target_density").drop_attrs()
    result = imfg.invert(crowd, "obstacle", "direct")
    assert result.attrs["relative_error"] < 1e-6
    assert result.attrs["entropy_weight"] == pytest.approx(0.1, rel=1e-6)
    assert "entropy weight is estimated" in result.attrs["assumed"]


def test_a_users_interaction_is_part_of_the_conditions():
    def jam(density):
        return 0.02 * density**2, 0.04 * density, 0.04

    crowd = imfg.forward(smooth_game(), interaction=jam)
    assert imfg.invert(crowd, "obstacle", "direct").attrs["relative_error"] > 0.01
    own = imfg.invert(crowd, "obstacle", "direct", interaction=jam)
    assert own.attrs["relative_error"] < 1e-6


def test_an_empty_wall_is_marked_as_a_lower_bound():
    game = smooth_game()
    is_wall = ((abs(game["x"]) < 0.15) & (abs(game["y"]) < 0.15)).transpose("y", "x")
    game["obstacle"] = 20.0 * is_wall
    result = imfg.invert(imfg.forward(game), "obstacle", "direct")
    np.testing.assert_array_equal(result["evidence"] == 1, is_wall)
    excess = result["obstacle"] - result["obstacle"].where(~is_wall).mean()
    assert 0.2 < excess.where(is_wall).min() <= excess.max() < 20
    assert abs(excess.where(~is_wall)).max() < 0.02


def test_density_alone_is_refused_with_advice():
    with pytest.raises(imfg.ImfgError, match="use gauss-newton"):
        imfg.invert(smooth_crowd().drop_vars(["flux_x", "flux_y"]), "obstacle", "direct")


def test_a_crowd_that_starts_with_empty_cells():
    """Their first time average is then below every density, and below the share `empty`."""
    game = smooth_game()
    game["initial_density"][0, :3, -3:] = 0
    crowd = imfg.forward(game)
    empty = 0.9 * float(crowd["density"].min() / crowd["density"].mean())
    assert imfg.invert(crowd, "obstacle", "direct", empty=empty).attrs["relative_error"] < 1e-6


def test_what_exact_data_leave_open_is_uncertain():
    """Two time steps give fewer equations than there are unknowns."""
    crowd = smooth_crowd((10, 12), 2, "both")
    result = imfg.invert(crowd, "both", "direct")
    error = abs(result["metric_yy"] - crowd["metric_yy"])
    assert error.max() > 0.01
    assert (error < 2 * result["uncertainty"].sel(entry="metric_yy")).mean() > 0.8


@pytest.mark.parametrize("regularizer", ["auto", "total-variation"])
def test_no_regularizer_spoils_exact_data(regularizer):
    result = imfg.invert(
        smooth_crowd((10, 12), 8, "both"), "both", "direct", regularizer=regularizer
    )
    assert result.attrs["relative_error"] < 1e-5


@pytest.mark.parametrize("steps", [1, 7, 131, 256])
def test_the_integration_in_time_is_its_formula(steps):
    generator = np.random.default_rng(0)
    difference = steps * (np.eye(steps) - np.eye(steps, k=-1))
    rates, modes = np.linalg.eigh(difference.T @ difference)
    is_used = generator.random(3 * steps) > 0.2
    dense = np.kron(np.eye(3), modes * np.sqrt(20 / (rates + 20)) @ modes.T) * is_used
    columns = generator.random((3 * steps, 5)) * (generator.random((3 * steps, 5)) > 0.5)
    mixing, expected = Integration(is_used, steps), dense @ columns
    np.testing.assert_allclose(mixing.of_rows(columns.T, 2.0).T, 2 * expected, atol=1e-9)
    mixed = mixing.of_matrix(sparse.csr_array(columns))
    np.testing.assert_allclose(mixed.toarray(), expected, atol=1e-9)


def test_a_wide_gaussian_by_transforms_is_the_plain_sum():
    values = np.random.default_rng(0).random((2, 9, 13))
    expected = ndimage.gaussian_filter(values, (0, 1, 9.5), mode="nearest")
    np.testing.assert_allclose(blurred(values, (1, 9.5)), expected, atol=1e-13)


def test_a_bound_that_the_truth_touches_changes_no_exact_answer():
    game = smooth_game((40,), 8)
    game["obstacle"] = (game["obstacle"] - 0.05).clip(0)
    crowd = imfg.forward(game, tolerance=1e-11)
    assert imfg.invert(crowd, "obstacle", bounds=[0, None]).attrs["relative_error"] < 1e-4
