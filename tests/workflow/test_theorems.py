"""Each of the paper's theorems holds, and fails once the thing that it speaks of is broken."""

from functools import partial
from itertools import repeat

import numpy as np
import pytest

from imfg.inverse import gauss_newton
from imfg.model.game import Game
from imfg.model.parameter import Coefficient
from imfg.model.terms.entropy import Entropy
from imfg.paper.agm import alternating_gradient
from imfg.paper.compiled.slips import CompiledSlippingLowerLevel
from workflow.stages import theorems


def concave_entropy(patch):
    cost = Entropy.cost
    patch.setattr(Entropy, "cost", lambda *given: [-30 * part for part in cost(*given)])


def force_that_is_one_percent_off(patch):
    force = Coefficient.force
    patch.setattr(Coefficient, "force", lambda *given: 1.01 * force(*given))


def solver_that_smooths(patch):
    solve, smooth = gauss_newton.solve, {"regularizer": "smoothness", "weight": 1e-6}
    patch.setattr(gauss_newton, "solve", lambda p, settings, run: solve(p, settings | smooth, run))


def slip_in_the_reverse_pass(patch):
    level = partial(CompiledSlippingLowerLevel, ["hessian-index"])
    patch.setattr(theorems, "inverse_game", partial(theorems.inverse_game, make_level=level))


def optimizer_that_freezes_after_one_step(patch):
    patch.setattr(
        theorems, "alternating_gradient", lambda *given: repeat(next(alternating_gradient(*given)))
    )


def hessian_with_a_floor_on_the_density(patch):
    product = Game.hessian_product

    def floored(game, flow, direction):
        density, *fluxes = game.grid.split(flow)
        return product(game, game.grid.join([np.maximum(density, 0.1), *fluxes]), direction)

    patch.setattr(Game, "hessian_product", floored)


BROKEN = {
    "convexity": concave_entropy,
    "derivative": force_that_is_one_percent_off,
    "identifiability": solver_that_smooths,
    "unrolling": slip_in_the_reverse_pass,
    "rate": optimizer_that_freezes_after_one_step,
    "conditioning": hessian_with_a_floor_on_the_density,
}


@pytest.mark.parametrize("name", theorems.THEOREMS)
@pytest.mark.slow
def test_it_holds_and_its_broken_variant_fails(name, monkeypatch):
    assert theorems.THEOREMS[name]().attrs["holds"]
    BROKEN[name](monkeypatch)
    assert not theorems.THEOREMS[name]().attrs["holds"]


def test_the_starts_for_identifiability_end_at_different_constants():
    data = theorems.identifiability()
    assert np.ptp((data["found"] - data["truth"]).mean("x").values) > 1
