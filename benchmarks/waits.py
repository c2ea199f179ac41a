"""The jobs that users wait for longest are timed, as shares of one run of the paper's method."""

import os
import shlex
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import imfg
from benchmarks.features import hall, with_noise
from benchmarks.tables import written
from benchmarks.timing import Line, run_measured, seconds
from benchmarks.two_bars import inverted
from tests.helpers.manual import blocks


def _warm(work: Callable[[], Any]) -> float:
    return min(seconds(work) for _ in range(2))


def _inverting(observation: xr.Dataset, **settings: Any) -> float:
    return _warm(partial(imfg.invert, observation, "obstacle", **settings))


def _square_to_transport() -> xr.Dataset:
    cells = (np.arange(32) + 0.5) / 32
    game = xr.Dataset(coords={"t": np.arange(1, 17) / 16, "y": cells, "x": cells})
    for name, centre in (("initial_density", 0.25), ("target_density", 0.75)):
        game[name] = 16.0 * (abs(game["y"] - centre) < 1 / 8) * (abs(game["x"] - centre) < 1 / 8)
    return game.assign_attrs(entropy_weight=0, terminal_weight=np.inf)


def _readme_example() -> float:
    """Its program and its commands run as a user's would, with nothing compiled yet."""
    programs = []
    for kind, text in blocks("README.md"):
        commands = [["-m", *shlex.split(line)] for line in text.splitlines() if kind == "sh"]
        programs += commands or [["-c", text]]
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}
        return sum(run_measured([sys.executable, *one], folder, environment)[0] for one in programs)


def _timed_jobs() -> Iterator[tuple[str, float]]:
    yield "AGM on the paper's noisy bars, 64×64×16", inverted(64, 16, "agm").seconds
    yield "The default inversion of the same", inverted(64, 16, "auto").seconds
    yield "The same with two threads", inverted(64, 16, "auto", threads=2).seconds
    square = with_noise(imfg.forward(hall(64, 64, 16)))
    yield "A noisy hall of that size, with exact ends", _inverting(square)
    yield "The same with two threads", _inverting(square, threads=2)
    line = hall(64, 7, 16).isel(y=2, drop=True)
    yield "A noisy line, 64×16", _inverting(with_noise(imfg.forward(line)))
    yield "The README's example, from an empty cache", _readme_example()
    yield "Transport of a square, 32×32×16", _warm(partial(imfg.forward, _square_to_transport()))
    if folder := os.environ.get("IMFG_TEST_DATA"):
        station = imfg.convert(Path(folder, "grand_central.csv.gz"))
        yield "The routes of Grand Central", seconds(partial(imfg.invert, station, "obstacle"))


def measure() -> Iterator[Line]:
    with warnings.catch_warnings(action="ignore"):
        table = pd.DataFrame(_timed_jobs(), columns=["Job", "Seconds"])
    table["Share of AGM's time"] = (table["Seconds"] / table["Seconds"][0]).map("{:.2g}".format)
    table["Seconds"] = table["Seconds"].map("{:.3g}".format)
    yield written("waits", table)
