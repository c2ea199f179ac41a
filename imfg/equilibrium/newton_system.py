"""The objective's second-order model at a flow, minimized exactly under the constraint."""

from collections.abc import Sequence

import numpy as np

from imfg.grid import Array
from imfg.linalg.hessian_solver import HessianSolver
from imfg.model.game import Game


class NewtonSystem:
    """With H the Hessian and Z the constraint's basis, Zᵀ H Z is sparse and positive definite.

    A term that couples distant cells makes it dense. Conjugate gradients then solve it, with the
    sparse part as their preconditioner. It is valid until its solver is prepared again.
    """

    def __init__(self, game: Game, local_hessian: Array, solver: HessianSolver) -> None:
        self._game = game
        self._hessian = local_hessian
        self._solver = solver
        self.is_indefinite = False  # whether a solve has met a direction of negative curvature
        solver.prepare(local_hessian)

    def product(self, direction: Array) -> Array:
        """The product is H d."""
        return self._game.product(self._hessian, direction)

    def respond(self, forces: Sequence[Array] | Array, tolerance: float) -> Array:
        """The response to each force f is d = Z (Zᵀ H Z)⁻¹ Zᵀ f.

        It minimizes ⟨d, H d⟩ / 2 − ⟨f, d⟩ under A d = 0.
        """
        continuity = self._game.continuity
        visible = continuity.without_hidden_vortex

        def products(rows: Array) -> Array:
            return continuity.spanned_adjoint(
                np.array([*map(self.product, continuity.spanned(rows))])
            )

        def note_indefinite() -> None:
            self.is_indefinite = True

        right_sides = visible(continuity.spanned_adjoint(np.asarray(forces)))
        if self._game.coupling_terms:
            solved = self._solver.solve_coupled(right_sides, tolerance, products, note_indefinite)
        else:
            solved = self._solver.solve(right_sides, tolerance, products)
        return continuity.spanned(visible(solved))
