"""Fitting the tracks of a closed crowd."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import imfg
from benchmarks.agents import other_crowd
from imfg.api.problem import inverse_problem
from imfg.api.summary import describe
from imfg.inverse.likelihood.tracks import track_channels
from imfg.io.dataset import read_grid
from tests.helpers.manual import jittered, readme_crowd, recovered_from_agents, seen_as_agents
from tests.helpers.support import without_tracks

SOUGHT = {"obstacle": np.full((1, 1), np.nan)}


@pytest.fixture(scope="module")
def crowd():
    """The README's game, on few cells."""
    game = readme_crowd()[["initial_density", "target_density", "obstacle"]]
    game = game.coarsen(x=3, y=3, boundary="trim").mean().assign_coords(t=np.arange(1.0, 9))
    return imfg.forward(game)


@pytest.fixture(scope="module")
def velocity_and_prediction(crowd):
    seen = seen_as_agents(crowd, imfg.sample_agents(crowd, 200))
    problem = inverse_problem(seen, read_grid(seen), SOUGHT, None)
    parts = [crowd[name].values for name in ("initial_density", "density", "flux_y", "flux_x")]
    return track_channels(problem)[1], np.concatenate([part.ravel() for part in parts])


def test_the_true_crowd_reads_as_its_peoples_velocities(velocity_and_prediction):
    channel, prediction = velocity_and_prediction
    errors = channel.read(prediction) - channel.observed.ravel()
    assert np.nanmean(errors**2) < 0.15**2 * np.nanmean(channel.observed**2)


def test_the_derivative_matches_finite_differences(velocity_and_prediction):
    channel, prediction = velocity_and_prediction
    change = 1e-6 * prediction * np.random.default_rng(0).normal(size=prediction.shape)
    difference = (channel.read(prediction + change) - channel.read(prediction - change)) / 2
    np.testing.assert_allclose(channel.jacobian(prediction) @ change, difference, atol=1e-12)


@pytest.mark.slow
def test_a_few_people_give_a_better_map_than_their_counts(crowd):
    tracks = jittered(imfg.sample_agents(crowd, 300), 0.02)
    result, covered = recovered_from_agents(crowd, tracks)
    counted = recovered_from_agents(crowd, tracks, likelihood="grid")[0]
    assert result.attrs["likelihood"] == "tracks"
    assert result.attrs["relative_error"] < 0.7 * counted.attrs["relative_error"]
    assert covered > 0.85 and result.attrs["jitter"] == pytest.approx(0.02, rel=0.3)
    assert "the tracks are fitted" in " ".join(describe(result))


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_two_crowds_on_a_line(seed):
    axes = {"t": np.arange(1, 13) / 2, "x": np.arange(0.125, 8, 0.25)}
    game = xr.Dataset(coords=axes, attrs={"entropy_weight": 0.1, "terminal_weight": 5})
    game["obstacle"] = 0.1 * np.exp(-((game.x - 4) ** 2))
    left = 0.2 + np.exp(-((game.x - 2) ** 2) / 2)
    right, parts = left.copy(data=left[::-1]), []
    for start, end in ((left, right), (right, left)):
        crowd = imfg.forward(game.assign(initial_density=start, target_density=end))
        tracks = imfg.sample_agents(crowd, 200, seed=seed + len(parts))
        parts.append(imfg.convert(tracks, region=[0, 8], grid=[32, 12]))
    seen = xr.concat(
        parts, "observation", data_vars="all", coords="different", compat="equals", join="outer"
    )
    seen["obstacle"] = game["obstacle"].variable
    tracked, counted = (imfg.invert(seen, "obstacle", likelihood=k).attrs for k in ("auto", "grid"))
    assert tracked["likelihood"] == "tracks" and tracked["status"] == "converged"
    assert tracked["relative_error"] < 0.6 * counted["relative_error"]
    assert "metric is sought" in imfg.invert(seen, "metric").attrs["likelihood_because"]


@pytest.mark.parametrize("seed", range(2))
def test_the_clumps_of_counted_people_are_not_taken_for_a_game_without_entropy(crowd, seed):
    tracks = imfg.sample_agents(crowd, 300, seed=seed)
    told = recovered_from_agents(crowd, tracks, likelihood="grid")[0].attrs
    assert told["verdict"] != "does_not_fit"
    assert told["entropy_weight"] == pytest.approx(crowd.attrs["entropy_weight"], rel=0.3)


def swaying(tracks):
    sway = np.sin(tracks["time"] + np.random.default_rng(0).uniform(0, 7, 101)[tracks["id"]])
    return tracks.assign(y=0.7 * tracks["y"] + sway)


@pytest.mark.parametrize(
    ("change", "reason"),
    [
        (lambda tracks: tracks.query("time < 4 or id % 2 == 0"), "people enter or leave"),
        (swaying, "differ from their neighbours'"),
    ],
)
def test_the_counts_serve_where_the_tracks_cannot(crowd, change, reason):
    seen = seen_as_agents(crowd, change(imfg.sample_agents(crowd, 100)))
    result = imfg.invert(seen, "obstacle", iterations=1)
    assert result.attrs["likelihood"] == "grid" and reason in result.attrs["likelihood_because"]
    with pytest.raises(imfg.ImfgError, match=r"likelihood: .* holds no tracks"):
        imfg.invert(without_tracks(seen), "obstacle", likelihood="tracks")


@pytest.mark.slow
@pytest.mark.parametrize("is_bowl", [False, True])
def test_a_slow_trend_is_kept_only_if_it_is_real(is_bowl):
    crowd = other_crowd(105)
    if is_bowl:
        crowd = imfg.forward(crowd.assign(obstacle=0.008 * (crowd["y"] ** 2 + crowd["x"] ** 2)))
    result, covered = recovered_from_agents(crowd, imfg.sample_agents(crowd, 300))
    assert result.attrs["relative_error"] < 0.35 and covered > 0.8


def test_people_in_single_file_are_inverted():
    time, person = np.meshgrid(np.arange(9.0), np.arange(30))
    rows = {"id": person, "time": time, "x": 0.1 * person + 0.3 * time, "y": 1 + 0 * time}
    table = pd.DataFrame({name: values.ravel() for name, values in rows.items()})
    seen = imfg.convert(table, region=[-1, 6, 0, 2], grid=[10, 4, 4])
    assert np.isfinite(imfg.invert(seen, "obstacle", iterations=2)["obstacle"]).all()
