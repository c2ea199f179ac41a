"""Newton's method and its implicit derivatives. test_forward.py checks it against cvxpy."""

from dataclasses import replace

import numpy as np
import pytest

import imfg
from imfg.equilibrium import newton
from imfg.inverse.implicit import Derivative, Equilibrium
from imfg.model.parameter import INITIAL_DENSITY, Logarithm
from imfg.model.quadrature import QUADRATURES
from imfg.model.terms.entropy import ENTROPY_WEIGHT
from imfg.model.unknowns import PARAMETERS
from imfg.support.settings import complete
from tests.helpers.support import (
    LINE,
    ODD,
    PLANE,
    assert_close,
    directional_derivative,
    grid_id,
    random_flow,
    random_game,
    random_general_game,
    smooth_game,
)


def solved(game):
    return newton.solve(game, complete("newton", {"tolerance": 1e-12})).flow


@pytest.mark.parametrize("grid", [LINE, PLANE, ODD], ids=grid_id)
def test_the_residual_with_people_who_come_and_go(grid):
    source = np.random.default_rng(2).uniform(-0.3, 0.5, grid.shapes[0])
    game = replace(random_game(grid), source=source)
    solution = newton.solve(game, complete("newton", {}))
    assert solution.status == "converged"
    assert game.stationarity(solution.flow) < 1e-9
    assert grid.norm(game.continuity.residual(solution.flow)) < 1e-10


@pytest.mark.parametrize("height", [5, 50])
def test_a_wall_that_empties_its_cells_ends_in_an_honest_status(height):
    game = smooth_game()
    is_wall = (abs(game["x"]) < 0.15) & (abs(game["y"]) < 0.2)
    game["obstacle"] = height * is_wall.transpose("y", "x")
    crowd = imfg.forward(game)
    assert crowd.attrs["status"] == "empty_regions"
    assert crowd["density"].min() > 0
    assert crowd["density"].isel(t=slice(-1)).where(is_wall).max() < 1e-6
    assert_close(crowd["density"].sum(["x", "y"]), game["initial_density"].sum().item(), 1e-9)


def test_an_absurd_wall_gives_no_crash_and_no_claim_of_convergence():
    game = smooth_game()
    crowd = imfg.forward(game.assign(obstacle=1e5 * game["obstacle"]))
    assert crowd.attrs["status"] != "converged" and np.isfinite(crowd["density"]).all()


def test_the_iteration_limit_is_not_called_convergence():
    assert imfg.forward(smooth_game(), iterations=2).attrs["status"] == "iteration_limit"


def test_a_users_interaction_can_stand_in_for_the_entropy():
    def entropy(density):
        return 0.06 * density * np.log(density), 0.06 * (np.log(density) + 1), 0.06 / density

    own = imfg.forward(smooth_game().assign_attrs(entropy_weight=0.04), interaction=entropy)
    assert_close(own["density"], imfg.forward(smooth_game())["density"], 1e-8)


@pytest.mark.parametrize(
    ("interaction", "message"),
    [(lambda d: d, "must return the cost"), (lambda d: (-9 * d**2, -18 * d, -18), "convex")],
)
def test_a_faulty_interaction_is_named(interaction, message):
    with pytest.raises(imfg.ImfgError, match=f"interaction: .*{message}"):
        imfg.forward(smooth_game(), interaction=interaction)


LOGARITHMS = [Logarithm(f"log {one.name}", of=one) for one in (INITIAL_DENSITY, ENTROPY_WEIGHT)]


@pytest.mark.parametrize("parameter", [*PARAMETERS.values(), *LOGARITHMS], ids=lambda p: p.name)
@pytest.mark.parametrize(
    ("grid", "quadrature"), list(zip([LINE, LINE, PLANE], QUADRATURES, strict=True)), ids=grid_id
)
def test_implicit_derivatives_against_finite_differences(grid, quadrature, parameter):
    game = random_general_game(grid, quadrature)
    with np.errstate(divide="ignore"):  # nobody starts in a wall
        value = parameter.value_in(game)
    change, cotangent = np.random.default_rng(3).normal(size=value.shape), random_flow(game.grid)
    derivative = Derivative(Equilibrium.of(game, 1e-12), [parameter])
    (found,) = derivative.apply(change.reshape(1, -1))
    expected = directional_derivative(
        lambda v: solved(parameter.install(game, v)), value, change, 1e-4
    )
    assert_close(found, expected, 1e-6)
    gradient = derivative.transpose(cotangent[None])
    assert np.vdot(gradient, change) == pytest.approx(cotangent @ found, rel=1e-9)
