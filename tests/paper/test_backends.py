"""The plain version and its compiled twin give the same iterates, whatever the settings."""

from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

import imfg
from imfg.api.inversion import run_inversion
from imfg.api.paper import agm, slips
from imfg.grid import Grid
from imfg.inverse.problem import InverseProblem, Run
from imfg.io.games import games_dataset
from imfg.kernels.engine import Engine
from imfg.model.unknowns import PARAMETERS
from imfg.support.settings import complete
from tests.helpers.support import (
    FOLDED,
    LINE,
    ODD,
    PLANE,
    assert_close,
    grid_id,
    random_flow,
    random_game,
)

WHOLE_PACKS = Grid((16,), 5, (0.0,), (1.0,))
SLIPS = ("hessian-index", "metric-stencil", "off-diagonal", "step-length")

# Each setting has a value here that changes the iterates, as the tests check.
FISTA_BASE = {"iterations": 12, "step": 20, "tries": 20}
FISTA_CHANGES = {
    "iterations": 5,
    "tolerance": 0.05,
    "step": 0.5,
    "min_step": 3,
    "decrease": "none",
    "tries": 8,
    "floor": 1.1,
    "extrapolation_floor": 1.1,
}
AGM_BASE = {"iterations": 4, "step": 0.02, "inner_step": 6, "floor": 0.5, "start": "random"}
AGM_CHANGES = {
    "iterations": 2,
    "step": 0.01,
    "inner_steps": 1,
    "inner_step": 0.2,
    "decrease": "none",
    "tries": 2,
    "floor": 1.1,
    "weight": 1e-3,
    "start": 0.3,
    "seed": 2,
    "bounds": [0.2, 0.7],
    "known": [{"x": [-1, -0.6], "value": 1.25}],
}


@cache
def two_crowds(grid):
    first = random_game(grid)
    second = replace(first, initial=first.target, target=first.initial)
    return imfg.forward(games_dataset([first, second]), "fista", iterations=30, backend="numpy")


def on_both_backends(solve):
    """This checks that they agree in every variable, and gives the plain version's result."""
    plain = solve(backend="numpy")
    compiled = solve(backend="compiled")
    assert plain.keys() == compiled.keys()
    for name, variable in compiled.items():
        if variable.dtype.kind == "f":
            tolerance = 1e-9 * float(abs(variable).max())
            np.testing.assert_allclose(plain[name], variable, rtol=0, atol=tolerance, err_msg=name)
    assert plain.attrs.get("status") == compiled.attrs.get("status")
    return plain


def test_no_setting_is_left_out():
    assert complete("fista", {}).keys() == {*FISTA_CHANGES, "backend"}
    assert complete("agm", {}).keys() == {*AGM_CHANGES, "backend"}


@pytest.mark.parametrize("grid", [LINE, PLANE], ids=grid_id)
def test_every_setting_of_fista(grid):
    solve = partial(imfg.forward, games_dataset([random_game(grid)]), "fista", **FISTA_BASE)
    base = on_both_backends(solve)
    for name, value in FISTA_CHANGES.items():
        changed = on_both_backends(partial(solve, **{name: value}))
        assert not changed["density"].equals(base["density"]), name


@pytest.mark.parametrize("grid", [LINE, PLANE], ids=grid_id)
def test_every_setting_of_agm(grid):
    solve = partial(imfg.invert, two_crowds(grid), "obstacle", "agm", **AGM_BASE)
    base = on_both_backends(solve)
    for name, value in AGM_CHANGES.items():
        changed = on_both_backends(partial(solve, **{name: value}))
        assert not changed["obstacle"].equals(base["obstacle"]), name


@pytest.mark.parametrize("grid", [LINE, FOLDED, ODD], ids=grid_id)
def test_fista_with_backtracking_and_active_floors(grid):
    options = {"step": 20, "min_step": 0.01, "floor": 0.9, "extrapolation_floor": 0.95, "tries": 4}
    game = games_dataset([random_game(grid)])
    on_both_backends(partial(imfg.forward, game, "fista", iterations=12, **options))


@pytest.mark.parametrize("grid", [LINE, PLANE], ids=grid_id)
def test_a_metric_with_and_without_the_slips(grid):
    def solve(solver, backend):
        settings = {"iterations": 4, "weight": 1e-5, "bounds": [0.9, 1.1], "backend": backend}
        return run_inversion(two_crowds(grid), "metric", "agm", settings, Run(), solve=solver)

    exact = on_both_backends(partial(solve, None))
    slipping = on_both_backends(partial(solve, partial(slips.solve, SLIPS)))
    assert not slipping["misfit"].equals(exact["misfit"])


def test_the_plain_backend_runs_no_kernel(monkeypatch):
    monkeypatch.delattr(Engine, "run")
    crowd = imfg.forward(games_dataset([random_game(LINE)]), "fista", iterations=2, backend="numpy")
    imfg.invert(crowd, "obstacle", "agm", iterations=2, backend="numpy")
    with pytest.raises(AttributeError, match="run"):
        imfg.invert(crowd, "obstacle", "agm", iterations=2)


def struggling_level(grid, unknown, backend, named_slips=None, **options):
    """Its steps are far too long, and its floor is among the densities."""
    game = random_game(grid)
    observed = game.continuity.project(random_flow(grid))
    np.maximum(grid.split(observed)[0], 0.5, out=grid.split(observed)[0])
    problem = InverseProblem([game], [observed], (PARAMETERS[unknown],))
    settings = complete("agm", {"inner_step": 12, "floor": 0.9, "backend": backend, **options})
    make_level = None if named_slips is None else slips.slipping_level(named_slips, settings)
    return agm.inverse_game(problem, settings, 1, make_level).levels[0]


def hypergradient_of(level, grid):
    xi = PARAMETERS[level.unknown].value_in(random_game(grid))
    level.descend(xi)
    return level.hypergradient(xi)


@pytest.mark.parametrize("decrease", ["volume", "textbook"])
@pytest.mark.parametrize("unknown", ["obstacle", "metric"])
@pytest.mark.parametrize("grid", [LINE, FOLDED, ODD], ids=grid_id)
def test_inner_steps_with_backtracking_and_an_active_floor(grid, unknown, decrease):
    plain = struggling_level(grid, unknown, "numpy", tries=4, decrease=decrease)
    compiled = struggling_level(grid, unknown, "compiled", tries=4, decrease=decrease)
    was_shortened = was_floored = False
    for _ in range(3):
        assert_close(hypergradient_of(compiled, grid), hypergradient_of(plain, grid), 1e-9)
        assert_close(compiled.flow, plain.flow, 1e-9)
        assert compiled.lengths.tolist() == plain.lengths.tolist()
        was_shortened |= plain.lengths.min() < plain.inner_length
        was_floored |= grid.split(plain.flow)[0].min() == 0.9
    assert was_shortened and was_floored


@pytest.mark.parametrize("named", [(), *zip(SLIPS), SLIPS], ids=" ".join)
@pytest.mark.parametrize("unknown", ["obstacle", "metric"])
@pytest.mark.parametrize("grid", [LINE, WHOLE_PACKS, ODD], ids=grid_id)
def test_each_slip_is_made_where_it_applies(grid, unknown, named):
    applies = {
        "hessian-index": unknown == "obstacle" or grid.dimension == 1,
        "metric-stencil": unknown == "metric" and grid.dimension == 1,
        "off-diagonal": unknown == "metric" and grid.dimension == 2,
        "step-length": True,
    }
    found = {}
    for backend in ("numpy", "compiled"):
        slipping = struggling_level(grid, unknown, backend, named, tries=2)
        found[backend] = hypergradient_of(slipping, grid)
        exact = hypergradient_of(struggling_level(grid, unknown, backend, tries=2), grid)
        assert not slipping.is_accepted.all()
        assert np.array_equal(found[backend], exact) != any(applies[name] for name in named)
    assert_close(found["compiled"], found["numpy"], 1e-9)
