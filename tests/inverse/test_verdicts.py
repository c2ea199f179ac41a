"""An answer is right, or it says that it is not."""

import warnings

import numpy as np
import pytest

import imfg
from benchmarks.features import hall, with_noise
from imfg.api.problem import inverse_problem
from imfg.api.scores import coverage_of, measured_errors
from imfg.cli import main
from imfg.inverse.posterior.rivals import rival_forces
from imfg.io.dataset import read_grid
from tests.helpers.support import noisy, smooth_crowd, smooth_game


def line(**options):
    return smooth_crowd((30,), 10, **options)


def jam(density):
    return 0.1 * density**2, 0.2 * density, 0.2


WRONG = {
    "the entropy weight is wrong": lambda: line().assign_attrs(entropy_weight=0.17),
    "the terminal weight or the target": lambda: line().assign_attrs(terminal_weight=2.5),
    "a cost of crowding": lambda: imfg.forward(smooth_game((30,), 10), interaction=jam),
    "the metric is not": lambda: line(unknown="both").drop_vars("metric"),
}


@pytest.mark.parametrize("level", [0, 0.003])
@pytest.mark.parametrize("cause", WRONG)
def test_a_wrong_model_is_flagged_with_its_cause(cause, level):
    with pytest.warns(UserWarning, match=f"verdict: does_not_fit, since .*{cause}"):
        result = imfg.invert(noisy(WRONG[cause](), level), "obstacle")
    assert result.attrs["verdict"] == "does_not_fit"


@pytest.mark.parametrize("level", [0, 0.003, 0.05])
def test_a_right_model_fits_in_silence(level):
    with warnings.catch_warnings(action="error"):
        assert imfg.invert(noisy(line(), level), "obstacle").attrs["verdict"] == "fits"


def test_random_numbers_do_not_satisfy_the_equations():
    crowd, generator = line(), np.random.default_rng(0)
    for name in ("density", "flux_x"):
        crowd[name] = crowd[name].copy(data=generator.uniform(0.5, 1.5, crowd[name].shape))
    told = imfg.invert(crowd, "obstacle", "direct").attrs
    assert (told["status"], told["verdict"]) == ("equations_unmet", "does_not_fit")
    assert imfg.invert(crowd, "obstacle").attrs["verdict"] == "does_not_fit"


def test_a_hill_that_the_noise_hides_is_still_inside_the_bands():
    game = smooth_game((30,), 10)
    crowd = imfg.forward(game.assign(obstacle=0.03 * game["obstacle"]))
    results = [imfg.invert(noisy(crowd, 0.15, seed), "obstacle") for seed in range(6)]
    assert [result.attrs["verdict"] for result in results].count("no_structure") >= 4
    assert np.mean([coverage_of(crowd, result, "obstacle") for result in results]) > 0.9


def test_an_exact_density_with_no_flux_is_recovered():
    game = smooth_game((8, 9), 6)
    crowd = imfg.forward(game.assign(obstacle=2 * game["obstacle"])).drop_vars(["flux_x", "flux_y"])
    assert imfg.invert(crowd, "obstacle").attrs["relative_error"] < 1e-5


def test_exact_data_that_start_with_empty_cells():
    game = smooth_game((30,), 10).assign_attrs(entropy_weight=0.03)
    game["initial_density"] = game["initial_density"].where(game["initial_density"] > 1, 0)
    crowd = imfg.forward(game.assign(obstacle=0.2 * game["obstacle"]))
    errors, _ = measured_errors(crowd, imfg.invert(crowd, "obstacle"), "obstacle")
    assert abs(errors).max() < 1e-3 * crowd["obstacle"].std()


def test_the_uncertainty_does_not_vanish_at_a_bound():
    game = smooth_game((30,), 10)
    crowd = noisy(imfg.forward(game.assign(obstacle=np.minimum(game["obstacle"], 0.1))), 0.05)
    result = imfg.invert(
        crowd, "obstacle", bounds=[0, 0.09], known=[{"x": [-1, -0.45], "value": 0}]
    )
    at_bound = result["uncertainty"].where(result["obstacle"] > 0.089, drop=True)
    assert at_bound.size and at_bound.min() > 0.3 * result["uncertainty"].median()


@pytest.mark.parametrize("cells", [(30,), (20, 21)])
def test_an_estimated_entropy_weight_widens_the_bands(cells):
    told = noisy(smooth_crowd(cells), 0.03)
    untold = told.copy()
    untold.attrs = {name: value for name, value in told.attrs.items() if name != "entropy_weight"}
    known, estimated = (
        imfg.invert(c, "obstacle", regularizer="smoothness") for c in (told, untold)
    )
    assert estimated["uncertainty"].mean() > 1.02 * known["uncertainty"].mean()
    assert coverage_of(told, estimated, "obstacle") > 0.9


@pytest.mark.parametrize("level", [0, 0.003])
@pytest.mark.parametrize("quadrature", ["nodes", "trapezoid"])
def test_a_quadrature_that_is_not_named_is_found(quadrature, level):
    crowd = noisy(line(quadrature=quadrature), level)
    del crowd.attrs["quadrature"]
    result = imfg.invert(crowd, "obstacle")
    assert (
        result.attrs["quadrature"] == imfg.predict(crowd, result).attrs["quadrature"] == quadrature
    )
    assert result.attrs["relative_error"] < 1e-6 + 5 * level
    assert imfg.forward(crowd).attrs["quadrature"] == "nodes"


def test_noise_is_not_blamed_on_a_factor_in_the_flux():
    crowd = noisy(smooth_crowd((300,)), 0.02)
    assert "factor" not in imfg.convert(crowd).attrs["report"]
    scaled = smooth_crowd((300,)).assign(flux_x=lambda data: data["flux_x"] / 4)
    assert "flux_x needs a constant factor of 4" in imfg.convert(scaled).attrs["report"]


def test_the_command_and_the_plots_give_the_verdict(tmp_path, capsys):
    crowd = line().assign_attrs(entropy_weight=0.17)
    crowd.to_netcdf(tmp_path / "crowd.nc")
    paths = [str(tmp_path / "crowd.nc"), "-o", str(tmp_path / "map.nc")]
    assert main(["invert", *paths, "--unknown", "obstacle"]) == 0
    assert "verdict: does_not_fit, since another game" in capsys.readouterr().out
    result = imfg.invert(crowd, "obstacle")
    for figure in (imfg.plot_result(result), imfg.plot_fit(crowd, imfg.predict(crowd, result))):
        assert "does not fit" in figure.get_suptitle()
    assert "verdict" not in imfg.invert(crowd, "obstacle", "agm", iterations=2).attrs


def test_noise_in_the_flux_alone_is_noticed():
    crowd = smooth_crowd((80,), 10)
    result = imfg.invert(crowd.assign(flux_x=noisy(crowd, 0.02)["flux_x"]), "obstacle")
    assert result.attrs["method"] == "gauss-newton" and "flux" in result.attrs["chosen_because"]


def test_cells_that_were_never_observed_are_not_called_empty():
    crowd = line()
    crowd["density"][..., 12:16] = np.nan
    assert (imfg.invert(crowd, "obstacle", "direct")["evidence"][13:15] == 2).all()


def test_a_crowd_at_rest_shows_no_structure():
    crowd = line().drop_vars("flux_x")
    crowd = crowd.assign({name: 1 + 0 * crowd[name] for name in crowd if "x" in crowd[name].dims})
    told = imfg.invert(crowd.assign(obstacle=0.1 * crowd["obstacle"]), "obstacle").attrs
    assert told["verdict"] == "no_structure" and told["relative_error"] < 1e-6


def test_a_picture_of_ones_and_zeros_is_not_all_clipped():
    seen = line().drop_vars("flux_x")
    seen["density"] = 1.0 * (seen["density"] > seen["density"].mean())
    assert np.isfinite(imfg.invert(seen, "obstacle")["obstacle"]).all()


@pytest.mark.parametrize(
    ("missing", "count"), [((), 5), (("entropy_weight", "terminal_weight"), 4)]
)
def test_a_change_of_unit_is_no_rival(missing, count):
    crowd = line()
    crowd.attrs = {name: value for name, value in crowd.attrs.items() if name not in missing}
    problem = inverse_problem(crowd, read_grid(crowd), {"obstacle": np.full(1, np.nan)}, None)
    assert len(rival_forces("metric", problem, problem.games[0], problem.observed[0])) == count


def test_a_faint_rival_within_the_bands_is_no_objection():
    seen = with_noise(imfg.forward(hall(18, 14, 8)))
    assert imfg.invert(seen, "obstacle").attrs["verdict"] == "fits"
