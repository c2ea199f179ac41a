from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
import scipy.linalg

import imfg
from imfg.api.inversion import run_inversion
from imfg.api.paper.agm import inverse_game
from imfg.api.paper.checkpoint import Checkpoint
from imfg.inverse.problem import InverseProblem, Run
from imfg.io.games import games_dataset
from imfg.model.unknowns import PARAMETERS
from imfg.paper.agm import alternating_gradient
from imfg.paper.inverse import zero_mean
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
    settings = complete("agm", {**FIXED_STEPS, "weight": 1e-5})
    compiled = inverse_game(problem, settings)
    plain = inverse_game(problem, settings | {"backend": "numpy"})

    def upper(xi, games=compiled):
        for level, warm_start in zip(games.levels, problem.observed, strict=True):
            level.flow = warm_start
        games.descend(xi)
        assert min(grid.split(level.flow)[0].min() for level in games.levels) > 0.1
        return games.hypergradient(xi), games.misfit + games.penalty

    xi = problem.unknowns[0].value_in(problem.games[0])
    units = np.eye(xi.size).reshape(-1, *xi.shape)
    partials = [directional_derivative(lambda v: upper(v)[1], xi, unit, 1e-3) for unit in units]
    for games in (compiled, plain):
        assert_close(upper(xi, games)[0].ravel() * grid.cell_area, partials, 1e-8)


class Quadratic:
    """This bilevel problem has L = η Q η / 2 − η B ξ, and U = |η − goal|² / 2 + |ξ|² / 20."""

    def __init__(self, constraints):
        rng = np.random.default_rng(0)
        rotation = np.linalg.qr(rng.normal(size=(6, 6)))[0]
        self.q = rotation @ np.diag(np.linspace(1, 2, 6)) @ rotation.T
        self.b = rng.normal(size=(6, 3)) / 2
        self.goal = rng.normal(size=6)
        self.a = rng.normal(size=(constraints, 6))  # the lower level keeps A η = 0
        self.projection = np.eye(6) - np.linalg.pinv(self.a) @ self.a
        self.eta = np.zeros(6)

    def descend(self, xi):
        self.jacobian = np.zeros((6, 3))
        for _ in range(40):
            self.eta = self.projection @ (self.eta - 0.5 * (self.q @ self.eta - self.b @ xi))
            change = 0.5 * (self.q @ self.jacobian - self.b)
            self.jacobian = self.projection @ (self.jacobian - change)

    def hypergradient(self, xi):
        return self.jacobian.T @ (self.eta - self.goal) + xi / 10

    def answer(self, basis):
        """It comes from the lower level's optimality conditions, for ξ in this span."""
        count = len(self.a)
        conditions = np.block([[self.q, self.a.T], [self.a, np.zeros((count, count))]])
        response = np.linalg.inv(conditions)[:6, :6] @ self.b @ basis
        normal = response.T @ response + basis.T @ basis / 10
        return basis @ np.linalg.solve(normal, response.T @ self.goal)


def test_algorithm_1_finds_the_known_answer():
    problem = Quadratic(constraints=0)
    *_, found = islice(alternating_gradient(problem, np.ones(3), 0.5), 400)
    assert_close(found, problem.answer(np.eye(3)), 1e-9)


def test_algorithm_2_finds_the_known_answer():
    problem = Quadratic(constraints=2)
    *_, found = islice(alternating_gradient(problem, np.ones(3), 0.5, zero_mean), 400)
    assert_close(found, problem.answer(scipy.linalg.null_space(np.ones((1, 3)))), 1e-9)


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


@pytest.mark.parametrize("backend", ["compiled", "numpy"])
def test_a_resumed_run_ends_where_an_unbroken_one_does(observation, backend, tmp_path, monkeypatch):
    def invert(run):
        settings = {"iterations": 9, "backend": backend}
        return run_inversion(observation, "obstacle", "agm", settings, run)

    def save_and_stop_at_the_fourth(checkpoint, state):
        save(checkpoint, state)
        if state["iteration"] == 4:
            raise KeyboardInterrupt

    save = Checkpoint.save
    monkeypatch.setattr(Checkpoint, "save", save_and_stop_at_the_fourth)
    saving = Run(checkpoint=tmp_path / "checkpoint", checkpoint_seconds=0)
    with pytest.raises(KeyboardInterrupt):
        invert(saving)
    resumed = invert(saving)
    assert resumed.attrs["resumed_at"] == 4
    assert resumed.equals(invert(Run()))


@pytest.mark.parametrize("kind", ["obstacle", "metric"])
def test_the_truth_does_not_reach_the_solver(observation, kind):
    seen = imfg.invert(observation, kind, "agm", iterations=20)
    unseen = imfg.invert(observation.drop_vars(kind), kind, "agm", iterations=20)
    assert seen[kind].equals(unseen[kind])
    assert "error" in seen and "error" not in unseen


@pytest.mark.parametrize("backend", ["compiled", "numpy"])
@pytest.mark.parametrize(
    ("kind", "options"), [("obstacle", {"step": 1e6}), ("metric", {"step": 1e3, "weight": 1})]
)
def test_a_diverging_run_names_the_step(observation, kind, options, backend):
    with pytest.raises(imfg.ImfgError, match=r"AGM diverged at iteration \d+; lower `step`"):
        imfg.invert(observation, kind, "agm", backend=backend, **options)
