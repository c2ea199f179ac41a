"""Games with no entropy, crowding or diffusion, against the motion of their single people."""

import numpy as np
import pytest
import xarray as xr

import imfg
from tests.helpers.general import seeded_game, solve_with_cvxpy
from tests.helpers.support import assert_close

SOLVED = ("converged", "empty_regions")


def empty(cells, steps, **told):
    names = ("y", "x")[-len(cells) :]
    axes = {name: (np.arange(n) + 0.5) / n for name, n in zip(names, cells, strict=True)}
    told = {"entropy_weight": 0, "terminal_weight": np.inf} | told
    return xr.Dataset(coords={"t": np.arange(1, steps + 1) / steps} | axes, attrs=told)


def box(game, centre, width):
    """It has the mass 1, and is a square in 2D."""
    sides = [(abs(game[name] - centre) < width / 2) / width for name in "yx" if name in game.dims]
    return sides[0] if len(sides) == 1 else sides[0] * sides[1]


def sliding(cells, steps, start=0.2, end=0.8, width=0.2):
    game = empty(cells, steps)
    return game.assign(
        initial_density=box(game, start, width), target_density=box(game, end, width)
    )


def halfway_error(game, expected):
    crowd = imfg.forward(game)
    assert crowd.attrs["status"] in SOLVED
    return float(abs(crowd["density"].sel(t=0.5) - expected).mean())


@pytest.mark.parametrize(
    ("cells", "steps", "most"),
    [(100, 2, 0.13), (100, 32, 0.13), pytest.param(400, 64, 0.08, marks=pytest.mark.slow)],
)
def test_a_box_that_is_slid_along_stays_a_box(cells, steps, most):
    game = sliding((cells,), steps)
    assert halfway_error(game, box(game, 0.5, 0.2)) < most


@pytest.mark.slow
def test_a_square_converges_as_the_cells_shrink():
    games = [sliding((cells, cells), cells // 2, 0.25, 0.75, 0.25) for cells in (16, 32)]
    coarse, fine = (halfway_error(game, box(game, 0.5, 0.25)) for game in games)
    assert fine < 0.8 * coarse


@pytest.mark.slow
@pytest.mark.parametrize("entropy_weight", [0, 1e-3])
def test_a_square_on_a_large_torus_is_solved(entropy_weight):
    """The grid is large enough to start from a coarser one, where the edges would lie elsewhere."""
    game = empty((40, 40), 6, periodic="x y", entropy_weight=entropy_weight)
    game["initial_density"] = box(game, 0.25, 0.25)
    game["target_density"] = game["initial_density"].roll(x=12, y=-7)
    crowd = imfg.forward(game, iterations=50)
    assert crowd.attrs["status"] == "empty_regions"
    assert crowd["objective"].values[0, -1] == pytest.approx((12**2 + 7**2) / 40**2 / 2, rel=0.1)


def test_the_finer_steps_are_recorded_and_the_users_keep_the_continuity_equation():
    game = sliding((40,), 4)
    game["source"] = xr.DataArray([0.2, 0, -0.1, -0.1], dims="t_mid") * box(game, 0.5, 1)
    crowd = imfg.forward(game).isel(observation=0)
    assert 20 <= crowd.attrs["solver_steps"] <= 28  # the box crosses 24 cells
    assert crowd["value_function"].shape == (5, 40)
    change = np.diff(crowd["density"], axis=0, prepend=game["initial_density"].values[None])
    outflow = np.diff(crowd["flux_x"], prepend=0, append=0)
    assert_close(4 * change + 40 * outflow, game["source"], 1e-5)


@pytest.mark.parametrize("told", [{"entropy_weight": 1e-3}, {"crowding_weight": 1e-3}], ids=str)
def test_any_other_game_keeps_its_own_steps(told):
    assert imfg.forward(sliding((40,), 4).assign_attrs(told)).attrs["solver_steps"] == 4


@pytest.mark.parametrize("periodic", ["", "x"])
def test_a_step_in_the_obstacle_leaves_the_crowd_behind_it_at_rest(periodic):
    """Only those within √(2 · 0.02) = 0.2 of the step gain by leaving the high ground."""
    game = empty((60,), 16, terminal_weight=0, periodic=periodic)
    game["initial_density"] = 1 + 0.3 * np.sin(2 * np.pi * game.x)
    game["obstacle"] = 0.02 * (game.x > 0.5)
    crowd = imfg.forward(game)
    moved = crowd["density"] - game["initial_density"]
    assert abs(moved.sel(x=slice(0.05, 0.45))).max() < 0.02
    assert abs(moved.sel(x=slice(0.72, 0.78))).max() < 0.05


def test_a_kink_in_the_terminal_cost_moves_everyone_at_one_speed():
    game = empty((60,), 16, terminal_weight=0)
    game = game.assign(initial_density=game.x**0, terminal_cost=0.1 * abs(game.x - 0.5))
    density = imfg.forward(game)["density"].sel(x=slice(0.22, 0.33))
    assert abs(density - 1).max() < 0.05


@pytest.mark.parametrize("cells", [(12,), (5, 6)])
def test_the_gradient_is_that_of_the_finer_steps(cells):
    told = {"entropy_weight": 0, "crowding_weight": 0, "diffusion": 0, "terminal_weight": np.inf}
    game = seeded_game(3, cells, 2, **told).drop_vars(["kernel", "wall"], errors="ignore")
    game["initial_density"] = 0.2 + 3 * (game.x < game.x.mean()) + 0 * game["obstacle"]
    game["target_density"] = game["initial_density"].copy(data=game["initial_density"][..., ::-1])
    game["obstacle"] *= 0.05
    game.attrs["periodic"] = ""
    crowd = imfg.forward(game)
    assert crowd.attrs["solver_steps"] > 2 or len(cells) == 2
    rng = np.random.default_rng(0)
    weights = {name: rng.normal(size=crowd[name].shape) for name in ("density", "flux_x")}
    gradient = imfg.pullback(crowd, weights)

    def loss(name, change):
        crowd = imfg.forward(game.assign({name: game[name] + change}))
        return sum(np.vdot(weight, crowd[part]) for part, weight in weights.items())

    for name in ("obstacle", "metric" if len(cells) == 1 else "metric_xx"):
        change = 1e-5 * rng.normal(size=cells)
        expected = (loss(name, change) - loss(name, -change)) / 2
        assert np.vdot(gradient[name], change) == pytest.approx(expected, rel=1e-3)


def test_an_inversion_uses_the_damping_of_its_data():
    game = empty((32,), 16)
    wave = np.cos(np.pi * game.x) / 2
    game = game.assign(initial_density=1 + wave, target_density=1 - wave)
    result = imfg.invert(imfg.forward(game.assign(obstacle=np.sin(5 * game.x) / 20)), "obstacle")
    assert result.attrs["verdict"] == "fits" and result.attrs["relative_error"] < 1e-5


def test_the_damped_scheme_against_cvxpy():
    told = {"entropy_weight": 0, "crowding_weight": 0, "diffusion": 0, "terminal_weight": 1}
    game = seeded_game(0, (3, 4), 3, **told).drop_vars(["kernel", "wall"], errors="ignore")
    game["initial_density"] += 0.2
    game["target_density"] += 0.2
    game["obstacle"][:] = np.random.default_rng(0).random((3, 4))  # it is rough in every cell
    crowd = imfg.forward(game)
    density, value = solve_with_cvxpy(game, crowd.attrs["solver_steps"] // 3, np.ones((3, 4)))
    assert crowd["objective"].values[0, -1] == pytest.approx(value, abs=1e-6)
    assert_close(crowd["density"][0], density, 2e-3)
