"""The published runs have four slips in their hypergradient. They serve only to replicate those.

Each is written as a correction to the exact derivative. In the reverse pass, a is the density part
of the projected adjoint, with a_0 = 0. Bars are values at the centres, interval t lies between the
nodes t − 1 and t, and v = m̄ / ρ̄.

hessian-index, for obstacles and in 1D
    With H_t = vᵀ g v / ρ̄, the Hessian's product holds H_t a_(t−1) / 4 at node t.
    The runs have H_(t−1) there.
metric-stencil, for a 1D metric
    With q = −v² / 2, the derivative in g_i holds Σ_t ā_(t,i) q_(t,i).
    The runs have Σ_t a_(t,i) (q_(t,i) + q_(t,i+1)) / 2, with q = 0 past the wall.
off-diagonal, for a 2D metric
    The derivative in g_xy holds −ā v_x v_y. The runs have half of that.
step-length
    Where every try of an inner step failed, the runs reverse half the step that was taken. Their
    derivative in an obstacle weights every inner step by the length of the last one.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from imfg.paper.agm import LowerLevel
from imfg.paper.continuity import project
from imfg.paper.game import dot
from imfg.paper.grid import TIME, Array
from imfg.paper.inverse import misfit


class SlippingLowerLevel(LowerLevel):
    """This lower level makes those of the named slips that apply to its problem."""

    def __init__(self, slips: Sequence[str], *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        is_line = len(self.game.grid.space_axes) == 1
        is_metric = self.unknown == "metric"
        self.has_hessian_index = "hessian-index" in slips and (is_line or not is_metric)
        self.has_metric_stencil = "metric-stencil" in slips and is_metric and is_line
        self.has_off_diagonal = "off-diagonal" in slips and is_metric and not is_line
        self.has_step_length = "step-length" in slips

    def hypergradient(self, xi: Array) -> Array:
        self.misfit = misfit(self.game.grid, self.flow, self.observed)
        lengths, weights = self.lengths_and_weights()
        adjoint = self.flow - self.observed
        total = np.zeros_like(xi)
        for k in reversed(range(len(self.starts))):
            adjoint = project(self.game.grid, adjoint, initial=0.0)
            total -= weights[k] * self._mixed_product(self.starts[k], adjoint)
            if k > 0:
                adjoint -= lengths[k] * self._hessian_product(self.starts[k], adjoint)
        return total

    def lengths_and_weights(self) -> tuple[Array, Array]:
        """The runs put these in place of each inner step's τ, in (47) and in (48)."""
        if not self.has_step_length:
            return self.lengths, self.lengths
        lengths = np.where(self.is_accepted, self.lengths, self.lengths / 2)
        if self.unknown == "obstacle":
            return lengths, np.full_like(lengths, lengths[-1])
        return lengths, lengths

    def _hessian_product(self, flow: Array, adjoint: Array) -> Array:
        game = self.game
        product = game.hessian_product(flow, adjoint)
        if self.has_hessian_index:
            mean, v = game.mean_and_velocity(flow)
            h = dot(v, game.metric_times(v)) / mean
            a = game.grid.density(adjoint)
            game.grid.density(product)[1:] += (h[:-1] - h[1:]) * a[:-1] / 4
        return product

    def _mixed_product(self, flow: Array, adjoint: Array) -> Array:
        grid = self.game.grid
        product = self.game.mixed_product(self.unknown, flow, adjoint)
        _, v = self.game.mean_and_velocity(flow)
        a = grid.density(adjoint)
        mean_a = grid.interpolate(a, TIME)
        if self.has_metric_stencil:
            q = -(v[0] ** 2) / 2
            next_q = np.pad(q[:, 1:], ((0, 0), (0, 1)))
            product[0] += grid.dt * (a * (q + next_q) / 2 - mean_a * q).sum(axis=TIME)
        if self.has_off_diagonal:
            product[1] += grid.dt * (mean_a * v[0] * v[1]).sum(axis=TIME) / 2
        return product
