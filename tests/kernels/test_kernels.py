"""The compiled kernels against the model's terms, and against the NumPy reference."""

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from imfg.grid import Grid
from imfg.kernels import simd
from imfg.kernels.continuity import project
from imfg.kernels.objective import gradient_step, hessian_step
from imfg.model.fused import FusedGame
from imfg.model.unknowns import PARAMETERS
from imfg.paper.compiled import fista
from imfg.paper.compiled.unrolled import LowerLevel
from imfg.support.settings import complete
from tests.helpers import reference
from tests.helpers.support import (
    FOLDED,
    LINE,
    ODD,
    assert_close,
    grid_id,
    random_flow,
    random_game,
)


def by_kernels(game, flow, direction):
    """The objective, its gradient, its Hessian's product with the direction, and the projection."""
    fused = FusedGame(game)
    run, layout, costs = fused.engine.run, fused.layout, fused.costs
    at, towards, (gradient, product) = layout.pack(flow), layout.pack(direction), layout.flows(2)
    value, _ = run(gradient_step, costs, at, 0.0, -1.0, gradient)
    run(hessian_step, costs, at, towards, 0.0, -1.0, product, costs.metric.copy(), 0.0)
    run(project, fused.engine.spectrum, at, costs.initial, costs.mass_factor, -np.inf)
    return game.grid.cell_volume * value, *map(layout.unpack, (gradient, product, at))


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
    plain = reference.like(game)
    flow, direction = random_flow(grid, 1), random_flow(grid, 2)
    parts, towards = grid.split(flow), grid.split(direction)
    by_terms = game.objective(flow), game.gradient(flow), game.hessian_product(flow, direction)
    by_terms += (game.continuity.project(flow),)
    by_reference = (
        plain.gradient(parts),
        plain.hessian_product(parts, towards),
        plain.project(parts),
    )
    by_reference = plain.objective(parts), *map(grid.join, by_reference)
    for expected in (by_terms, by_reference):
        triples = zip(
            by_kernels(game, flow, direction), expected, [1e-12] * 3 + [1e-10], strict=True
        )
        for found, wanted, tolerance in triples:
            assert_close(found, wanted, tolerance)


def test_vector_logarithm_is_exact_to_rounding():
    @numba.njit
    def logarithms(values, out):
        for i in range(0, len(values), simd.LANES):
            simd.store(out, i, simd.log(simd.load(values, i)))

    rng = np.random.default_rng(0)
    values = np.concatenate([10 ** rng.uniform(-300, 300, 4000), rng.uniform(0.5, 2, 4000)])
    found = np.empty_like(values)
    logarithms(values, found)
    np.testing.assert_allclose(found, np.log(values), rtol=1e-15)


@pytest.mark.parametrize("decrease", ["volume", "textbook"])
@pytest.mark.parametrize("kind", ["obstacle", "metric"])
@pytest.mark.parametrize("grid", [LINE, FOLDED, ODD], ids=grid_id)
def test_inner_steps_with_backtracking_and_an_active_floor(grid, kind, decrease):
    game = random_game(grid)
    observed, floor = game.continuity.project(random_flow(grid)), 0.9
    np.maximum(grid.split(observed)[0], 0.5, out=grid.split(observed)[0])
    options = {"inner_step": 12, "floor": floor, "tries": 4, "decrease": decrease}
    level = LowerLevel(game, observed, kind, complete("agm", options), 1)
    xi, flow = PARAMETERS[kind].value_in(game), grid.split(observed)
    rule = 12 * grid.dt, floor, grid.cell_volume if decrease == "volume" else 1
    shortened = floored = False
    for _ in range(3):
        level.descend(xi)
        flow, expected, steps = reference.unroll(
            reference.like(game), flow, grid.split(observed), kind, 5, *rule
        )
        assert level.steps_taken.tolist() == steps
        assert_close(level.flow, grid.join(flow), 1e-9)
        expected = expected[None] if kind == "obstacle" else reference.as_entries(expected)
        assert_close(level.hypergradient(xi), expected, 1e-9)
        shortened |= min(steps) < rule[0]
        floored |= flow[0].min() == floor
    assert shortened and floored


@pytest.mark.parametrize("grid", [LINE, FOLDED, ODD], ids=grid_id)
def test_fista(grid):
    game = random_game(grid)
    options = {"step": 20, "min_step": 0.01, "floor": 0.9, "extrapolation_floor": 0.95, "tries": 4}
    found = fista.solve(game, complete("fista", {"iterations": 12, **options})).flow
    expected = reference.fista(reference.like(game), 12, 20 * grid.dt, 0.01 * grid.dt, 0.9, 0.95, 1)
    assert_close(found, grid.join(expected), 1e-9)
