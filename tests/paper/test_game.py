"""The plain version's game against the general game's terms, dense matrices and the kernels."""

import doctest
import subprocess
import sys
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import imfg.paper
from imfg.api.paper.translation import papers_game
from imfg.grid import Grid
from imfg.kernels import continuity as compiled_continuity
from imfg.kernels.objective import gradient_step, hessian_step
from imfg.paper import continuity
from imfg.paper.compiled.game import PackedGame
from imfg.paper.inverse import clip_eigenvalues
from tests.helpers.support import (
    LINE,
    PLANE,
    assert_close,
    dense,
    grid_id,
    random_flow,
    random_game,
)


def by_terms(game, flow, direction):
    """Each of these gives the objective, its gradient, the Hessian's product and the projection."""
    derivatives = game.gradient(flow), game.hessian_product(flow, direction)
    return game.objective(flow), *derivatives, game.continuity.project(flow)


def by_plain_version(game, flow, direction):
    plain = papers_game(game, "a test")
    derivatives = plain.gradient(flow), plain.hessian_product(flow, direction)
    projected = continuity.project(plain.grid, flow, game.start_density)
    return plain.objective(flow), *derivatives, projected


def by_kernels(game, flow, direction):
    packed = PackedGame(papers_game(game, "a test"))
    engine = packed.engine
    costs = packed.costs
    at = packed.pack(flow)
    towards = packed.pack(direction)
    gradient, product = packed.layout.flows(2)
    value, _ = engine.run(gradient_step, costs, at, 0.0, -1.0, gradient)
    engine.run(hessian_step, costs, at, towards, 0.0, -1.0, product, costs.metric.copy(), 0.0)
    engine.run(
        compiled_continuity.project, engine.spectrum, at, costs.initial, costs.mass_factor, -np.inf
    )
    return game.grid.cell_volume * value, *map(packed.unpack, (gradient, product, at))


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    nx=st.one_of(st.integers(1, 40), st.sampled_from([64, 96, 128])),
    ny=st.one_of(st.none(), st.integers(1, 6)),
    nt=st.integers(1, 9),
    quadrature=st.sampled_from(["nodes", "centres", "trapezoid"]),
)
def test_every_operation_on_any_grid(nx, ny, nt, quadrature):
    grid = Grid.unit((nx,) if ny is None else (ny, nx), nt)
    game = random_game(grid, quadrature=quadrature, mass_factor=2)
    arguments = game, random_flow(grid, 1), random_flow(grid, 2)
    expected = by_plain_version(*arguments)
    tolerances = 1e-12, 1e-12, 1e-12, 1e-10
    for other in (by_terms, by_kernels):
        for found, wanted, tolerance in zip(other(*arguments), expected, tolerances, strict=True):
            assert_close(found, wanted, tolerance)


@pytest.mark.parametrize("grid", [LINE, PLANE], ids=grid_id)
def test_the_projection_against_the_pseudoinverse(grid):
    game = papers_game(random_game(grid), "a test")
    flow = random_flow(grid)
    matrix = dense(partial(continuity.residual, game.grid, initial=0.0), len(flow))
    residual = grid.continuity(flow, game.initial).ravel()
    expected = flow - np.linalg.pinv(matrix) @ residual
    assert_close(continuity.project(game.grid, flow, game.initial), expected, 1e-12)


def test_eigenvalue_clipping_against_eigh():
    entries = np.random.default_rng(0).normal(1, 1, (3, *PLANE.cells))
    entries[:, 0, 0] = 4, 2, 1  # singular
    entries[:, 0, 1] = 0.1, 0, 0.1  # with one double eigenvalue
    values, vectors = np.linalg.eigh(np.moveaxis(entries, 0, -1)[..., [[0, 1], [1, 2]]])
    expected = (vectors * np.clip(values, 0.3, 2)[..., None, :]) @ vectors.swapaxes(-1, -2)
    found = np.moveaxis(clip_eigenvalues(entries, 0.3, 2), 0, -1)[..., [[0, 1], [1, 2]]]
    assert_close(found, expected, 1e-14)


def test_the_example_in_the_docstring_runs():
    outcome = doctest.testmod(imfg.paper)
    assert outcome.attempted > 0
    assert outcome.failed == 0


def test_the_plain_version_loads_nothing_else():
    program = "import sys, imfg.paper.fista, imfg.paper.slips; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    ours = {".".join(name.split(".")[:2]) for name in loaded if name.startswith("imfg.")}
    assert ours - {"imfg.errors"} == {"imfg.paper"}  # `import imfg` itself may load the errors
    assert "numba" not in loaded
