"""Section 4.2: FISTA and AGM both solve the game (27) by the projected gradient steps (44).

The paper's text gives no step lengths. The published runs find them by backtracking, and keep the
density above a floor so that its logarithm exists.
"""

from dataclasses import dataclass

import numpy as np

from imfg.paper.continuity import project
from imfg.paper.game import Game
from imfg.paper.grid import Array, Grid


@dataclass(frozen=True)
class LineSearch:
    """A step of length τ from y to x is accepted if it lowers the objective enough:

    L(x) ≤ L(y) + κ (⟨∇L(y), x − y⟩ + |x − y|² / 2τ).
    """

    kappa: float  # 1 in the textbooks, and Δx Δy Δt in the published runs
    shrink: float  # each failed try multiplies τ by this
    tries: int  # the last one is taken even if it fails
    floor: float  # of the density


@dataclass(frozen=True)
class Step:
    flow: Array  # where it ends
    objective: float  # there
    length: float  # τ
    is_accepted: bool


def projected_step(
    game: Game, flow: Array, objective: float, length: float, search: LineSearch
) -> Step:
    """Equation (44) is η ← proj_H(η − τ ∇_η L(η; ξ)). `objective` is L at `flow`."""
    grid = game.grid
    gradient = game.gradient(flow)
    for _ in range(search.tries):
        trial = project(grid, flow - length * gradient, game.mass_factor * game.initial)
        raise_density(grid, trial, search.floor)
        move = trial - flow
        model = grid.inner(gradient, move) + grid.inner(move, move) / (2 * length)
        value = game.objective(trial)
        step = Step(trial, value, length, value <= objective + search.kappa * model)
        if step.is_accepted:
            break
        length *= search.shrink
    return step


def raise_density(grid: Grid, flow: Array, floor: float) -> None:
    """The flow's density becomes max(ρ, floor), in place."""
    density = grid.density(flow)
    np.maximum(density, floor, out=density)
