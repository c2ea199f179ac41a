"""The default method's choices."""

import numpy as np
import pytest
import xarray as xr

import imfg
from imfg.api.summary import describe
from imfg.io.coarsening import coarsened
from imfg.support import methods
from tests.helpers.support import noisy, smooth_crowd, smooth_game


def test_clean_data_go_to_direct():
    result = imfg.invert(smooth_crowd((16, 20), 8), "obstacle")
    assert result.attrs["method"] == "direct" and result.attrs["relative_error"] < 1e-6
    assert "chosen because the data are complete and show no noise" in describe(result)


def test_clean_2d_data_from_a_finer_grid_are_fitted_better_than_by_direct():
    seen = coarsened(smooth_crowd((30, 36), 18, quadrature="trapezoid"), 3, 3)
    fitted, direct = (imfg.invert(seen, "obstacle", method).attrs for method in ("auto", "direct"))
    assert fitted["method"] == "gauss-newton" and fitted["verdict"] == "fits"
    assert fitted["relative_error"] < direct["relative_error"]


def test_noise_is_measured_and_goes_to_gauss_newton():
    result = imfg.invert(noisy(smooth_crowd((12, 14)), 0.1), "obstacle")
    assert result.attrs["method"] == "gauss-newton" and "noise" in result.attrs["chosen_because"]
    assert result.attrs["density_noise"] == pytest.approx(0.1, rel=0.1)
    assert result.attrs["regularizer"] in ("smoothness-2", "levelled")


def test_a_wall_gets_a_penalty_that_spares_its_edges():
    game = smooth_game((40,), 8)
    game["obstacle"] = 0.15 * (abs(game["x"]) < 0.15)
    result = imfg.invert(noisy(imfg.forward(game), 0.1), "obstacle")
    assert result.attrs["regularizer"] == "edges"


@pytest.mark.parametrize("method", sorted(methods.INVERSE.keys() - {"routes"}))
def test_no_solver_sees_the_truth(method):
    crowd = noisy(smooth_crowd((20,)), 0.05)
    settings = {"iterations": 20, "step": 0.1} if method == "agm" else {}
    told, blind = (
        imfg.invert(data, "obstacle", method, **settings)
        for data in (crowd, crowd.drop_vars("obstacle"))
    )
    xr.testing.assert_equal(told["obstacle"], blind["obstacle"])
    assert "relative_error" in told.attrs and "relative_error" not in blind.attrs


@pytest.mark.parametrize("level", [0, 0.05])
def test_the_answer_is_in_the_users_units(level):
    """Lengths times 20 and times times 50 scale every cost by (20 / 50)^2."""
    crowd = noisy(smooth_crowd((20,)), level).drop_vars("target_density").drop_attrs()
    scaled = crowd.assign_coords({n: 20 * crowd[n] + 7 for n in ("x", "x_face")})
    scaled = scaled.assign_coords({n: 50 * crowd[n] + 3 for n in ("t", "t_mid")})
    scaled["density"], scaled["initial_density"] = (
        9 * scaled[name] for name in ("density", "initial_density")
    )
    scaled["flux_x"] = 9 * 0.4 * scaled["flux_x"]
    plain, other = (imfg.invert(data, "obstacle")["obstacle"] for data in (crowd, scaled))
    np.testing.assert_allclose(other, 0.16 * plain, atol=1e-3 * 0.16 * float(abs(plain).max()))
    np.testing.assert_array_equal(other["x"], scaled["x"])
