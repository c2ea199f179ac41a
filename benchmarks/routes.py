"""Maps of six real crowds are scored on held-out people, beside two baselines.

The files are in the folder IMFG_TEST_DATA; the manual says where they are public.
"""

import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize

import imfg
from benchmarks.tables import written
from benchmarks.timing import Line
from imfg.grid import Array
from imfg.io.dataset import read_grid
from imfg.io.trajectories import read_tracks
from imfg.routes.cheapest import evenly_along, route_errors
from imfg.routes.fit import TripLikelihood, trip_losses
from imfg.routes.lattice import Lattice
from imfg.routes.trips import Trips, trips_of
from imfg.tracks import Tracks

CROWDS: dict[str, tuple[str, dict[str, Any]]] = {
    "Gap": ("00_01a.h5", {}),
    "Entrance": ("040_c_56_h-.txt", {}),
    "Bottleneck": ("bottleneck_traj.txt.gz", {}),
    "Hotel": ("hotel_obsmat.txt", {"columns": "frame,id,x,_,y", "fps": 25}),
    "Grand Central": ("grand_central.csv.gz", {}),
    "Corridor": ("traj_UNI_CORR_500_01.txt", {}),
}
SPLITS = 5
FLAT = "flat"
EMPTY = "empty means wall"
ROUTES = "routes"
GAME = "the game"


def _tracks(crowd: xr.Dataset) -> Tracks:
    tracks = read_tracks(crowd, read_grid(crowd), with_margin=True)
    assert tracks is not None
    return tracks


def halves(whole: xr.Dataset, seed: int) -> list[xr.Dataset]:
    """The people are divided at random, and both halves keep the whole crowd's grid."""
    grid = read_grid(whole)
    tracks = _tracks(whole)
    rows = pd.DataFrame({"id": tracks.person, "time": tracks.time})
    rows["y"], rows["x"] = tracks.position
    is_first = np.random.default_rng(seed).permutation(tracks.people)[tracks.person] % 2 == 0
    ends = np.transpose([grid.lower, np.add(grid.lower, grid.size)])
    options: dict[str, Any] = {
        "grid": [*grid.cells[::-1], grid.steps],
        "region": ends[::-1].ravel(),
        "time": [grid.start, grid.start + grid.duration],
    }
    return [imfg.convert(rows[half], **options) for half in (is_first, ~is_first)]


def _best_multiple(trips: Trips, shape: Array) -> Array:
    """The cost is n₀ (1 + c · shape), with the n₀ and c under which the trips are likeliest."""
    lattice = trips.lattice
    shape = (shape - shape.min()) / (np.ptp(shape) or 1)
    fit = TripLikelihood(trips, np.full(lattice.size, np.nan))
    unit = fit.flat.sharpness
    moves = len(trips.edge)

    def loss(coefficients: Array) -> tuple[float, Array]:
        value, slope = fit(unit * (coefficients[0] + coefficients[1] * shape))
        return value / moves, unit * np.array([slope.sum(), slope @ shape]) / moves

    bounds = [(lattice.least_cost / unit, 10), (0, 30)]
    level, factor = optimize.minimize(loss, [1, 0], jac=True, bounds=bounds).x
    return unit * (level + factor * shape)


def _costs(seen: xr.Dataset, lattice: Lattice, has_game: bool) -> dict[str, Array]:
    """A game's obstacle is a cost of time and not of length, so it is scaled like a baseline."""
    trips = trips_of(lattice, _tracks(seen))
    visits = np.asarray(trips.use.sum(axis=0)) / np.mean(lattice.grid.spacing)
    result = imfg.invert(seen, "obstacle", "routes")
    costs = {
        FLAT: _best_multiple(trips, np.zeros(lattice.size)),
        EMPTY: _best_multiple(trips, -np.log(visits + 1)),
        ROUTES: result.attrs["sharpness"] * (1 + lattice.flat(result["obstacle"].values)),
    }
    if has_game:
        obstacle = imfg.invert(seen, "obstacle", "gauss-newton")["obstacle"].values
        costs[GAME] = _best_multiple(trips, lattice.flat(obstacle))
    return costs


def held_out_scores(whole: xr.Dataset, seed: int, has_game: bool = False) -> dict[str, Array]:
    """Each map gets a move's log loss, and the cheapest route's distance from a person's."""
    seen, unseen = halves(whole, seed)
    lattice = Lattice(read_grid(whole))
    tracks = _tracks(unseen)
    trips = trips_of(lattice, tracks)
    firsts = np.flatnonzero(np.diff(tracks.person, prepend=-1))
    real = evenly_along(tracks.position, firsts, np.append(firsts[1:], len(tracks.time)) - 1)
    return {
        name: np.array(
            [
                trip_losses(trips, cost).sum() / len(trips.edge),
                route_errors(lattice, cost, real).mean(),
            ]
        )
        for name, cost in _costs(seen, lattice, has_game).items()
    }


def rows_of(name: str, folder: Path) -> Iterator[dict[str, str]]:
    file, options = CROWDS[name]
    whole = imfg.convert(folder / file, **options)
    told = imfg.invert(whole, "obstacle").attrs
    about = {
        "Crowd": name,
        "People": f"{whole.attrs['people']:,}",
        "`auto` gives": "`{method}`, `{verdict}`".format(**told),
    }
    splits = [held_out_scores(whole, seed, told["method"] != ROUTES) for seed in range(SPLITS)]
    for kind in splits[0]:
        scores = [split[kind] for split in splits]
        pairs = zip(np.mean(scores, axis=0), np.std(scores, axis=0, ddof=1), strict=True)
        loss, distance = (f"{mean:.3f} ± {spread:.3f}" for mean, spread in pairs)
        yield about | {"Map": kind, "Log loss": loss, "Distance in m": distance}
        about = dict.fromkeys(about, "")


def measure() -> Iterator[Line]:
    if not (folder := os.environ.get("IMFG_TEST_DATA")):
        yield "Not measured", "IMFG_TEST_DATA is not set"
        return
    with warnings.catch_warnings(action="ignore"):
        rows = [row for name in CROWDS for row in rows_of(name, Path(folder))]
    yield written("route-scores", pd.DataFrame(rows))
