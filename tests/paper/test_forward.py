import cvxpy as cp
import numpy as np
import pytest

import imfg
from imfg.api.paper import fista
from imfg.io.dataset import read_flows
from imfg.io.games import games_dataset
from imfg.support import methods
from imfg.support.settings import complete
from tests.helpers.pipeline import paper_config
from tests.helpers.support import (
    LINE,
    PLANE,
    assert_close,
    authors_clover,
    dense,
    grid_id,
    random_flow,
    random_game,
)
from workflow.config import slices
from workflow.config.games import build_games
from workflow.scripts.forward import generate


def solve_with_cvxpy(game):
    grid, size = game.grid, len(random_flow(game.grid))
    flow, per_time = cp.Variable(size), game.initial.size

    def centred(axis):
        return dense(lambda v: grid.interpolate(grid.split(v)[axis], axis), size) @ flow

    def in_time(field, count=grid.steps):
        return np.tile(field.ravel(), count)

    nothing = np.zeros(size)
    mean = centred(0) + grid.interpolate(grid.split(nothing)[0], 0, game.initial).ravel()
    fluxes = cp.vstack([centred(axis) for axis in range(grid.dimension, 0, -1)])
    entries = np.array([in_time(entry) for entry in game.metric]).T
    matrices = entries[:, [[0]]] if grid.dimension == 1 else entries[:, [[0, 1], [1, 2]]]
    kinetic = sum(
        cp.quad_over_lin(np.linalg.cholesky(matrix).T @ fluxes[:, i], mean[i]) / 2
        for i, matrix in enumerate(matrices)
    )
    density = flow[: grid.centre_count]
    if game.quadrature != "centres":
        crowd = costed = density[:-per_time]
    else:
        crowd, costed = mean, density
    running = in_time(game.obstacle, costed.size // per_time) @ costed
    running -= game.entropy_weight * cp.sum(cp.entr(crowd))
    if game.quadrature == "trapezoid":
        last = density[-per_time:]
        running += (game.obstacle.ravel() @ last - game.entropy_weight * cp.sum(cp.entr(last))) / 2
    terminal = game.terminal_weight * cp.sum(cp.rel_entr(density[-per_time:], game.target.ravel()))
    offset = grid.continuity(nothing, game.start_density).ravel()
    problem = cp.Problem(
        cp.Minimize(grid.cell_volume * (kinetic + running) + grid.cell_area * terminal),
        [dense(grid.continuity, size) @ flow + offset == 0],
    )
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    return flow.value, problem.value


@pytest.mark.parametrize("method", methods.FORWARD)
@pytest.mark.parametrize("quadrature", ["nodes", "centres", "trapezoid"])
@pytest.mark.parametrize("grid", [LINE, PLANE], ids=grid_id)
def test_equilibrium_against_cvxpy(grid, quadrature, method):
    game = random_game(grid, quadrature=quadrature, mass_factor=1.5)
    expected, value = solve_with_cvxpy(game)
    observation = imfg.forward(games_dataset([game]), method)
    (flow,) = read_flows(observation, grid)
    assert game.objective(flow) == pytest.approx(value, rel=1e-7)
    assert_close(flow, expected, 1e-4)
    assert observation["stationarity"].item() < 1e-5
    assert observation.attrs["method"] == method


def test_fistas_defaults_solve_a_game_with_thin_regions():
    config = paper_config(grid={"cells": 24})
    game = games_dataset(build_games(slices.forward(config, "twobar")["game"]))
    assert_close(imfg.forward(game, "fista")["density"], imfg.forward(game)["density"], 0.01)


def test_fista_says_which_test_stopped_it():
    game = random_game(LINE)
    short = fista.solve(game, complete("fista", {"iterations": 7}))
    assert (short.status, short.iterations) == ("iteration_limit", 7)
    long = fista.solve(game, complete("fista", {"tolerance": 1e-5}))
    assert long.status == "small_step"
    assert long.history["change"][-1] < 1e-5 <= long.history["change"][:-1].min()


@pytest.mark.parametrize("backend", ["compiled", "numpy"])
def test_a_diverging_run_names_the_step(backend):
    settings = complete("fista", {"step": 1e3, "min_step": 1e3, "tries": 1, "backend": backend})
    with pytest.raises(imfg.ImfgError, match=r"FISTA diverged .* lower `step`"):
        fista.solve(random_game(LINE), settings)


def test_an_obstacle_that_falls_between_the_cells_is_still_the_truth():
    config = paper_config(grid={"cells": 12, "steps": 4}, generator={"iterations": 5})
    assert not generate(slices.forward(config, "twobar"), threads=1)["obstacle"].any()


def test_the_generator_reproduces_the_authors_file():
    game, expected = authors_clover()
    data = generate(slices.forward(paper_config(), "clover"), threads=2)
    assert_close(data["obstacle"], game.obstacle, 0)
    assert_close(data["initial_density"][0], game.initial, 1e-14)
    assert_close(data["target_density"][0], game.target, 1e-14)
    (flow,) = read_flows(data, game.grid)
    assert_close(flow, expected, 1e-8)
    assert game.objective(flow) == pytest.approx(2.820847694763847, rel=1e-12)
