"""Coordinates that were rounded, or that repeat a periodic axis's first point."""

import warnings

import numpy as np
import pytest
import xarray as xr

import imfg
from imfg.io.tidy import tidied
from tests.helpers.support import smooth_crowd
from tests.helpers.walkers import assert_same_crowd


def still(x):
    return xr.Dataset({"density": (("t", "x"), np.ones((4, len(x))))}, {"t": range(4), "x": x})


@pytest.mark.parametrize("first", [0, 1 / 14, -1.2345, 97.03])
@pytest.mark.parametrize(
    "write",
    [
        lambda x: x.round(3),
        lambda x: x.round(2).astype("f4"),
        lambda x: np.array([float(f"{value:.5g}") for value in x]),
    ],
)
def test_rounded_centres_are_even(first, write):
    x = first + np.arange(24) / 7
    found = imfg.convert(still(write(x)))["x"].values
    np.testing.assert_allclose(found, x, atol=3e-3)
    np.testing.assert_allclose(np.diff(found), np.diff(found).mean(), 1e-4)


@pytest.mark.parametrize(
    "x", [[0, 1, 2, 4, 5, 6], np.arange(24) ** 1.002, np.arange(9).round() ** 1.1]
)
def test_uneven_centres_are_refused(x):
    with pytest.raises(imfg.ImfgError, match="x: the values must rise in even steps"):
        imfg.convert(still(np.round(x, 3)))


def test_rounded_times_keep_their_steps():
    data = still(np.arange(5)).assign_coords(t=(np.arange(4) / 30).round(3))
    times = imfg.convert(data)["t"].values
    np.testing.assert_allclose(times, np.arange(1, 4) / 30, atol=3e-4)
    assert times[1] == pytest.approx(2 * times[0], 1e-12)


FIELDS = {
    "a wave": lambda share: 1 + 0.5 * np.sin(2 * np.pi * share + 1),
    "symmetric": lambda share: 1 + 0.5 * np.cos(2 * np.pi * share),
    "a bump": lambda share: 0.1 + np.exp(-60 * (share - 0.35) ** 2),
}


def ring(shares, field, low=0.0, length=1.0):
    told = {"entropy_weight": 0.1, "terminal_weight": 0.0, "periodic": "x"}
    places = {"t": np.arange(1, 5) / 4, "x": low + length * shares}
    return xr.Dataset({"initial_density": ("x", FIELDS[field](shares))}, places, told)


@pytest.mark.parametrize("field", FIELDS)
@pytest.mark.parametrize(("low", "length"), [(0, 1), (-0.5, 1), (0, 2 * np.pi), (-3, 6)])
@pytest.mark.parametrize("cells", [10, 16, 25])
def test_only_a_repeated_end_is_left_out(field, low, length, cells):
    nodes = np.arange(cells + 1) / cells
    with warnings.catch_warnings(action="error"):
        for shares in (nodes, nodes[:-1], nodes[:-1] + 0.5 / cells):
            once = tidied(ring(shares, field, low, length))
            np.testing.assert_array_equal(once["x"], low + length * shares[:cells])
            assert tidied(once).sizes["x"] == cells


def test_a_game_with_a_repeated_end_is_the_same_game():
    nodes = np.arange(17) / 16
    found, expected = (imfg.forward(ring(x, "a wave")) for x in (nodes, nodes[:-1]))
    xr.testing.assert_allclose(found["density"], expected["density"])


@pytest.mark.parametrize("faces", [12, 13])
def test_an_observation_with_a_repeated_end(faces):
    game = smooth_crowd()[["initial_density", "target_density", "obstacle", "t"]]
    game.attrs = {"entropy_weight": 0.1, "terminal_weight": 1.0, "periodic": "x"}
    crowd = imfg.convert(imfg.forward(game))
    repeated = crowd.pad(x=(0, 1), x_face=(0, faces - 12), mode="wrap").drop_vars("x_face")
    repeated["x"] = crowd["x"].values[0] + np.arange(13) / 12
    assert_same_crowd(imfg.convert(repeated.assign_attrs(crowd.attrs)), crowd)


def test_an_end_that_may_or_may_not_repeat_is_a_warning():
    game = ring(np.arange(17) / 16, "symmetric", length=16)
    with pytest.warns(UserWarning, match="may name one place twice, at 0 and 16"):
        assert tidied(game).sizes["x"] == 17
    with warnings.catch_warnings(action="error"):
        tidied(game.assign_coords(x_face=np.arange(17) + 0.5))
