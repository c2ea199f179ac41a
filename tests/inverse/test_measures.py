"""Noise, errors, verdicts and progress."""

import io
import sys

import numpy as np
import pytest

import imfg
from imfg.api.noise import add_noise
from imfg.inverse.error_measures import error_against
from imfg.io.games import games_dataset
from imfg.support.progress import progress
from tests.helpers.support import ODD, random_game
from workflow.scripts.comparison import is_exact, verdict


@pytest.fixture(scope="module")
def clean():
    return imfg.forward(games_dataset([random_game(ODD)]), "fista", iterations=5)


def test_noise_is_uniform_and_seeded(clean):
    noisy = add_noise(clean, 0.5, seed=1, floor=0.01)
    for name in ("density", "flux_x", "flux_y"):
        added = noisy[name] - clean[name]
        assert 0.24 < abs(added).max() <= 0.25
        assert added.std() == pytest.approx(0.5 / np.sqrt(12), rel=0.05)
    assert noisy["initial_density"].equals(clean["initial_density"])
    assert noisy.equals(add_noise(clean, 0.5, seed=1, floor=0.01))
    assert not noisy.equals(add_noise(clean, 0.5, seed=2, floor=0.01))


def test_only_noisy_densities_are_floored(clean):
    noisy = add_noise(clean, 5, seed=1, floor=0.9, on_initial=True)
    assert noisy["density"].min() == noisy["initial_density"].min() == 0.9
    assert noisy["flux_x"].min() < 0
    assert add_noise(clean, 0, seed=1, floor=5, on_initial=True).equals(clean)


def error(name, value, truth, **measure):
    return error_against({name: truth}, **measure)({name: value})


def test_an_obstacles_error_ignores_a_constant():
    truth, value = np.array([[1.0, 3]]), np.array([[-2.0, 2]])
    assert error("obstacle", truth + 7, truth) == 0
    assert error("obstacle", value, truth) == 1
    assert error("obstacle", value, truth, centre_truth=False) == 1
    assert error("obstacle", truth + 1, truth, centre_truth=False) == np.sqrt(2 / 10)


def test_the_off_diagonal_entry_counts_as_asked():
    truth, value = np.reshape([[2.0, 1, 2], [2, 0, 2]], (2, 3, 1, 1))
    assert error("metric", value, truth) == pytest.approx(np.sqrt(2 / 10))
    assert error("metric", value, truth, off_diagonal_weight=1) == pytest.approx(1 / 3)


@pytest.mark.parametrize(
    ("printed", "ours", "expected"),
    [
        ("1.0000", 1.019, "matches"),
        ("1.0000", 0.979, "close"),
        ("1.0000", 1.199, "close"),
        ("1.0000", 0.799, "differs"),
        ("0.0010", 0.00104, "matches"),
        ("0.0010", 0.00106, "close"),
    ],
)
def test_verdicts(printed, ours, expected):
    assert verdict(printed, ours) == expected


def test_exact_is_the_last_printed_digit_give_or_take_one():
    found = [is_exact("0.3500", ours) for ours in (0.34984, 0.34986, 0.35014, 0.35016)]
    assert found == [False, True, True, False]
    assert is_exact("0.35", 0.36)


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_a_bar_only_on_a_terminal(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    with progress("agm", 100, "misfit") as report:
        for done in range(1, 101):
            report(done, 0.5)
    text = stream.getvalue()
    assert ("\r" in text) == terminal
    assert text.count("/100, misfit 0.5") == (0 if terminal else 10)
