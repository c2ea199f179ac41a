"""The solvers for Newton's system, against dense matrices and against each other."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse

import imfg
from imfg.faces import faces_of
from imfg.grid import Grid
from imfg.linalg.cholesky import Cholesky
from imfg.linalg.conjugate_gradients import conjugate_gradients
from imfg.linalg.dissection import Dissection
from imfg.linalg.hessian_solver import hessian_solver
from imfg.linalg.multigrid import VCycle
from imfg.linalg.waves import Waves
from imfg.resampling import field_on, flow_on, halved
from tests.helpers.general import seeded_game
from tests.helpers.support import (
    LINE,
    ODD,
    assert_close,
    noisy,
    random_flow,
    random_game,
    smooth_crowd,
    smooth_game,
)

ISLAND = np.zeros(ODD.cells, bool)
ISLAND[3:6, 7:9] = ISLAND[:4, 14] = True
GRIDS = {
    "line": LINE,
    "long run": replace(LINE, steps=70),
    "odd": ODD,
    "one cell wide": Grid((1, 30), 3, (0, 0), (0.1, 1)),
    "long cells": Grid((8, 20), 9, (0, 0), (3, 1)),
    "walls": ODD.with_wall(ISLAND),
    "one seam": replace(ODD, periodic=("x",)),
    "two seams and walls": replace(ODD, periodic=("y", "x")).with_wall(ISLAND),
    "diffusion": replace(ODD, periodic=("x",), has_slopes=True, implicitness=0.8).with_wall(ISLAND),
}


def system_on(grid):
    game = replace(random_game(grid), diffusion=0.05 * grid.has_slopes)
    return game, game.local_hessian(game.state(random_flow(grid)))


@pytest.mark.parametrize("name", ["factor", "multigrid"])
@pytest.mark.parametrize("grid", GRIDS.values(), ids=GRIDS)
def test_a_solution_satisfies_the_terms_own_hessian(grid, name):
    game, hessian = system_on(grid)
    basis, solver = game.continuity.basis, hessian_solver(name, game.continuity.cell_basis)
    solver.prepare(hessian)
    expected = np.random.default_rng(0).normal(size=(5, basis.shape[1]))

    def product(rows):
        return np.array([game.product(hessian, basis @ x) @ basis for x in rows])

    assert_close(solver.solve(product(expected[:2]), 1e-12, product), expected[:2], 1e-8)
    assert_close(solver.solve(product(expected), 1e-4, None), expected, 1e-2)
    assert solver.cycles < 2 * 80 + 3 * 30


@pytest.mark.parametrize("periodic", [(), ("x",), ("y", "x")])
def test_waves_solve_a_system_with_even_coefficients_at_once(periodic):
    grid = Grid((5, 7), 4, (0, 0), (1, 2), periodic=periodic, has_slopes=True, implicitness=0.6)
    game = replace(random_game(grid), initial=np.ones(grid.cells), diffusion=0.2)
    game = replace(game, metric=np.multiply.outer([1, 0, 2], game.initial))
    hessian, basis = game.local_hessian(game.state(grid.resting(1.0))), game.continuity.basis
    expected, waves = np.random.default_rng(0).normal(size=basis.shape[1]), Waves(grid)
    waves.prepare(hessian)
    assert_close(waves.solve(game.product(hessian, basis @ expected) @ basis), expected, 1e-8)


@pytest.mark.parametrize("name", ["factor", "multigrid"])
def test_threads_change_no_digit(name):
    game, hessian = system_on(Grid.unit((40, 21), 9))
    right_sides = np.random.default_rng(0).normal(size=(11, game.continuity.basis.shape[1]))
    solutions = []
    for threads in (1, 3):
        solver = hessian_solver(name, game.continuity.cell_basis, threads)
        solver.prepare(hessian)
        solutions.append(solver.solve(right_sides, 1e-2, None))
    np.testing.assert_array_equal(*solutions)


def test_cycles_do_not_grow_with_the_grid():
    small, large = (
        imfg.forward(smooth_game(cells), linear_solver="multigrid")
        for cells in ((15, 17), (61, 67))
    )
    per_step = [crowd.attrs["cycles"] / crowd["iterations"].item() for crowd in (small, large)]
    assert per_step[1] < 1.5 * per_step[0] and large.attrs["status"] == "converged"


@pytest.mark.parametrize("height", [1, 200], ids=["a hill", "a nearly empty region"])
def test_both_give_the_same_equilibrium(height):
    game = smooth_game((19, 23), 7)
    game["obstacle"] *= height
    factor, multigrid = (
        imfg.forward(game, linear_solver=name, tolerance=1e-12) for name in ("factor", "multigrid")
    )
    assert (factor.attrs["linear_solver"], multigrid.attrs["linear_solver"]) == (
        "factor",
        "multigrid",
    )
    assert height == 1 or factor["density"].min() < 1e-8
    for name in ("density", "flux_x", "flux_y"):
        assert_close(multigrid[name], factor[name], 1e-8)


@pytest.mark.slow
def test_both_give_the_same_inversion():
    crowd = noisy(smooth_crowd((9, 8), 5), 0.02)
    factor, multigrid = (
        imfg.invert(crowd, "obstacle", linear_solver=name, threads=2)
        for name in ("factor", "multigrid")
    )
    assert multigrid.attrs["linear_solver"] == "multigrid"
    assert (abs(multigrid["obstacle"] - factor["obstacle"]) < 0.1 * factor["uncertainty"]).all()
    assert_close(multigrid["uncertainty"], factor["uncertainty"], 0.05)


def test_cholesky_against_a_dense_matrix():
    generator = np.random.default_rng(0)
    positions = generator.random((2, 300))
    is_near = np.linalg.norm(positions[:, :, None] - positions[:, None], axis=0) < 0.06
    root = is_near * generator.normal(size=is_near.shape)
    matrix = sparse.coo_array(root @ root.T + np.eye(300))
    factor = Cholesky(Dissection(matrix.row, matrix.col, positions, leaf=10))
    assert factor.factorize(matrix.data)
    inverse, draws = np.linalg.inv(matrix.toarray()), factor.correlated(np.eye(300))
    assert_close(factor.solve(np.eye(300)), inverse, 1e-12)
    assert_close(draws.T @ draws, inverse, 1e-12)
    assert not factor.factorize(-matrix.data)


@pytest.mark.parametrize("name", ["odd", "walls", "one seam"])
def test_the_curl_has_no_divergence_and_misses_no_vortex(name):
    faces = faces_of(GRIDS[name])
    assert abs(faces.gradient.T @ faces.curl).max() < 1e-10
    free = faces.count - np.linalg.matrix_rank(faces.gradient.toarray())
    assert np.linalg.matrix_rank(faces.curl.toarray()) == faces.curl.shape[1] == free


@pytest.mark.parametrize("name", ["odd", "one seam"])
def test_a_coarser_grid_keeps_the_continuity_equation(name):
    grid = GRIDS[name]
    coarse, flow = halved(grid), random_flow(grid)
    expected = field_on(coarse, grid.continuity(flow))
    assert_close(coarse.continuity(flow_on(coarse, grid, flow)), expected, 1e-12)


def test_the_last_step_of_conjugate_gradients_needs_no_further_preconditioner():
    generator, sizes = np.random.default_rng(0), np.geomspace(1, 6, 200)
    right_sides = generator.normal(size=(3, 200)) * [[1], [0], [1e6]]

    def solved(takes_last_step):
        calls = []

        def preconditioner(rows):
            calls.append(len(rows))
            return rows

        found = conjugate_gradients(
            sizes.__mul__, preconditioner, right_sides, 0.05, 50, takes_last_step=takes_last_step
        )
        return calls, np.linalg.norm(found - right_sides / sizes, axis=1)

    (calls, errors), (same_calls, smaller) = solved(False), solved(True)
    assert calls == same_calls and (smaller <= 0.6 * errors).all() and errors[0] > 0


@pytest.mark.parametrize("factor", [np.nan, -5.0], ids=["overflow", "not positive"])
@pytest.mark.parametrize("name", ["auto", "multigrid"])
def test_a_factor_takes_over_if_the_cycle_diverges(monkeypatch, name, factor):
    game = smooth_game((25, 26), 3)
    expected = imfg.forward(game, linear_solver="factor")
    monkeypatch.setattr(VCycle, "apply", lambda self, x: factor * x)
    found = imfg.forward(game, linear_solver=name)
    assert found.attrs["linear_solver"] == "multigrid and factor"
    assert_close(found["density"], expected["density"], 1e-8)


def test_a_cycle_that_overflows_is_an_error_if_no_factor_fits(monkeypatch):
    monkeypatch.setattr(VCycle, "apply", lambda self, x: np.nan * x)
    monkeypatch.setattr("imfg.linalg.hessian_solver.free_memory", lambda: (0, "here"))
    with pytest.raises(imfg.ImfgError, match="singular"):
        imfg.forward(smooth_game(), linear_solver="multigrid")


@pytest.mark.slow
@pytest.mark.parametrize("seed", [12, 15])
def test_periodic_games_on_which_the_multigrid_stalls_are_solved(seed):
    """They have a smooth kernel, and no cost that curves the last density."""
    told = {"diffusion": 0, "crowding_weight": 0, "entropy_weight": 0.01 * (seed == 15)}
    periodic, floor = ("x y", -0.2) if seed == 15 else ("x", 0.2)
    game = seeded_game(seed, (16, 18), 6, floor, periodic=periodic, **told)
    factor, multigrid = (imfg.forward(game, linear_solver=name) for name in ("factor", "multigrid"))
    assert multigrid.attrs["status"] == "empty_regions" and multigrid["iterations"] < 40
    assert_close(multigrid["objective"][0, -1], factor["objective"][0, -1], 1e-8)


def test_a_floor_with_no_loop_needs_no_multigrid():
    is_wall = np.ones((8, 9), bool)
    is_wall[2] = is_wall[:, 4] = False
    game, _ = system_on(Grid.unit((8, 9), 3).with_wall(is_wall))
    assert hessian_solver("multigrid", game.continuity.cell_basis).name == "factor"


def test_a_factor_takes_the_solves_beside_nearly_empty_cells_on_a_middling_grid():
    game = smooth_game((26, 27))
    assert imfg.forward(game).attrs["linear_solver"] == "multigrid"
    game["obstacle"] = 10.0 * ((abs(game.y) < 0.2) & (abs(game.x) < 0.12))
    found = imfg.forward(game)
    assert found.attrs["linear_solver"] == "multigrid and factor"
    assert_close(found["density"], imfg.forward(game, linear_solver="factor")["density"], 1e-8)
