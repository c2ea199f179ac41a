"""The value function φ: the cost that lies ahead of a person, and the constraint's multiplier.

It solves −∂φ/∂t − ν Δφ + ∇φᵀ g⁻¹ ∇φ / 2 = the running cost, and people choose v = −g⁻¹ ∇φ.
"""

import numpy as np
import scipy

from imfg.grid import NODE, Array, Grid
from imfg.model.game import Game
from imfg.model.term import State
from imfg.stencils import Matrix


def start_value(grid: Grid) -> Matrix:
    """Λ maps ∇L to φ at the start: the integral of ∂L/∂ρ, which reaches back by half a step."""
    weights = grid.dt * np.append(1.5, np.ones(grid.steps - 1))
    on_floor = scipy.sparse.diags_array(1.0 * ~grid.is_wall.ravel())
    matrix = scipy.sparse.kron(weights[None], on_floor, "csr")
    matrix.resize((grid.is_wall.size, len(grid.is_closed)))
    return matrix


def value_function(game: Game, state: State, gradient: Array) -> Array:
    """φ comes at every time node from the start on.

    The multiplier itself lies between the nodes.
    """
    grid = game.grid
    centres = game.continuity.cost_to_go(gradient)
    start = (start_value(grid) @ gradient).reshape(grid.cells)
    end = sum(term.gradient(state)[NODE, -1] for term in game.terms if term.is_terminal)
    values = np.array([start, *(centres[:-1] + centres[1:]) / 2, grid.dt * end])
    return np.where(grid.is_wall, np.nan, values)
