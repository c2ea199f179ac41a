from dataclasses import replace

import numpy as np
import pytest

from imfg.grid import Grid
from imfg.model.parameter import INITIAL_DENSITY
from imfg.model.terms.entropy import ENTROPY_WEIGHT
from imfg.model.unknowns import PARAMETERS
from tests.helpers.support import (
    LINE,
    PLANE,
    assert_close,
    authors_clover,
    dense,
    directional_derivative,
    grid_id,
    random_flow,
    random_game,
    random_general_game,
)


@pytest.fixture(params=["nodes", "centres", "trapezoid"])
def quadrature(request):
    return request.param


@pytest.fixture(params=[LINE, PLANE], ids=grid_id)
def game(request, quadrature):
    return random_general_game(request.param, quadrature)


@pytest.fixture(params=[LINE, PLANE], ids=grid_id)
def papers_game(request):
    return random_game(request.param, mass_factor=1.5)


@pytest.fixture
def flow(game):
    return random_flow(game.grid)


@pytest.fixture
def direction(game, flow):
    return np.random.default_rng(2).normal(size=flow.shape) * ~game.grid.is_closed


def test_gradient_against_finite_differences(game, flow, direction):
    expected = directional_derivative(game.objective, flow, direction)
    assert game.grid.inner(game.gradient(flow), direction) == pytest.approx(expected, rel=1e-8)


def test_hessian_product_against_finite_differences(game, flow, direction):
    expected = directional_derivative(game.gradient, flow, direction)
    assert_close(game.hessian_product(flow, direction), expected, 1e-9)


def test_hessian_passes_the_dot_test(game, flow):
    hessian = dense(lambda direction: game.hessian_product(flow, direction), len(flow))
    assert_close(hessian, hessian.T, 1e-13)


@pytest.mark.parametrize(
    "parameter", [*PARAMETERS.values(), ENTROPY_WEIGHT, INITIAL_DENSITY], ids=lambda p: p.name
)
def test_mixed_derivatives_against_finite_differences(game, flow, direction, parameter):
    def slope(value):
        return game.grid.inner(parameter.install(game, value).gradient(flow), direction)

    value = parameter.value_in(game)
    changes = np.random.default_rng(3).normal(size=(3, *value.shape))
    expected = [directional_derivative(slope, value, change) for change in changes]
    found = parameter.force(game, game.state(flow)).T @ direction
    assert_close(changes.reshape(3, -1) @ found * game.grid.cell_volume, expected, 1e-8)


@pytest.mark.parametrize(
    "grid",
    [LINE, PLANE, Grid.unit((2, 32), 3), Grid.unit((1, 2), 1), Grid.unit((1,), 2)],
    ids=grid_id,
)
def test_projection_against_a_dense_pseudo_inverse(grid):
    game, flow = random_game(grid, mass_factor=4), random_flow(grid)
    matrix = dense(grid.continuity, len(flow))
    inverse = np.linalg.pinv(matrix)
    residual = grid.continuity(flow, 4 * game.initial).ravel()
    assert_close(game.continuity.project(flow), flow - inverse @ residual, 1e-12)
    assert_close(
        matrix @ game.continuity.particular(residual.reshape(grid.shapes[0])), residual, 1e-12
    )


def test_the_basis_spans_the_directions_that_keep_the_constraint(papers_game):
    game, flow = papers_game, random_flow(papers_game.grid)
    matrix, basis = dense(game.grid.continuity, len(flow)), game.continuity.basis.toarray()
    assert abs(matrix @ basis).max() < 1e-12
    assert np.linalg.matrix_rank(basis) == basis.shape[1] == len(flow) - len(matrix)


def test_stationarity_is_the_least_squares_residual(papers_game):
    game, flow = papers_game, random_flow(papers_game.grid)
    size = tuple(size / max(game.grid.size) for size in game.grid.size)
    game = replace(game, grid=replace(game.grid, size=size, duration=1.0))
    grid, gradient = game.grid, game.gradient(flow)
    adjoint = dense(grid.continuity, len(flow)).T
    multiplier = np.linalg.lstsq(adjoint, gradient)[0]
    assert_close(game.continuity.multiplier(grid.continuity(gradient)).ravel(), multiplier, 1e-11)
    expected = grid.norm(gradient - adjoint @ multiplier) / game.cost_scale
    assert game.stationarity(flow) == pytest.approx(expected)
    assert grid.norm(game.continuity.residual(flow)) > 0.1
    assert grid.norm(game.continuity.residual(game.continuity.project(flow))) < 1e-12


def test_objective_is_infinite_at_a_negative_density(game, flow):
    flow[0] = -5
    assert game.objective(flow) == np.inf


def test_objective_on_the_authors_file():
    game, flow = authors_clover()
    assert game.objective(flow) == pytest.approx(2.820847694763847, rel=1e-12)
