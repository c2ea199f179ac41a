"""The tracks that `convert` keeps in an observation."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import imfg
from imfg.api.noise import add_noise
from imfg.api.problem import inverse_problem
from imfg.io import trajectories
from imfg.io.coarsening import coarsened
from imfg.io.dataset import read_grid
from imfg.io.netcdf import read_dataset, write_dataset
from imfg.io.tidy import tidied
from tests.helpers.support import without_tracks

FRAME = {"grid": (8, 6, 4), "region": (-1, 11, -1, 7), "time": (100, 110)}


def table(people=6, frames=101):
    person, time = np.divmod(np.arange(people * frames), frames)
    time = time * 10 / (frames - 1)
    y = person * 6 / people + 0.3 * np.sin(time)
    return pd.DataFrame({"id": person, "time": 100 + time, "x": time, "y": y})


def tracks_of(data):
    data = tidied(data)
    return trajectories.read_tracks(data, read_grid(data))


def stored(data, folder):
    write_dataset(data, folder / "walk.nc", {})
    return folder / "walk.nc"


def in_centimetres(data, _):
    return data.assign_coords(x=("x", 100 * data["x"].values, {"units": "cm"}))


@pytest.mark.parametrize(
    "change",
    [
        lambda data, folder: read_dataset(stored(data, folder)),
        lambda data, folder: imfg.convert(stored(data, folder)),
        lambda data, _: coarsened(data, 2, 2),
        lambda data, _: add_noise(data, 0.01, 1, 0.0),
        lambda data, _: data.isel(y=slice(None, None, -1), y_face=slice(None, None, -1)),
        in_centimetres,
    ],
)
def test_tracks_survive(change, tmp_path):
    tracks = tracks_of(change(imfg.convert(rows := table(), **FRAME), tmp_path))
    np.testing.assert_array_equal(tracks.person, rows["id"])
    np.testing.assert_array_equal(tracks.time, rows["time"])
    np.testing.assert_array_equal(tracks.position, rows[["y", "x"]].T)


def test_a_gap_or_the_edge_of_the_region_breaks_a_track_in_1d():
    rows = table(2).drop(columns="y").query("id == 0 or not 103 < time < 106")
    tracks = tracks_of(imfg.convert(rows, region=(0, 8)))
    assert tracks.person[tracks.is_first].tolist() == [0, 1, 1]
    np.testing.assert_allclose(tracks.position[:, tracks.is_last], [[8, 3, 8]])


def test_joined_observations_keep_their_own_tracks():
    both = xr.concat(
        [imfg.convert(table(n), **FRAME) for n in (3, 5)],
        "observation",
        "all",
        "different",
        "equals",
        join="outer",
    )
    grid = read_grid(both := tidied(both))
    problem = inverse_problem(both, grid, {"obstacle": np.full((1, *grid.cells), np.nan)})
    assert [tracks.people for tracks in problem.tracks] == [3, 5]


@pytest.mark.parametrize(("people", "frames", "kept"), [(6, 1001, 6), (300, 21, 43)])
def test_large_inputs_are_thinned(people, frames, kept, monkeypatch):
    monkeypatch.setattr(trajectories, "MOST_ROWS", 1000)
    data = imfg.convert(table(people, frames), **FRAME)
    tracks = tracks_of(data)
    assert 800 < len(tracks.time) <= 1100
    assert tracks.people == tracks.is_first.sum() == kept
    assert set(tracks.time[tracks.is_first | tracks.is_last]) == {100, 110}
    assert "the stored tracks keep one row in" in data.attrs["report"]


def test_tracks_that_were_not_moved_with_the_crowd_are_not_used():
    data = imfg.convert(table(), region=(-1, 11, -7, 7))
    with pytest.warns(UserWarning, match="do not lie where the crowd was counted"):
        assert tracks_of(data.assign_coords(y=data["y"] + 4)) is None
    assert tracks_of(without_tracks(data)) is None
