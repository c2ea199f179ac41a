"""The points of clouds are drawn over the density."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from PIL import Image

import imfg

TIMES = [0, 1, 2.5, 4]


def clouds(axes):
    """They drift along x, and the one at time t has 50 + 10 t points."""
    time = np.repeat(TIMES, [50, 60, 75, 90])
    rng = np.random.default_rng(0)
    places = {axis: rng.normal(size=len(time)) + (axis == "x") * time for axis in axes}
    return imfg.convert(pd.DataFrame({"time": time, **places}))


def drifting(seen):
    """This stands for a prediction: it is on even steps of its own, with a start."""
    time = xr.DataArray(np.linspace(0, 4, 9), dims="t").pipe(lambda t: t.assign_coords(t=t))
    density = np.exp(-((seen["x"] - time) ** 2 + seen.get("y", 0) ** 2) / 2) / (2 * np.pi)
    start = density.isel(t=0, drop=True)
    return xr.Dataset({"density": density.isel(t=slice(1, None)), "initial_density": start})


def points_in(axes):
    return [len(marks.get_offsets()) for marks in axes.collections]


def test_each_snapshot_shows_its_own_cloud(tmp_path):
    seen = clouds("xy")
    assert [points_in(axes) for axes in imfg.plot_crowd(seen).axes] == [[50], [60], [75], [90]]
    fit = imfg.plot_fit(seen, drifting(seen)).axes
    assert [points_in(axes) for axes in fit[4:8]] == [[50], [60], [75], [90]]
    for time, axes in zip(TIMES, fit[4:8], strict=True):
        peak = seen["x"][axes.images[0].get_array().max(axis=0).argmax()]
        assert float(peak) == pytest.approx(time, abs=0.7)

    frames = []
    for crowd in (seen, seen.drop_dims("cloud_point")):
        imfg.animate(crowd, tmp_path / "film.gif")
        with Image.open(tmp_path / "film.gif") as film:
            frames.append(np.array(film.convert("L")))
    assert (frames[0] != frames[1]).any()


def test_on_a_line_all_clouds_lie_in_one_map():
    seen = clouds("x")
    assert points_in(imfg.plot_crowd(seen).axes[0]) == [50, 60, 75, 90]
    assert points_in(imfg.plot_fit(seen, drifting(seen)).axes[1]) == [50, 60, 75, 90]
