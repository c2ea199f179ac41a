"""The forces of the grid's error foretell how a crowd on a finer grid differs."""

import numpy as np
import pytest

import imfg
from imfg.inverse.implicit import Derivative, Equilibrium
from imfg.inverse.posterior.truncation import truncation_forces
from imfg.io.coarsening import coarsened
from imfg.io.dataset import read_flows, read_grid
from imfg.io.games import read_games
from imfg.model.terms.obstacle import OBSTACLE
from tests.inverse.test_snapshots import line_game


@pytest.mark.parametrize("diffusion", [0, 0.03])
def test_they_explain_most_of_the_squared_difference(diffusion):
    fine = imfg.forward(line_game(160, 80).assign_attrs(diffusion=diffusion))
    averaged = coarsened(fine, 5, 5)
    grid = read_grid(averaged)
    (game,), (seen,) = read_games(averaged), read_flows(averaged, grid)
    coarse = Equilibrium.of(game, 1e-10)
    force = truncation_forces(game, coarse.point.flow).sum(axis=0)
    (foretold,) = Derivative(coarse, [OBSTACLE]).response(force[None])
    difference = seen - coarse.point.flow
    assert np.sum((difference - foretold) ** 2) < np.sum(difference**2) / 2
