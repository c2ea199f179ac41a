"""Clouds of points with no ids are inverted, and held against optimal transport.

`python -m benchmarks.clouds` writes docs/tables/clouds-*.md. Given tables or seeds, it only
prints. No inversion is told a weight, a diffusion or a target. The real data are in the folder
IMFG_TEST_DATA, and the manual's page on development says where they are public.
"""

import argparse
import os
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

import imfg
from benchmarks.particles import particle_clouds, viscous_densities
from benchmarks.timing import Line
from benchmarks.wasserstein import Cloud, distance, quantized, sampled, transported
from workflow.calibration.measures import scores
from workflow.report.tabular import Column, as_markdown

TABLES = Path(__file__).parents[1] / "docs" / "tables"
SEEDS = range(10_000, 10_006)  # Lower seeds are for development.
TIMES = np.linspace(0, 1, 6)

_GAMES_PER_COUNT = 2
_COUNTS = (10, 1_000, 10_000, 100_000)  # The first is too few to show anything.
_TRUE_CELLS = 64
_TRUE_STEPS = 20
_SQUARE = {"grid": [32, 32], "region": [0, 1, 0, 1]}
# A density stands as so many points in W₂, which adds about 3% to optimal transport's distance.
_QUANTA = 3_000
_CROWDS = {"gap": "00_01a.h5", "entrance": "040_c_56_h-.txt"}

Series = dict[float, Cloud]  # by time
Row = dict[str, Any]


def random_game(seed: int) -> xr.Dataset:
    """A crowd crosses the square to a cheap place, past two hills and a hollow."""
    random = np.random.default_rng(seed)
    centres = (np.arange(_TRUE_CELLS) + 0.5) / _TRUE_CELLS
    times = np.arange(1, _TRUE_STEPS + 1) / _TRUE_STEPS
    game = xr.Dataset(coords={"t": times, "y": centres, "x": centres})
    game.attrs = {
        "entropy_weight": random.uniform(0.02, 0.08),
        "diffusion": random.uniform(0.01, 0.03),
        "quadrature": "trapezoid",
    }

    def squares(offset: complex) -> xr.DataArray:
        return (game["y"] - 0.5 - offset.imag) ** 2 + (game["x"] - 0.5 - offset.real) ** 2

    start = 0.28 * np.exp(2j * np.pi * random.random())
    game["initial_density"] = 0.02 + np.exp(-squares(start) / random.uniform(0.12, 0.2) ** 2)
    game["terminal_cost"] = random.uniform(1, 2.5) * squares(-start)
    places = random.uniform(-0.22, 0.22, (3, 2)) @ [1, 1j]
    heights = random.uniform(0.3, 0.8, 3) * [1, 1, -0.4]
    widths = random.uniform(0.08, 0.16, 3)
    game["obstacle"] = sum(
        height * np.exp(-squares(place) / width**2)
        for place, height, width in zip(places, heights, widths, strict=True)
    )
    return game


@cache
def true_densities(seed: int) -> dict[float, xr.DataArray]:
    """The games of odd seeds lose their diffusion, and imfg solves those on a finer grid."""
    game = random_game(seed)
    if seed % 2 == 0:
        return dict(zip(TIMES, viscous_densities(game, TIMES), strict=True))
    # Entropy now has to keep the crowd smooth, on its way and at its end.
    entropy_weight = 4 * game.attrs["entropy_weight"]
    game.attrs |= {"diffusion": 0.0, "entropy_weight": entropy_weight, "terminal_weight": 0.1}
    game["target_density"] = xr.ones_like(game["initial_density"])
    crowd = imfg.forward(game, tolerance=1e-5).squeeze(drop=True)
    later = {at: crowd["density"].sel(t=at, method="nearest") for at in TIMES[1:]}
    return {0.0: crowd["initial_density"], **later}


def sampled_series(seed: int, count: int) -> Series:
    random = np.random.default_rng([seed, count])
    return {at: sampled(density, count, random) for at, density in true_densities(seed).items()}


def particle_series(seed: int, count: int) -> Series:
    clouds = particle_clouds(random_game(seed), TIMES, count, np.random.default_rng([seed, count]))
    return dict(zip(TIMES, clouds, strict=True))


def geese(folder: Path) -> Series:
    months = pd.read_csv(folder / "geese_sightings.csv").groupby("month")
    return {float(some["month"].iloc[0]): Cloud.of(some[["x", "y"]].values) for _, some in months}


def real_crowd(path: Path) -> Series:
    """Six frames are spread evenly over the period that `convert` chooses for the tracks."""
    tracks = imfg.convert(path)
    times = tracks["track_t"].values
    points = np.column_stack([tracks["track_x"], tracks["track_y"]])
    wanted = times.min() + np.ptp(times) * TIMES
    frames = [times[abs(times - at).argmin()] for at in wanted]
    return {at: Cloud.of(points[times == at]) for at in frames}


def as_table(series: Series) -> pd.DataFrame:
    parts = [
        pd.DataFrame({"time": at, "x": cloud.points[:, 0], "y": cloud.points[:, 1]})
        for at, cloud in series.items()
    ]
    return pd.concat(parts, ignore_index=True)


def _inverted(series: Series, **options: Any) -> tuple[xr.Dataset, xr.Dataset]:
    observation = imfg.convert(as_table(series), **options)
    with warnings.catch_warnings(action="ignore"):  # The tables give the verdict.
        return observation, imfg.invert(observation, "obstacle")


def baselines(series: Series, left_out: float, truth: Cloud) -> Row:
    """The snapshot that was left out is guessed from its neighbours, and scored by W₂."""
    before = max(at for at in series if at < left_out)
    after = min(at for at in series if at > left_out)
    between = transported(series[before], series[after], (left_out - before) / (after - before))
    return {"transport": distance(between, truth), "previous": distance(series[before], truth)}


def _left_out(series: Series, left_out: float, truth: Cloud, **options: Any) -> Row:
    others = {at: cloud for at, cloud in series.items() if at != left_out}
    observation, result = _inverted(others, **options)
    density = imfg.predict(observation, result)["density"].squeeze(drop=True).interp(t=left_out)
    row = baselines(others, left_out, truth)
    row["imfg"] = distance(quantized(density, _QUANTA), truth)
    return row | {"ratio": row["imfg"] / row["transport"], "verdict": result.attrs["verdict"]}


def left_out_rows(seeds: Sequence[int]) -> Iterator[Row]:
    rows = []
    for seed in seeds:
        left_out = TIMES[1 + seed // 2 % 4]
        truth = quantized(true_densities(seed)[left_out], _QUANTA)
        row = _left_out(sampled_series(seed, 2_000), left_out, truth, **_SQUARE)
        rows.append(row)
        yield row | {"name": f"game {seed}, t = {left_out:.1f}"}
    yield {"name": "median", **pd.DataFrame(rows).median(numeric_only=True)}


def _obstacle_scores(seed: int, series: Series) -> Row:
    began = time.process_time()
    result = _inverted(series, **_SQUARE)[1]
    seconds = time.process_time() - began
    truth = random_game(seed)[["obstacle"]].interp(x=result["x"], y=result["y"])
    row: Row = {"seconds": seconds, "verdict": result.attrs["verdict"]}
    return row | scores(truth, result, "obstacle")


def _obstacle_row(seeds: Sequence[int], count: int, source: Callable[[int, int], Series]) -> Row:
    games = [_obstacle_scores(seed, source(seed, count)) for seed in seeds[:_GAMES_PER_COUNT]]
    found = pd.DataFrame(games)
    verdicts = found["verdict"].value_counts()
    row = dict(found.median(numeric_only=True))
    row["verdict"] = ", ".join(f"{number} {verdict}" for verdict, number in verdicts.items())
    if "within 2" in found:  # It is missing if no cell was measured in any game.
        row["within 2"] = found["within 2"].mean()
    return row | {"name": f"{count:,}"}


def points_rows(seeds: Sequence[int]) -> Iterator[Row]:
    for count in _COUNTS:
        yield _obstacle_row(seeds, count, sampled_series)


def particles_rows(seeds: Sequence[int]) -> Iterator[Row]:
    yield _obstacle_row(seeds, 10_000, particle_series)


def _real_rows(name: str, series: Series) -> Iterator[Row]:
    rows = []
    for left_out in list(series)[1:-1]:
        rows.append(_left_out(series, left_out, series[left_out]))
        yield rows[-1] | {"name": f"{name}, t = {left_out:.3g}"}
    means = pd.DataFrame(rows).mean(numeric_only=True)
    yield {**means, "name": f"{name}, mean", "ratio": means["imfg"] / means["transport"]}


def real_rows(_: Sequence[int]) -> Iterator[Row]:
    folder = Path(os.environ["IMFG_TEST_DATA"])
    yield from _real_rows("geese", geese(folder))
    for name, file in _CROWDS.items():
        yield from _real_rows(name, real_crowd(folder / file))


class Table(NamedTuple):
    rows: Callable[[Sequence[int]], Iterator[Row]]
    columns: list[Column]


_DISTANCES = [
    Column("name", "Snapshot left out"),
    Column("imfg", "W₂ of imfg", "#.3g"),
    Column("transport", "Of optimal transport", "#.3g"),
    Column("previous", "Of the previous snapshot", "#.3g"),
    Column("ratio", "imfg ÷ transport", ".2f"),
    Column("verdict", "Verdict"),
]
_ERRORS = [
    Column("name", "Points a snapshot"),
    Column("error", "Median error", ".2f"),
    Column("baseline", "Of a flat map", ".2f"),
    Column("stated", "Stated", ".2f"),
    Column("within 2", "Within 2 σ", ".0%"),
    Column("measured", "Cells measured", ".0%"),
    Column("whole error", "Error on all cells", ".2f"),
    Column("verdict", "Verdicts"),
    Column("seconds", "CPU seconds", ".0f"),
]
_STUDY = {
    "left-out": Table(left_out_rows, _DISTANCES),
    "points": Table(points_rows, _ERRORS),
    "particles": Table(particles_rows, _ERRORS),
    "real": Table(real_rows, _DISTANCES),
}


def _markdown(name: str, seeds: Sequence[int]) -> str:
    table = _STUDY[name]
    return as_markdown(table.columns, list(table.rows(seeds)))


def measure() -> Iterator[Line]:
    TABLES.mkdir(exist_ok=True)
    for name in _STUDY:
        if name == "real" and not os.environ.get("IMFG_TEST_DATA"):
            yield name, "not measured, since IMFG_TEST_DATA is not set"
            continue
        markdown = _markdown(name, SEEDS)
        (TABLES / f"clouds-{name}.md").write_text(markdown, encoding="utf-8")
        yield name, f"\n{markdown}"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.clouds", description=__doc__)
    parser.add_argument("--tables", nargs="+", choices=list(_STUDY))
    parser.add_argument("--seeds", nargs="+", type=int)
    given = parser.parse_args()
    if not (given.tables or given.seeds):
        for name, figures in measure():
            print(name, figures, flush=True)
        return
    for name in given.tables or _STUDY:
        print(_markdown(name, given.seeds or SEEDS), flush=True)


if __name__ == "__main__":
    main()
