"""From tracks to a density and a flux."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

import imfg
from imfg.grid import Grid
from imfg.io.counting import _smoothed
from tests.helpers.support import assert_close, without_tracks
from tests.helpers.walkers import FPS, assert_same_crowd, converted, walkers


def people(crowd, name):
    return (
        crowd[name].sum(["x", "y"]).values[0]
        * np.ptp(crowd["x"].values[:2])
        * np.ptp(crowd["y"].values[:2])
    )


def imbalance(crowd):
    """Written out here, apart from the grid's stencils."""
    one = crowd.isel(observation=0)
    dt, dy, dx = (np.ptp(one[axis].values[:2]) for axis in "tyx")
    total = np.diff(one["density"], axis=0, prepend=one["initial_density"].values[None]) / dt
    total += np.diff(one["flux_y"], axis=1, prepend=0, append=0) / dy
    total += np.diff(one["flux_x"], axis=2, prepend=0, append=0) / dx
    return np.abs(total - np.asarray(one.get("source", 0))).max()


def test_one_walker_by_hand():
    track = pd.DataFrame({"id": 1, "time": [0, 1, 2], "x": [0.5, 1.5, 1.5], "y": [0.0, 0.0, 3.0]})
    crowd = imfg.convert(track, grid=[2, 2, 2], region=[0, 2, 0, 4], smoothing=0).squeeze(
        "observation"
    )
    np.testing.assert_allclose(crowd["initial_density"], [[0.5, 0], [0, 0]])
    np.testing.assert_allclose(crowd["density"], [[[0, 0.5], [0, 0]], [[0, 0], [0, 0.5]]])
    np.testing.assert_allclose(crowd["flux_x"].values.ravel(), [0.5, 0, 0, 0])
    np.testing.assert_allclose(crowd["flux_y"].values.ravel(), [0, 0, 0, 1])
    np.testing.assert_array_equal(crowd["visits"] > 0, [[True, True], [False, True]])


def test_the_total_flux_is_the_distance_walked():
    table = walkers(200)
    crowd = converted(table, fps=FPS, region=[-3, 7, -4, 4], grid=[40, 32, 6])
    walked = (table["x"][table["frame"] == 30].sum() - table["x"][table["frame"] == 0].sum()) / 3
    assert crowd["flux_x"].sum().item() * 0.25**2 / 6 == pytest.approx(walked, rel=2e-3)
    assert_close(people(crowd, "density"), 200, 1e-12)


def test_no_velocity_joins_two_people():
    still = {"id": [1, 1, 2, 2], "time": [0, 1, 2, 3], "x": [0, 0.03, 4, 4.03], "y": 0.1}
    crowd = converted(pd.DataFrame(still), smoothing=0)
    assert not crowd["flux_x"].any() and imbalance(crowd) < 1e-12


def test_people_who_enter_and_leave_are_in_the_balance():
    table = walkers()
    table = table[~((table["id"] < 4) & (table["frame"] < 9))]
    crowd = converted(table, fps=FPS, region=[-1, 2.5, -2, 2])
    inside = (table["x"][table["frame"] == 30] < 2.5).sum()
    assert people(crowd, "initial_density") == pytest.approx(9)
    assert people(crowd, "density")[-1] == pytest.approx(inside) and inside < 3
    assert imbalance(crowd) < 1e-12
    assert f"mass 9 at the start and {inside} at the end" in crowd.attrs["report"]


def test_flaws_are_handled_and_counted():
    table = walkers()
    extra = pd.DataFrame({"id": [77, 1], "frame": [4, 99], "x": [1.0, np.nan], "y": 1.0})
    flawed = converted(pd.concat([table.drop([1, 2]), table[40:43], extra]), fps=FPS)
    clean = without_tracks(converted(table, fps=FPS))
    assert_same_crowd(flawed.drop_vars("visits"), clean.drop_vars("visits"))
    notes = (
        "1 rows with a missing",
        "3 repeated rows",
        "1 short gaps",
        "1 tracks of one",
        "12 people",
    )
    assert all(note in flawed.attrs["report"] for note in notes)


def test_a_long_gap_is_leaving_and_coming_back():
    table = walkers()
    crowd = converted(table.drop(range(5, 25)), fps=FPS)
    assert_close(people(crowd, "density"), [11, 11, 11, 12], 1e-12)
    assert "1 long gaps" in crowd.attrs["report"]


def test_tracks_along_a_line():
    crowd = imfg.convert(walkers().drop(columns="y"), fps=FPS)
    assert crowd["density"].dims == ("observation", "t", "x")
    assert "continuity equation holds" in crowd.attrs["report"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": [50, 60]}, "time: nobody is in view"),
        ({"region": [50, 60, 50, 60]}, "is anyone inside the region"),
        ({"region": [5, -1, -2, 2]}, "region: give each axis's lower end"),
        ({"grid": [8, 4]}, "grid: these tracks are 2D"),
        ({"grid": [90000, 90000, 16]}, "GB of memory"),
        ({"smoothing": 100}, "wider than the region"),
    ],
)
def test_options_that_cannot_work(options, message):
    with pytest.raises(imfg.ImfgError, match=message):
        converted(walkers(), fps=FPS, **options)


@settings(derandomize=True, max_examples=80, deadline=None, database=None)
@given(
    seed=st.integers(0, 10**6),
    grid=st.lists(st.integers(2, 9), min_size=3, max_size=3),
    smoothing=st.sampled_from([0, 0.1, 0.7, 3]),
    digits=st.integers(0, 3),
)
def test_any_tracks_keep_the_continuity_equation(seed, grid, smoothing, digits):
    """Few digits put people exactly on faces and walls, and frames exactly on time nodes."""
    rng, table = np.random.default_rng(seed), walkers(8, 50)
    table[["x", "y"]] = np.round(rng.uniform((-2, -3), (6, 3), (len(table), 2)), digits)
    table = table.assign(frame=table["frame"] + rng.integers(-25, 9, 9)[table["id"]])
    table = table.sample(frac=rng.uniform(0.2, 1), random_state=seed)
    crowd = converted(table, fps=FPS, units="m", grid=grid, smoothing=smoothing)
    assert imbalance(crowd) < 1e-11 and crowd["density"].min() >= 0


@pytest.mark.parametrize("width", [1.0, 9.5])
def test_smoothing_is_a_mirrored_gaussian_that_leaves_zero_where_nobody_came(width):
    counts = np.zeros((20, 30))
    counts[3, 4] = 1000
    found = _smoothed(counts, Grid((20, 30), 1, (0.0, 0.0), (20.0, 30.0)), width)
    expected = ndimage.gaussian_filter(counts, width, mode="reflect")
    np.testing.assert_allclose(found, expected, atol=1e-11)
    np.testing.assert_array_equal(np.sign(found), np.sign(expected))
