"""A small crowd's trajectories, and ways to write them."""

import numpy as np
import pandas as pd

import imfg

FPS = 10
OPTIONS = {"grid": [8, 6, 4], "region": [-1, 5, -2, 2], "time": [0, 3], "smoothing": 0.3}


def walkers(count=12, frames=31, seed=0):
    """On whole millimetres, so that every unit writes the same positions."""
    rng, frame = np.random.default_rng(seed), np.tile(np.arange(frames), count)
    start = rng.uniform((-0.5, -1), (0.5, 1), (count, 2)).repeat(frames, axis=0)
    speed = rng.normal((1.1, 0), 0.15, (count, 2)).repeat(frames, axis=0)
    x, y = np.round(start + speed * frame[:, None] / FPS, 3).T
    return pd.DataFrame(
        {"id": np.arange(1, count + 1).repeat(frames), "frame": frame, "x": x, "y": y}
    )


def converted(source, **options):
    return imfg.convert(source, **OPTIONS | options)


def rows(table, separator=" ", end="\n"):
    return "".join(separator.join(map(str, row)) + end for row in table.itertuples(index=False))


def assert_same_crowd(found, expected, tolerance=1e-10):
    for name in expected.data_vars.keys() | found.data_vars.keys():
        atol = tolerance * float(abs(expected[name]).max())
        np.testing.assert_allclose(found[name], expected[name], 0, atol, err_msg=name)
    for name in expected.coords:
        np.testing.assert_allclose(found[name], expected[name], 0, 1e-6, err_msg=name)
