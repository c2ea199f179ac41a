"""The method `routes`, and when `auto` takes it."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import imfg
from imfg.api.inversion import run_inversion
from imfg.api.summary import describe
from imfg.inverse.problem import Run
from imfg.routes import solver, streams
from imfg.support.solution import Evidence
from tests.helpers.streams import (
    HALL,
    crossings,
    hill,
    model_walkers,
    observed,
    smooth_walkers,
    table_of,
)
from tests.helpers.support import without_tracks

TRUTH = hill(*HALL.mesh())


def stream(count, seed=0, obstacle=hill, whim=0.2):
    rng = np.random.default_rng(seed)
    return smooth_walkers(obstacle, *crossings(count, rng), rng, whim)


def errors_of(result):
    """Among the measured cells: the root mean square, and the share within two deviations."""
    errors = (result["obstacle"] - TRUTH).where(result["evidence"] == Evidence.MEASURED)
    is_covered = abs(errors) < 2 * result["uncertainty"]
    return float((errors**2).mean() ** 0.5), float(is_covered.sum() / errors.count())


def peak_of(result):
    at = result["obstacle"].argmax(...)
    return np.array([result["x"][at["x"]], result["y"][at["y"]]])


@pytest.fixture(scope="module")
def crowd():
    return observed(stream(90))


@pytest.fixture(scope="module")
def result(crowd):
    return imfg.invert(crowd.assign(obstacle=(("y", "x"), TRUTH)), "obstacle")


def test_a_stream_goes_to_routes_and_gives_the_hill_back(result):
    assert (
        result.attrs["method"] == "routes"
        and "in view at the start" in result.attrs["chosen_because"]
    )
    assert result.attrs["verdict"] == "fits" and result.attrs["relative_error"] < 0.6
    assert errors_of(result)[1] > 0.9
    assert result.attrs["route_distance"] < 0.5 * result.attrs["route_distance_if_flat"]


def test_the_models_own_walkers_give_its_numbers_back():
    rng = np.random.default_rng(1)
    crowd = observed(model_walkers(TRUTH, *crossings(600, rng), rng))
    result = imfg.invert(crowd, "obstacle", "routes", regularizer="smoothness")
    error, coverage = errors_of(result)
    assert error < 0.04 and coverage > 0.93 and result["uncertainty"].median() < 0.1
    assert result.attrs["sharpness"] == pytest.approx(10, rel=0.15)


def test_the_result_is_like_any_other_but_no_games_obstacle(crowd, result):
    assert {"obstacle", "uncertainty", "evidence", "misfit"} <= result.keys()
    assert np.isnan([result.attrs[name] for name in ("entropy_weight", "density_explained")]).all()
    assert "nan" not in " ".join(describe(result)) and result["obstacle"].attrs["units"] == "1"
    game = crowd.assign(target_density=crowd["initial_density"] + 1, obstacle=result["obstacle"])
    for given in (result, game.assign_attrs(entropy_weight=0.1, terminal_weight=1)):
        with pytest.raises(imfg.ImfgError, match="comes from the method routes"):
            imfg.forward(given)


@pytest.mark.parametrize("whim", [0, 0.2])
def test_straight_walkers_give_a_flat_map(whim):
    """They keep to a band, and walls beside it would lower the log loss."""
    rng = np.random.default_rng(0)
    starts, ends = (np.c_[np.full(80, x), rng.uniform(4, 5, 80)] for x in (0.3, 11.7))
    result = imfg.invert(
        observed(smooth_walkers(lambda x, y: 0 * x, starts, ends, rng, whim)), "obstacle"
    )
    assert result.attrs["verdict"] == "no_structure" and not result["obstacle"].any()
    assert (result["uncertainty"] > 0).all()


@pytest.mark.parametrize(
    ("change", "settings", "reason"),
    [
        (
            lambda _: observed(stream(20).eval("time = time - id")),
            {},
            "100% of the people are in view",
        ),
        (lambda crowd: crowd.assign_attrs(entropy_weight=0.1), {}, "states part of a game"),
        (lambda crowd: crowd.assign(metric_factor=1 + 0 * crowd.x * crowd.y), {}, "part of a game"),
        (lambda crowd: crowd, {"bounds": [0, 1]}, "bounds is meant for a game"),
        (lambda _: imfg.convert(stream(20).drop(columns="y")), {}, "a line offers no choice"),
        (without_tracks, {}, ""),
    ],
)
def test_what_keeps_the_game(crowd, change, settings, reason):
    class Chosen(Exception):
        pass

    def choose(problem, settings, _):
        is_stream, why = streams.is_stream(problem, settings)
        assert not is_stream
        raise Chosen(why)

    with pytest.raises(Chosen, match=reason or None):
        run_inversion(change(crowd), "obstacle", "auto", settings, Run(), solve=choose)


def test_what_routes_cannot_do_is_refused(crowd):
    with pytest.raises(imfg.ImfgError, match="keeps no tracks"):
        imfg.invert(without_tracks(crowd), "obstacle", "routes")
    with pytest.raises(imfg.ImfgError, match="only an obstacle"):
        imfg.invert(crowd, "metric", "routes")
    with pytest.raises(imfg.ImfgError, match="takes no interaction"):
        imfg.invert(crowd, "obstacle", "routes", interaction=lambda rho: (rho**2 / 2, rho, 1))
    with pytest.raises(imfg.ImfgError, match="regularizer"):
        imfg.invert(crowd, "obstacle", "routes", regularizer=lambda field: (0, field, 1))


def test_auto_hands_its_settings_to_routes_and_records_those_that_ran(crowd):
    told = json.loads(imfg.invert(crowd, "obstacle", tolerance=1e-2).attrs["solver_settings"])
    assert (told["tolerance"], told["iterations"]) == (1e-2, 500)


def wanderers(count, step):
    steps = step * np.random.default_rng(0).normal(size=(count, 300, 2))
    return table_of(np.add(steps.cumsum(axis=1), (6, 4.5)).clip(0.1, (11.9, 8.9)))


@pytest.mark.parametrize(
    ("crowd", "verdict", "reason"),
    [
        (lambda: observed(stream(3)), "no_structure", "only 3 trips"),
        (
            lambda: observed(wanderers(9, 0.01).eval("time = time * 5")),
            "no_structure",
            "only 0 trips",
        ),
        (lambda: imfg.convert(stream(9).drop(columns="y")), "no_structure", "only one route"),
        (lambda: observed(wanderers(12, 0.3)), "does_not_fit", "people wander"),
    ],
)
def test_crowds_that_give_no_map_say_why(crowd, verdict, reason):
    result = imfg.invert(crowd := crowd(), "obstacle", "routes", weight=1)
    assert result.attrs["verdict"] == verdict and reason in describe(result)[-1]
    assert np.isfinite(imfg.predict(crowd, result)["density"]).all()
    assert imfg.plot_result(result).axes


def test_walls_known_cells_and_a_grid_that_is_too_fine(crowd, monkeypatch):
    monkeypatch.setattr(solver, "ROUTES_CELLS", 250)
    walled = crowd.assign(wall=(abs(crowd["x"] - 6) < 0.5) & (abs(crowd["y"] - 4) < 0.5))
    known = [{"x": [0, 2], "value": 0.1}]
    result = imfg.invert(
        walled, "obstacle", "routes", known=known, regularizer="smoothness", weight=10
    )
    assert result.attrs["fitted_cells"] == "18 x 13" and result.attrs["weight"] == 10
    assert (result["obstacle"][:, :4] == 0.1).all() and (
        result["evidence"] == Evidence.GIVEN
    ).sum() == 76
    assert np.linalg.norm(peak_of(result) - (6, 4)) < 1.5
    assert not imfg.predict(walled, result).attrs["changed_cells"]


def there_and_back(table):
    back = table.assign(time=2 * table.groupby("id")["time"].transform("max") + 0.1 - table["time"])
    return pd.concat([table, back])


def broken(table):
    return table[np.random.default_rng(0).random(len(table)) < 0.9].eval("id = 2 * id + (x > 9)")


def with_idlers(table):
    idlers = [
        wanderers(20, step).eval(f"id = id + {n}") for n, step in ((1000, 0.01), (2000, 0.08))
    ]
    return pd.concat([table, *idlers])


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    [
        there_and_back,
        broken,
        with_idlers,
        lambda table: table[table.index % 25 % 6 == 0],
        lambda table: table.query("id < 15"),
        lambda table: table.assign(
            x=table["x"] + np.random.default_rng(0).normal(0, 0.1, len(table))
        ),
        lambda table: table.eval("time = time + 50 * id").assign(id=0),
    ],
    ids=["round trips", "broken", "idlers", "coarse frames", "few", "jitter", "one person"],
)
def test_awkward_crowds_show_the_hill(change):
    result = imfg.invert(observed(change(stream(90, 2))), "obstacle", "routes")
    assert result.attrs["verdict"] == "fits" and np.linalg.norm(peak_of(result) - (6, 4)) < 1.2


@pytest.mark.slow
def test_a_faint_kiosk_in_a_long_street_is_mapped_but_not_called_sure():
    rng, x = np.random.default_rng(0), np.arange(0, 100, 0.5)
    lanes = rng.uniform(-2, 2, (80, 1))
    y = lanes + (np.sign(lanes) * (1 + abs(lanes) / 2) - lanes) * np.exp(-(((x - 60) / 4) ** 2))
    paths = [np.c_[x, lane + rng.normal(0, 0.03, len(x))] for lane in y]
    result = imfg.invert(imfg.convert(table_of(paths)), "obstacle")
    assert (abs(peak_of(result) - (60, 0)) < (3, 0.8)).all()
    assert not (result["obstacle"] > 2 * result["uncertainty"]).any()
    assert result.attrs["verdict"] == "no_structure" and "as by chance" in describe(result)[-1]


@pytest.mark.slow
def test_two_observations_are_one_stream_and_the_truth_is_not_seen():
    crowds = [observed(stream(40, seed), time=[0, 50]) for seed in (0, 1)]
    both = xr.concat(
        crowds, "observation", data_vars="all", coords="different", compat="equals", join="outer"
    )
    blind, told = (
        imfg.invert(d, "obstacle") for d in (both, both.assign(obstacle=(("y", "x"), TRUTH)))
    )
    xr.testing.assert_equal(blind["obstacle"], told["obstacle"])
    assert blind.attrs["trips"] == 80 and imfg.predict(both, blind).sizes["observation"] == 2


def test_a_stream_after_a_rush_is_kept_whole():
    table = stream(60)
    table["time"] += np.where(table["id"] < 30, -table["id"], 20 * table["id"])
    assert imfg.convert(table).sizes["track"] == 60
