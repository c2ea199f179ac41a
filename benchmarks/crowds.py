"""Two Jülich experiments are inverted with their walls withheld, beside two baselines.

The files are in the folder IMFG_TEST_DATA; the manual says where they are public.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import shapely
import xarray as xr
from scipy import ndimage, stats

import imfg
from benchmarks.routes import halves
from benchmarks.timing import Line
from imfg.io.dataset import read_grid
from imfg.plot import panels as plot

FILES = ("00_01a.h5", "040_c_56_h-.txt")
PICTURE = Path(__file__).parents[1] / "docs" / "images" / "entrance.png"

_NEAR = 0.75  # metres from a visited cell
_ENTROPY_WEIGHTS = (0.003, 0.01, 0.03, 0.1, 0.3, 1.0)
_LEFT_BARRIER = [(-0.7, -1.1), (-0.25, -1.1), (-0.25, -0.15), (-0.4, 0), (-2.8, 0), (-2.8, 6.7)]
_LEFT_BARRIER += [(-3.05, 6.7), (-3.05, -0.3), (-0.7, -0.3)]


class Score(NamedTuple):
    separation: float  # the chance that a wall cell ranks above a floor cell
    density: float  # explained shares of the other half's motion, averaged both ways
    flux: float


def walls_of(path: Path) -> Any:
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            holes = shapely.from_wkt(file.attrs["wkt_geometry"]).interiors
        return shapely.MultiPolygon([shapely.Polygon(hole) for hole in holes])
    sides = ([(sign * x, y) for x, y in _LEFT_BARRIER] for sign in (1, -1))
    return shapely.MultiPolygon([shapely.Polygon(side) for side in sides])


def _separation(obstacle: Any, crowd: xr.Dataset, walls: Any) -> float:
    grid = read_grid(crowd)
    is_near = ndimage.distance_transform_edt(crowd["visits"] == 0, grid.spacing) <= _NEAR
    is_wall = shapely.contains_xy(walls, *grid.mesh())
    wall, floor = (np.asarray(obstacle)[is_near & side] for side in (is_wall, ~is_wall))
    return float(stats.mannwhitneyu(wall, floor).statistic / (len(wall) * len(floor)))


def _explained(crowd: xr.Dataset, result: xr.Dataset) -> tuple[float, float]:
    squares = (imfg.predict(crowd, result)[["density", "flux_x", "flux_y"]] - crowd) ** 2
    flux = sum(squares[name].sum() for name in ("flux_x", "flux_y"))
    flux_size = sum((crowd[name] ** 2).sum() for name in ("flux_x", "flux_y"))
    density_share = float(squares["density"].mean() / crowd["density"].var())
    return 1 - density_share, 1 - float(flux / flux_size)


def _emptiness(crowd: xr.Dataset) -> xr.DataArray:
    mean = crowd["density"].mean(["observation", "t"])
    return -np.log(mean + 0.01 * mean.mean())  # type: ignore[return-value]


def _baseline(shape: xr.DataArray, crowd: xr.Dataset) -> xr.Dataset:
    """It gets the entropy weight that suits this crowd best, which also scales the obstacle."""
    results = [
        xr.Dataset(
            {"obstacle": weight * shape}, attrs={"unknown": "obstacle", "entropy_weight": weight}
        )
        for weight in _ENTROPY_WEIGHTS
    ]
    return max(results, key=lambda result: sum(_explained(crowd, result)))


def scores(path: Path) -> tuple[xr.Dataset, dict[str, Score]]:
    """This gives the whole crowd's result, and each map's score."""
    whole = imfg.convert(path)
    walls = walls_of(path)
    result = imfg.invert(whole, "obstacle")
    both = halves(whole, 0)
    methods: dict[str, tuple[Any, Callable[[xr.Dataset], xr.Dataset]]] = {
        "imfg": (result["obstacle"], lambda seen: imfg.invert(seen, "obstacle")),
        "no obstacle": (0 * result["obstacle"], lambda seen: _baseline(0 * _emptiness(seen), seen)),
        "empty means wall": (_emptiness(whole), lambda seen: _baseline(_emptiness(seen), seen)),
    }
    found = {}
    for name, (obstacle, fit) in methods.items():
        shares = [_explained(unseen, fit(seen)) for seen, unseen in (both, both[::-1])]
        found[name] = Score(_separation(obstacle, whole, walls), *np.mean(shares, axis=0))
    return result, found


def measure() -> Iterator[Line]:
    if not (folder := os.environ.get("IMFG_TEST_DATA")):
        yield "Not measured", "IMFG_TEST_DATA is not set"
        return
    for path in (Path(folder, name) for name in FILES):
        result, found = scores(path)
        told = "{seconds:.0f} s; fits density {density_explained:.2f}, flux {flux_explained:.2f}"
        yield f"{path.name}: inversion", told.format(**result.attrs)
        for name, score in found.items():
            yield f"  {name}", "wall or floor {:.2f}; density {:.2f}; flux {:.2f}".format(*score)
    with plot.style():
        plot.save(imfg.plot_result(result, walls_of(path), path), PICTURE, "png")
