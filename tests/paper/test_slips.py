"""The authors' slips and random numbers, against their definitions written out in NumPy."""

import numpy as np
import pytest

from imfg.api.noise import add_noise, matlab_start
from imfg.grid import Grid
from imfg.model.unknowns import PARAMETERS
from imfg.paper.compiled.unrolled import LowerLevel
from imfg.paper.slips import SlippingLowerLevel
from imfg.support.settings import complete
from tests.helpers import reference
from tests.helpers.support import (
    LINE,
    ODD,
    assert_close,
    grid_id,
    random_flow,
    random_game,
    smooth_crowd,
)

WHOLE_PACKS = Grid((16,), 5, (0.0,), (1.0,))

SLIPS = ("hessian-index", "metric-stencil", "off-diagonal", "step-length")


def slipping_hypergradient(game, observed, unknown, slips, step, floor):
    flow, tape, value = observed, [], game.objective(observed)
    for _ in range(5):
        new, value, taken, shrunk = reference.descend(game, flow, value, step, 0.5, floor, 1, 2)
        tape.append((flow, shrunk if "step-length" in slips else taken, shrunk < taken))
        flow = new
    adjoint, total, dt = reference.combine(flow, -1.0, observed), 0.0, game.spacing[0]
    is_line = len(flow) == 2
    for flow, step, _ in reversed(tape):
        adjoint = game.project(adjoint, linear=True)
        mean, mean_a, v, _ = linearized = game.velocity_change(flow, adjoint)
        a, product = adjoint[0], game.hessian_product(flow, adjoint)
        if "hessian-index" in slips and (is_line or unknown == "obstacle"):
            h = sum(p * q for p, q in zip(v, game.lowered(v), strict=True)) / mean
            product[0][1:] += (h[:-1] - h[1:]) * a[:-1] / 4
        if unknown == "obstacle":
            weight = tape[-1][1] if "step-length" in slips else step
            total -= weight * game.obstacle_derivative(adjoint)[None]
        else:
            derivative = reference.as_entries(game.metric_derivative(linearized))
            if "metric-stencil" in slips and is_line:
                q = np.pad(-(v[0] ** 2) / 2, ((0, 0), (0, 1)))
                derivative += dt * (a * (q[:, :-1] + q[:, 1:]) / 2 - mean_a * q[:, :-1]).sum(axis=0)
            if "off-diagonal" in slips and not is_line:
                derivative[1] += dt * (mean_a * v[0] * v[1]).sum(axis=0) / 2
            total -= step * derivative
        adjoint = reference.combine(adjoint, -step, product)
    return total, any(failed for *_, failed in tape)


@pytest.mark.parametrize("slips", [(), *zip(SLIPS), SLIPS], ids=" ".join)
@pytest.mark.parametrize("unknown", ["obstacle", "metric"])
@pytest.mark.parametrize("grid", [LINE, WHOLE_PACKS, ODD], ids=grid_id)
def test_each_slip_is_the_one_described(grid, unknown, slips):
    game = random_game(grid)
    observed, xi = game.continuity.project(random_flow(grid)), PARAMETERS[unknown].value_in(game)
    np.maximum(grid.split(observed)[0], 0.5, out=grid.split(observed)[0])
    settings = complete("agm", {"inner_step": 12, "floor": 0.9, "tries": 2})
    arguments = game, observed, unknown, settings, 1
    levels = SlippingLowerLevel(slips, *arguments), LowerLevel(*arguments)
    for level in levels:
        level.descend(xi)
    found, exact = (level.hypergradient(xi) for level in levels)
    expected, has_failed = slipping_hypergradient(
        reference.like(game), grid.split(observed), unknown, slips, 12 * grid.dt, 0.9
    )
    assert has_failed
    assert_close(found.reshape(np.shape(expected)), expected, 1e-9)
    applies = {
        "hessian-index": unknown == "obstacle" or grid.dimension == 1,
        "metric-stencil": unknown == "metric" and grid.dimension == 1,
        "off-diagonal": unknown == "metric" and grid.dimension == 2,
        "step-length": True,
    }
    assert np.array_equal(found, exact) != any(applies[name] for name in slips)


def test_matlabs_numbers_land_where_the_authors_arrays_have_them():
    crowd = smooth_crowd((3, 4), 2)
    noise = add_noise(crowd, 1, 1, -np.inf, on_initial=True, stream="matlab") - crowd
    # What MATLAB prints for rng(1); rand(1, 4).
    first = np.array([0.4170, 0.7203, 0.0001, 0.3023]) - 0.5
    assert_close(noise["initial_density"].values[0, [2, 1, 0, 2], [0, 0, 0, 1]], first, 1e-3)
    stream = np.random.RandomState(1).random_sample(82)
    assert noise["density"].values[0, 1, 2, 0] == pytest.approx(stream[24] - 0.5)
    assert noise["flux_y"].values[0, 0, 1, 0] == pytest.approx(0.5 - stream[36])
    assert noise["flux_x"].values[0, 0, 2, 1] == pytest.approx(stream[55] - 0.5)
    assert matlab_start(crowd, 1, after_noise=True)[2, 0] == stream[70]
    assert matlab_start(crowd, 1, after_noise=False)[2, 0] == stream[0]
