from dataclasses import replace

import numpy as np
import pytest

import imfg
from imfg.inverse.problem import InverseProblem
from imfg.io.games import games_dataset
from imfg.model.terms.kinetic import METRIC
from imfg.model.unknowns import PARAMETERS
from imfg.paper.compiled.bilevel import Unrolled
from imfg.paper.compiled.unrolled import UnrolledGames
from imfg.support.settings import complete
from tests.helpers.support import (
    LINE,
    PLANE,
    assert_close,
    directional_derivative,
    grid_id,
    random_flow,
    random_game,
)

FIXED_STEPS = {"tries": 1, "inner_step": 0.3, "inner_steps": 4}


def two_observations(grid, kind, quadrature="nodes"):
    first = random_game(grid, quadrature=quadrature, mass_factor=1.5)
    games = [first, replace(first, initial=first.target, target=first.initial)]
    observed = [game.continuity.project(random_flow(grid, seed)) for seed, game in enumerate(games)]
    return InverseProblem(games, observed, (PARAMETERS[kind],))


@pytest.mark.parametrize("quadrature", ["nodes", "centres", "trapezoid"])
@pytest.mark.parametrize("kind", ["obstacle", "metric"])
@pytest.mark.parametrize("grid", [LINE, PLANE], ids=grid_id)
def test_hypergradient_against_finite_differences(grid, kind, quadrature):
    problem = two_observations(grid, kind, quadrature)
    games = UnrolledGames(problem, complete("agm", {**FIXED_STEPS, "weight": 1e-5}))

    def upper(xi):
        for level, warm_start in zip(games.levels, problem.observed, strict=True):
            level.flow = warm_start
        games.descend(xi)
        assert min(grid.split(level.flow)[0].min() for level in games.levels) > 0.1
        return games.hypergradient(xi), games.misfit + games.penalty

    xi = problem.unknowns[0].value_in(problem.games[0])
    units = np.eye(xi.size).reshape(-1, *xi.shape)
    partials = [directional_derivative(lambda v: upper(v)[1], xi, unit, 1e-3) for unit in units]
    assert_close(upper(xi)[0].ravel() * grid.cell_area, partials, 1e-8)


def test_the_compiled_sweep_is_the_general_algorithm():
    problem = two_observations(PLANE, "metric")
    game, observed = problem.games[0], problem.observed[0]
    general = Unrolled(
        observed,
        FIXED_STEPS["inner_steps"],
        FIXED_STEPS["inner_step"] * PLANE.dt,
        lambda eta, xi: game.gradient(eta),
        lambda eta, xi, v: game.hessian_product(eta, v),
        lambda eta, xi, v: (PLANE.dt * v @ METRIC.force(game, game.state(eta))).reshape(xi.shape),
        lambda eta, xi: (eta - observed, np.zeros_like(xi)),
        game.continuity.project,
    )
    compiled = UnrolledGames(problem, complete("agm", FIXED_STEPS)).levels[0]
    for _ in range(3):
        general.descend(game.metric)
        compiled.descend(game.metric)
        assert_close(compiled.hypergradient(game.metric), general.hypergradient(game.metric), 1e-11)


def test_eigenvalue_clipping_against_eigh():
    entries = np.random.default_rng(0).normal(1, 1, (3, *PLANE.cells))
    entries[:, 0, 0], entries[:, 0, 1] = (4, 2, 1), (0.1, 0, 0.1)
    values, vectors = np.linalg.eigh(np.moveaxis(entries, 0, -1)[..., [[0, 1], [1, 2]]])
    expected = (vectors * np.clip(values, 0.3, 2)[..., None, :]) @ vectors.swapaxes(-1, -2)
    found = np.moveaxis(METRIC.clip(entries, 0.3, 2), 0, -1)[..., [[0, 1], [1, 2]]]
    assert_close(found, expected, 1e-14)


@pytest.fixture(scope="module")
def observation():
    return imfg.forward(games_dataset([random_game(LINE)]))


def test_an_obstacle_is_recovered_with_zero_mean(observation):
    result = imfg.invert(observation, "obstacle", "agm", iterations=1500, step=2, inner_step=1)
    truth = observation["obstacle"]
    assert_close(result["obstacle"], truth - truth.mean(), 1e-4)
    assert result.attrs["relative_error"] == result["error"][-1] < 1e-4
    assert (result.attrs["method"], result.attrs["status"]) == ("agm", "iteration_limit")
    assert result["misfit"].shape == (1500,)


def test_known_cells_and_bounds_hold(observation):
    known = [{"x": [-1, -0.6], "value": 1.25}]
    result = imfg.invert(
        observation, "metric", "agm", iterations=50, known=known, bounds=[1.2, 1.3]
    )
    assert result["metric"].values[:2].tolist() == [1.25, 1.25]
    assert 1.2 <= result["metric"].min() < result["metric"].max() <= 1.3


@pytest.mark.parametrize("kind", ["obstacle", "metric"])
def test_the_truth_does_not_reach_the_solver(observation, kind):
    seen = imfg.invert(observation, kind, "agm", iterations=20)
    unseen = imfg.invert(observation.drop_vars(kind), kind, "agm", iterations=20)
    assert seen[kind].equals(unseen[kind])
    assert "error" in seen and "error" not in unseen


@pytest.mark.parametrize(
    ("kind", "options"), [("obstacle", {"step": 1e6}), ("metric", {"step": 1e3, "weight": 1})]
)
def test_a_diverging_run_names_the_step(observation, kind, options):
    with pytest.raises(imfg.ImfgError, match=r"AGM diverged at iteration \d+; lower `step`"):
        imfg.invert(observation, kind, "agm", **options)
