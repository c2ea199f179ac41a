"""The tests share these small games, and these independent tools to check them with."""

import os
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy.io

import imfg
from imfg.api.noise import add_noise
from imfg.grid import Grid
from imfg.io.games import games_dataset
from imfg.io.trajectories import TRACK_NAMES
from imfg.model.game import Game
from imfg.model.parameter import Coefficient
from imfg.model.terms.kinetic import METRIC
from imfg.model.unknowns import PARAMETERS

# None is square, and their spacings differ. 32 and 64 cells along x take the folded transform.
LINE = Grid((7,), 5, (-1.0,), (1.7,), 0.8)
PLANE = Grid((4, 5), 3, (0.0, -1.0), (1.3, 0.9), 1.2, 0.5)
FOLDED = Grid((3, 64), 6, (0.0, 0.0), (0.4, 2.0))
ODD = Grid((9, 19), 7, (0.0, 0.0), (1.0, 1.5))


def grid_id(value):
    return "x".join(map(str, (*value.cells, value.steps))) if isinstance(value, Grid) else None


def random_game(grid, seed=0, quadrature="nodes", mass_factor=1.0):
    rng = np.random.default_rng(seed)
    initial, target = rng.uniform(0.8, 1.6, (2, *grid.cells))
    obstacle = rng.uniform(0, 0.3, grid.cells)
    metric = METRIC.neutral(grid) + rng.uniform(0.05, 0.4, METRIC.neutral(grid).shape)
    return Game(grid, initial, target, 0.3, 0.7, obstacle, metric, quadrature, mass_factor)


def random_general_game(grid, quadrature="nodes", terminal_weight=0.7):
    """This game has every cost that can be recovered, a seam, and in 2D a wall."""
    rng = np.random.default_rng(4)
    is_wall = np.zeros(grid.cells, bool)
    is_wall.flat[7:8] = True
    grid = replace(grid, periodic=("x",), has_slopes=True, implicitness=0.7).with_wall(is_wall)
    game = random_game(grid.with_table("interaction", Grid((3,), 1, (-4.0,), (12.0,))))
    coefficients = {
        name: rng.uniform(0, 0.02, one.neutral(game.grid).shape)
        for name, one in PARAMETERS.items()
        if isinstance(one, Coefficient) and name not in ("obstacle", "metric")
    }
    coefficients["interaction"] = np.array([[0.0, 0.1, 0.3]])
    told = {"diffusion": 0.05, "crowding_weight": 0.1, "crowding_power": 3.0}
    told |= {"quadrature": quadrature, "terminal_weight": terminal_weight, "mass_factor": 1.5}
    direction = (1.0, 0.5, 2.0)[: len(game.metric)]
    initial = game.initial * ~is_wall
    return replace(game, initial=initial, coefficients=coefficients, direction=direction, **told)


def random_flow(grid, seed=1):
    rng = np.random.default_rng(seed)
    fluxes = [rng.normal(0, 0.3, shape) for shape in grid.shapes[1:]]
    return grid.join([rng.uniform(0.7, 1.8, grid.shapes[0]), *fluxes]) * ~grid.is_closed


def dense(operator, size):
    return np.array([np.ravel(operator(column)) for column in np.eye(size)]).T


def directional_derivative(function, point, direction, h=1e-4):
    """This central difference is of fourth order."""
    near, far = (
        function(point + s * direction) - function(point - s * direction) for s in (h, 2 * h)
    )
    return (8 * near - far) / (12 * h)


def assert_close(found, expected, tolerance):
    """The tolerance is relative to the largest expected value."""
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def public_data(name):
    folder = os.environ.get("IMFG_TEST_DATA")
    if not folder:
        pytest.skip("IMFG_TEST_DATA is not set; docs/development.md says where the files are")
    return Path(folder) / name


def authors_clover():
    """This gives the authors' game and flow. Their arrays are (y downwards, x, t)."""
    file = scipy.io.loadmat(public_data("clover5e-01_1664.mat"))
    grid = Grid.unit((64, 64), 16)
    initial, target = (file[name][0, 0][::-1] for name in ("rho0_cell", "rho1_cell"))
    weights = float(file["lambdaF"].item()), float(file["lambdaG"].item())
    game = Game(
        grid, initial, target, *weights, file["b_true"][::-1], METRIC.neutral(grid), "nodes", 4
    )
    parts = file["rhotilde_cell"][0, 0], -file["mtilde_cell"][0, 0], file["mtilde_cell"][0, 1]
    return game, grid.join([np.moveaxis(part[::-1], 2, 0) for part in parts])


def smooth_game(cells=(10, 12), steps=6, unknown="obstacle", crowds=1, quadrature="nodes"):
    """This game is a dataset, on a domain that is neither square nor of unit size."""
    grid = Grid(cells, steps, (-0.4, -0.5)[-len(cells) :], (0.8, 1.0)[-len(cells) :], 0.9)
    x, y = (*grid.mesh(), 0.0)[:2]
    obstacle = np.zeros(cells)
    metric = METRIC.neutral(grid)
    if unknown != "metric":
        obstacle = 0.15 * np.exp(-((x - 0.05) ** 2 + y**2) / 0.04)
    if unknown != "obstacle":
        entries = [1.3 + 0.4 * np.sin(4 * x), 0.2 * np.cos(3 * y) + 0 * x, 1.1 + 0.5 * y + 0 * x]
        metric = np.array(entries[: len(metric)])
    games = []
    for a, b in [(0.3, 0.05), (-0.1, 0.25), (-0.25, 0.2), (-0.25, -0.2)][:crowds]:
        ends = (0.3 + 3 * np.exp(-((x - s * a) ** 2 + (y - s * b) ** 2) / 0.05) for s in (-1, 1))
        games.append(Game(grid, *ends, 0.1, 1.0, obstacle, metric, quadrature))
    return games_dataset(games)


@cache
def _equilibrium(*arguments, **options):
    return imfg.forward(smooth_game(*arguments, **options), tolerance=1e-11)


def smooth_crowd(*arguments, **options):
    """This is the exact equilibrium of `smooth_game`."""
    return _equilibrium(*arguments, **options).copy(deep=True)


def noisy(crowd, level, seed=1, **options):
    return add_noise(crowd, level, seed, floor=-np.inf, law="normal", **options)


def without_tracks(data):
    data = data.drop_vars(TRACK_NAMES, errors="ignore")
    data.attrs = {name: value for name, value in data.attrs.items() if name != "featureType"}
    return data
