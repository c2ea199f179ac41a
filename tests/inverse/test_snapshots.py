"""A few snapshots, on a grid or as clouds of points, say only where the crowd was seen."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import imfg
from imfg.api.scores import coverage_of
from imfg.io.snapshots import on_steps_of_game

WEIGHTS = {"entropy_weight": 0.1, "terminal_weight": 1.0}


def line_game(cells, steps):
    axes = {"t": np.arange(1, steps + 1) / steps, "x": (np.arange(cells) + 0.5) / cells}
    game = xr.Dataset(coords=axes, attrs=WEIGHTS | {"quadrature": "trapezoid"})
    game["initial_density"] = 0.3 + 2 * np.exp(-((game.x - 0.25) ** 2) / 0.03)
    game["target_density"] = 0.3 + 2 * np.exp(-((game.x - 0.75) ** 2) / 0.03)
    game["obstacle"] = 0.2 * np.exp(-((game.x - 0.55) ** 2) / 0.02)
    return game


@pytest.fixture(scope="module")
def crowd():
    return imfg.forward(line_game(144, 120)).squeeze(drop=True)


def snapshots(crowd, times):
    """This samples every third cell of the fine crowd."""
    kept = crowd[["initial_density", "target_density", "obstacle", "density"]]
    kept = kept.isel(x=slice(1, None, 3)).sel(t=times, method="nearest")
    return kept.drop_attrs().assign_attrs(WEIGHTS)


def clouds(crowd, times, counts, seed=0):
    random = np.random.default_rng(seed)
    parts = []
    for time, count in zip(times, counts, strict=True):
        later = crowd["density"].sel(t=time, method="nearest")
        density = (later if time else crowd["initial_density"]).values
        cells = random.choice(len(density), count, p=density / density.sum())
        parts.append(pd.DataFrame({"time": time, "x": (cells + random.random(count)) / 144}))
    observation = imfg.convert(pd.concat(parts, ignore_index=True), region=[0, 1], grid=[48])
    return observation.assign(obstacle=crowd["obstacle"].variable[1::3])


@pytest.mark.parametrize("times", [[0.5, 1], [0.25, 0.5, 0.75, 1], [0.15, 0.35, 1]])
def test_a_few_exact_snapshots_give_the_obstacle(crowd, times):
    told = imfg.invert(snapshots(crowd, times), "obstacle").attrs
    assert told["verdict"] == "fits" and told["relative_error"] < 0.02


def test_a_start_that_could_be_either_is_asked_for(crowd):
    seen = snapshots(crowd, [0.5, 0.75, 1])
    with pytest.raises(imfg.ImfgError, match=r"start_time: .* at the time 0, or at 0.25"):
        imfg.invert(seen, "obstacle")
    told = imfg.invert(seen.assign_attrs(start_time=0), "obstacle").attrs
    assert told["verdict"] == "fits" and told["relative_error"] < 0.02


def test_a_start_that_is_no_number_is_refused(crowd):
    with pytest.raises(imfg.ImfgError, match="start_time: expected a number"):
        imfg.invert(snapshots(crowd, [0.5, 1]).assign_attrs(start_time="noon"), "obstacle")


def test_the_diffusion_is_estimated_if_no_weight_is_given():
    viscous = imfg.forward(line_game(48, 32).assign_attrs(diffusion=0.03))
    seen = viscous.drop_attrs()
    seen["density"] += np.random.default_rng(0).normal(0, 0.002, seen["density"].shape)
    told = imfg.invert(seen, "obstacle").attrs
    assert told["diffusion"] == pytest.approx(0.03, rel=0.2) and told["relative_error"] < 0.15


def test_clouds_of_any_size_give_the_obstacle_and_the_crowd_between_them(crowd):
    times = [0, 0.2, 0.35, 0.8, 1]
    seen = clouds(crowd, times, [90_000, 30_000, 60_000, 90_000, 45_000])
    result = imfg.invert(seen, "obstacle")
    assert result.attrs["verdict"] == "fits" and result.attrs["relative_error"] < 0.3
    assert coverage_of(on_steps_of_game(seen), result, "obstacle") > 0.8
    predicted = imfg.predict(seen, result).squeeze(drop=True)
    assert all(np.isclose(predicted["t"], time).any() for time in times[1:])
    between = predicted["density"].interp(t=0.6).values
    true = crowd["density"].sel(t=0.6, method="nearest").values[1::3]
    assert abs(between / between.sum() - true / true.sum()).sum() < 0.05
    assert imfg.sample_agents(predicted, 5)["id"].nunique() == 5


@pytest.mark.parametrize("seed", range(3))
def test_too_few_points_show_no_structure(crowd, seed):
    seen = clouds(crowd, [0, 0.3, 0.6, 1], [20] * 4, seed)
    assert imfg.invert(seen, "obstacle").attrs["verdict"] == "no_structure"


def test_two_clouds_need_the_end_to_be_given(crowd):
    seen = clouds(crowd, [0, 1], [300_000] * 2).assign_attrs(entropy_weight=0.1)
    told = imfg.invert(seen, "obstacle").attrs
    assert told["verdict"] == "no_structure" and "two snapshots" in told["verdict_because"]
    target = crowd["target_density"].variable[1::3] / float(crowd["initial_density"].mean())
    result = imfg.invert(seen.assign(target_density=target).assign_attrs(WEIGHTS), "obstacle")
    assert result.attrs["verdict"] == "fits"
    assert coverage_of(on_steps_of_game(seen), result, "obstacle") > 0.8
