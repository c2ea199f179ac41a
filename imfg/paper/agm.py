"""Section 4: the alternating gradient method (AGM) solves the bilevel problem (14),

    minimize u(ξ) = U(η*(ξ); ξ) over ξ in Ξ,  where η*(ξ) minimizes L(η; ξ) over H.

It never solves the lower level. Each iteration takes a few steps in η, from where the last one
ended, and then one step in ξ along the derivative of U through those steps.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from imfg.paper.continuity import project
from imfg.paper.descent import LineSearch, projected_step
from imfg.paper.game import Game
from imfg.paper.grid import Array
from imfg.paper.inverse import misfit, smoothness

SHRINK = 0.5  # of an inner step that the line search refuses, as in the published runs


class BilevelProblem(Protocol):
    """A problem keeps its lower-level iterate η from one iteration to the next."""

    def descend(self, xi: Array) -> None:
        """It takes the inner steps (35) on L( · ; ξ), each projected as in (44)."""

    def hypergradient(self, xi: Array) -> Array:
        """The estimate (36) of ∇u is U's derivative through those steps, from a fixed start."""


def alternating_gradient(
    problem: BilevelProblem,
    xi: Array,
    step: float,
    project_unknown: Callable[[Array], Array] = lambda xi: xi,
) -> Iterator[Array]:
    """Algorithm 2 yields ξ after each iteration. With no projections, it is Algorithm 1.

    The upper step (45) is ξ ← proj_Ξ(ξ − τ_u ∇̂u(ξ)), which is (37) and (39) if Ξ is all space.
    """
    while True:
        problem.descend(xi)
        xi = project_unknown(xi - step * problem.hypergradient(xi))
        yield xi


class LowerLevel:
    """One observed flow η̃ has a game of its own, whose iterate `flow` starts at η̃."""

    def __init__(
        self,
        game: Game,
        observed: Array,
        unknown: str,
        inner_steps: int,
        inner_length: float,
        search: LineSearch,
    ) -> None:
        self.game = game
        self.observed = observed
        self.unknown = unknown  # "obstacle" or "metric"
        self.inner_length = inner_length  # τ_l, which each inner step tries first
        self.search = search
        self.misfit = np.nan  # (20), as `hypergradient` last found it

        # The latest inner steps leave these behind for the reverse pass.
        self.starts: list[Array] = []
        self.lengths = np.zeros(inner_steps)
        self.is_accepted = np.zeros(inner_steps, bool)

        start = observed.copy()
        density = game.grid.density(start)
        density[density <= 0] = search.floor  # noise can leave a density that has no logarithm
        self.flow = start

    def descend(self, xi: Array) -> None:
        """The inner loop of Algorithm 2 takes K_l steps (44) in the game that has ξ."""
        field: dict[str, Any] = {self.unknown: xi}
        self.game = replace(self.game, **field)
        self.starts = []
        objective = self.game.objective(self.flow)
        for k in range(len(self.lengths)):
            step = projected_step(self.game, self.flow, objective, self.inner_length, self.search)
            self.starts.append(self.flow)
            self.lengths[k] = step.length
            self.is_accepted[k] = step.is_accepted
            self.flow = step.flow
            objective = step.objective

    def hypergradient(self, xi: Array) -> Array:
        """Remark 4.3 finds the misfit's derivative by going back through the inner steps.

        The adjoint starts as a = ∇_η U = η − η̃. Then each step, with its own start η, adds
        −τ ∇_ξη L P a to the sum (48), and passes on a ← (I − τ ∇_ηη L) P a by (47). The floor on
        the density counts as the identity.
        """
        game = self.game
        self.misfit = misfit(game.grid, self.flow, self.observed)
        adjoint = self.flow - self.observed
        total = np.zeros_like(xi)
        for k in reversed(range(len(self.starts))):
            adjoint = project(game.grid, adjoint, initial=0.0)
            total -= self.lengths[k] * game.mixed_product(self.unknown, self.starts[k], adjoint)
            if k > 0:  # the first start does not depend on ξ
                adjoint -= self.lengths[k] * game.hessian_product(self.starts[k], adjoint)
        return total


class InverseGame:
    """Problems (23) and (25) have U = Σ_n |η_n − η̃_n|² / 2 + weight · R(ξ).

    The lower levels share nothing but ξ, so `each` may be a `map` that runs them in threads.
    """

    def __init__(
        self,
        levels: Sequence[LowerLevel],
        weight: float = 0.0,
        each: Callable[..., Iterable[Any]] = map,
    ) -> None:
        self.levels = levels
        self.weight = weight
        self.each = each
        self.misfit = 0.0  # the two parts of U, as `hypergradient` last found them
        self.penalty = 0.0

    def descend(self, xi: Array) -> None:
        list(self.each(lambda level: level.descend(xi), self.levels))

    def hypergradient(self, xi: Array) -> Array:
        total = np.zeros_like(xi)
        for gradient in self.each(lambda level: level.hypergradient(xi), self.levels):
            total += gradient
        self.misfit = sum(level.misfit for level in self.levels)
        if self.weight:
            penalty, gradient = smoothness(self.levels[0].game.grid, xi)
            self.penalty = self.weight * penalty
            total += self.weight * gradient  # this is ∇_ξ U in (48)
        return total
