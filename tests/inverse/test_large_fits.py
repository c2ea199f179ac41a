"""Where `gauss-newton` cannot form its Hessian: the start, the filter and the rivals."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import linalg, sparse

import imfg
from imfg.grid import Grid
from imfg.inverse.bayes import adaptation
from imfg.inverse.bayes.prior import Field, Prior
from imfg.inverse.gauss_newton import fit
from imfg.inverse.gauss_newton.whitening import Whitening, spectrum_of
from imfg.model.unknowns import PARAMETERS
from tests.helpers.support import assert_close, noisy, smooth_game
from workflow.calibration.measures import measured
from workflow.calibration.problems import random_problem


def block_game(cells=(22, 25), crowds=1):
    game = smooth_game(cells, crowds=crowds)
    return game.assign(obstacle=0.3 * ((abs(game.y) < 0.2) & (abs(game.x) < 0.12)))


def two_rooms():
    game = block_game()
    wall = (game.y == game.y[3]) & (game.x > -9)
    ends = {name: game[name].where(~wall, 0) for name in ("initial_density", "target_density")}
    return imfg.forward(game.assign(**ends, wall=wall))


def with_gaps(crowd):
    is_seen = np.random.default_rng(0).random(crowd["density"].shape) > 0.15
    return crowd.assign(density=crowd["density"].where(is_seen)).drop_vars(["flux_x", "flux_y"])


def priced_end():
    game = block_game()
    return imfg.forward(game.assign(terminal_cost=3 * game["obstacle"]))


CASES = {
    "plain": (lambda: imfg.forward(block_game()), "obstacle", {}),
    "two crowds": (lambda: imfg.forward(block_game(crowds=2)), "obstacle", {"threads": 2}),
    "two rooms": (two_rooms, "obstacle", {}),
    "gaps": (lambda: with_gaps(imfg.forward(block_game())), "obstacle", {}),
    "bounds": (lambda: imfg.forward(block_game()), "obstacle", {"bounds": [0, 1]}),
    "no regularizer": (lambda: imfg.forward(block_game()), "obstacle", {"regularizer": "none"}),
    "terminal cost": (priced_end, "terminal_cost", {}),
}


@pytest.mark.parametrize("name", CASES)
def test_matching_the_occupancies_nearly_finds_a_sharp_cost(monkeypatch, name):
    class Matched(Exception):
        pass

    def stop(self, is_near):
        raise Matched(self.state.vector)

    make, unknown, settings = CASES[name]
    crowd = noisy(make(), 0.01)
    monkeypatch.setattr(fit.Fit, "_iterate", stop)
    with pytest.raises(Matched) as stopped:
        imfg.invert(crowd, unknown, "gauss-newton", **settings)
    truth, (found,) = crowd[unknown].values.ravel(), stopped.value.args
    errors = (found - truth)[4 * 25 * ("wall" in crowd) :]  # each room has a constant of its own
    assert np.std(errors) < 0.2 * np.std(truth) and abs(found).max() < 2 * truth.max()


@pytest.mark.slow
def test_the_matched_start_saves_steps_and_leads_to_the_same_answer():
    crowd = noisy(imfg.forward(block_game((40, 37))), 0.03)
    matched, plain = (imfg.invert(crowd, "obstacle", start=start) for start in (None, 0.0))
    assert matched["misfit"].size <= plain["misfit"].size - 2
    apart = (matched["obstacle"] - plain["obstacle"]) / plain["uncertainty"]
    assert apart.std() < 0.5


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:verdict")
@pytest.mark.parametrize(("factor", "verdict"), [(1, "fits"), (2, "does_not_fit")])
def test_a_wrong_entropy_weight_is_noticed_on_a_large_grid(factor, verdict):
    crowd = noisy(imfg.forward(block_game((56, 60))), 0.02)
    crowd.attrs["entropy_weight"] *= factor
    result = imfg.invert(crowd, "obstacle", linear_solver="multigrid")
    assert result.attrs["verdict"] == verdict
    assert factor == 1 or "entropy weight is wrong" in result.attrs["verdict_because"]


@pytest.mark.slow
def test_a_matched_start_digs_no_wells_where_nobody_goes():
    """A narrow crowd in a wide bowl, whose densities fit long before the bowl's sides do."""
    found = measured(random_problem(101))
    assert found["verdict"] == "fits" and found["error"] < 0.1 * found["baseline"]


def test_the_filter_evens_out_a_hessian_that_prefers_some_waves():
    side, generator = 24, np.random.default_rng(0)
    size, waves = side**2, np.sin(np.pi * np.arange(side) / side) ** 2
    gains = 1 + 30 * np.outer(waves, waves) ** 3
    units = np.eye(size).reshape(size, side, side)
    root = np.fft.ifft2(gains * np.fft.fft2(units)).real.reshape(size, size)
    root *= np.geomspace(1, 30, size)
    hessian, draws = root.T @ root, generator.normal(size=(16, size)) @ root
    variances = np.diag(hessian).reshape(side, side)
    spectrum = spectrum_of(draws.reshape(16, 1, side, side), variances)
    whitening = Whitening(sparse.diags_array(variances.ravel()), {"obstacle": spectrum})
    field = Field(PARAMETERS["obstacle"], np.zeros((1, side, side)))
    prior = Prior(Grid.unit((side, side), 2), [field])

    def condition(bends):
        steps, gradients = (
            whitening.filtered(prior, bends, np.eye(size), f) for f in (False, True)
        )
        assert_close(steps, gradients.T, 1e-12)
        sizes = linalg.eigvalsh(steps @ hessian @ steps.T, np.diag(variances.ravel()))
        return sizes[-1] / sizes[0]

    unfiltered = condition(np.full(size, 1e30))  # under a prior that outweighs the data
    assert condition(np.zeros(size)) < unfiltered / 30


def test_adapting_together_reaches_the_dense_minimum():
    generator = np.random.default_rng(0)
    jacobian = generator.normal(size=(9000, 20)) * np.geomspace(1, 30, 20)
    changes = generator.normal(size=(8, 20)) @ jacobian.T + generator.normal(size=(8, 9000))
    changes[-2:] = changes[0], 0 * changes[0]  # a rival may repeat another, or have no effect
    misfit = SimpleNamespace(
        residual=changes[0], changes=lambda s: s @ jacobian.T, pulled_back=lambda r: r @ jacobian
    )
    hessian = jacobian.T @ jacobian + 1e4 * np.eye(20)
    expected, left = -np.linalg.solve(hessian, (changes @ jacobian).T).T, changes.copy()
    near = np.diag(hessian)
    shifts = adaptation.together(
        left, misfit, lambda s: 1e4 * s, lambda s: near * s, lambda g: g / near
    )
    assert_close(shifts, expected, 1e-4)
    assert_close(left - changes, shifts @ jacobian.T, 1e-6)
