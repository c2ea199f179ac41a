"""People are sampled from a game, and the map is fitted to their tracks and to their counts."""

import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import imfg
from benchmarks.timing import Line
from imfg.plot import panels as plot
from tests.helpers.manual import jittered, readme_crowd, recovered_from_agents

PICTURE = Path(__file__).parents[1] / "docs" / "images" / "hill.png"
_IN_THE_README = 1_000
_OTHER_GAMES = range(200, 206)  # seeds; those below 200 served in development


def other_crowd(seed: int) -> xr.Dataset:
    """A crowd crosses a hall in some direction, past three hills or hollows."""
    rng = np.random.default_rng(seed)
    axes = {"t": np.arange(1, 13), "y": np.arange(-4.8, 5, 0.4), "x": np.arange(-5.8, 6, 0.4)}
    weights = {"entropy_weight": rng.uniform(0.05, 0.3), "terminal_weight": rng.uniform(3, 15)}
    game = xr.Dataset(coords=axes, attrs=weights)

    def bump(centre: complex, width: float) -> xr.DataArray:
        squares = (game["y"] - centre.imag) ** 2 + (game["x"] - centre.real) ** 2
        return np.exp(-squares / width**2)  # type: ignore[return-value]

    start = 3 * np.exp(2j * np.pi * rng.random())
    game["initial_density"] = 0.05 + bump(start, rng.uniform(1.5, 2.5))
    game["target_density"] = 0.05 + bump(-start, rng.uniform(1.5, 2.5))
    places = rng.uniform(-3, 3, (3, 2)) @ [1, 1j]
    heights = rng.uniform(0.1, 0.4, 3) * [1, 1, -0.5]
    hills = (h * bump(at, rng.uniform(0.8, 2)) for at, h in zip(places, heights, strict=True))
    return imfg.forward(game.assign(obstacle=sum(hills)))


def _compared(crowd: xr.Dataset, tracks: pd.DataFrame) -> tuple[xr.Dataset, str]:
    with warnings.catch_warnings(action="ignore"):
        result, covered = recovered_from_agents(crowd, tracks)
        counted = recovered_from_agents(crowd, tracks, likelihood="grid")[0]
    own = "{likelihood}: error {relative_error:.2f}, {seconds:.0f} s, {verdict}"
    baseline = "counts: error {relative_error:.2f}, {seconds:.0f} s".format(**counted.attrs)
    return result, f"{own.format(**result.attrs)}, within 2 σ {covered:.0%}; {baseline}"


def measure() -> Iterator[Line]:
    crowd = readme_crowd()
    for count in (100, 300, 1_000, 30_000, 300_000):
        result, figures = _compared(crowd, imfg.sample_agents(crowd, count))
        yield f"{count:,} people", figures
        if count == _IN_THE_README:
            with plot.style():
                plot.save(imfg.plot_result(result), PICTURE, "png")
    shaken = jittered(imfg.sample_agents(crowd, 300), 0.02)
    yield "300 people, with 2 cm of jitter", _compared(crowd, shaken)[1]
    for seed in _OTHER_GAMES:
        crowd = other_crowd(seed)
        yield f"Game {seed}, 300 people", _compared(crowd, imfg.sample_agents(crowd, 300))[1]
