"""The grid's error, as forces by which a continuous game differs from the discrete one.

A local value z of the discrete game is a mean over a cell, or over two nodes or faces. To leading
order it exceeds the value at the cell's centre by e δ²z, where δ² is the second difference and e is
1/24 for the first kind of mean, and 1/12 more for the second. The gradient g, which the continuous
game integrates against the same cells, errs by f δ²g likewise. With the Hessian H, the force is

    f δ²g − H e δ²z.
"""

from collections.abc import Iterable
from functools import lru_cache

import numpy as np
from scipy import sparse

from imfg.grid import CENTRE, NODE, Array, Grid
from imfg.model.game import Game
from imfg.model.parameter import TARGET_DENSITY
from imfg.model.unknowns import PARAMETERS
from imfg.stencils import Matrix, stencil

FORCES = 5  # that `truncation_forces` returns


@lru_cache(maxsize=3)
def _second_differences(grid: Grid, axis: int) -> Matrix:
    """Return δ² along an axis of (t, *cells). Beside a wall or an end it is the next cell's."""
    steps = stencil(grid.shapes[0], axis, [-1.0, 1.0], axis > 0 and grid.wraps[axis - 1])
    if axis:
        steps = steps[~grid.split(grid.is_closed)[axis].ravel()]
    mirrored = -steps.T @ steps
    is_inner = mirrored.diagonal() == -2
    inner = sparse.diags_array(1.0 * is_inner) @ mirrored
    return inner + sparse.diags_array(1.0 * ~is_inner) @ mirrored @ inner


class _Expansion:
    """It holds a game's local values and derivatives at one flow."""

    def __init__(self, game: Game, flow: Array) -> None:
        self.game = game
        self.grid = game.grid
        self.state = game.state(flow)
        self.values = self.grid.local_values(flow, game.initial)
        self.gradient = game.local_gradient(self.state)
        self._hessian = game.local_hessian(self.state)

    def force(self, excesses: Iterable[tuple[int, Matrix]], sign: int) -> Array:
        """Each pair is a local value's number and its e δ². The sign is that of f ÷ e."""
        move, change = np.zeros((2, *self.values.shape))
        for entry, excess in excesses:
            move[entry].flat = excess @ self.values[entry].ravel()
            change[entry].flat = excess @ self.gradient[entry].ravel()
        product = np.einsum("ab...,b...->a...", self._hessian, move)
        for term in self.game.coupling_terms:
            term.add_coupling(move, product)
        return self.grid.local_values_adjoint(sign * change - product)

    def of_fields(self, excess: Matrix) -> Array:
        """Return the force of the game's own maps, which are means over the cells too."""
        cells = self.grid.is_wall.size
        in_one_step = excess.tocsr()[:cells, :cells]
        maps = [one for one in (*PARAMETERS.values(), TARGET_DENSITY) if one.is_local]
        forces = [
            one.force(self.game, self.state)
            @ (one.value_in(self.game).reshape(-1, cells) @ in_one_step.T).ravel()
            for one in maps
            if one.is_in(self.game)
        ]
        return -np.sum(forces, axis=0)

    def of_trapezoids(self, in_time: Matrix) -> Array:
        """Return the force of summing the running costs at the nodes alone."""
        running = self.gradient[NODE].copy()
        running[-1] = 2 * running[-2] - running[-3]  # the last node holds the cost of ending too
        local = np.zeros_like(self.values)
        local[NODE].flat = in_time @ running.ravel() / 12
        local[NODE, -1] = (running[-2] - running[-1]) / 6
        return self.grid.local_values_adjoint(local)

    def of_last_node(self, entries: list[int]) -> Array:
        """The last node has a step on one side only, so the gradient's slope there counts."""
        local = np.zeros_like(self.values)
        latest = self.gradient[entries][:, [-1, -2, -3]]
        local[entries, -1] = np.tensordot(latest, [2, -3, 1], (1, 0)) / 6
        force = self.grid.local_values_adjoint(local)
        self.grid.split(force)[0][:-1] = 0
        return force


def truncation_forces(game: Game, flow: Array) -> Array:
    """Return the forces of the means over cells and over steps, of those between nodes and between
    faces, and of the diffusion's differences. Data of a continuous game show each of them once."""
    grid = game.grid
    if grid.steps < 3:  # no second difference in time exists
        return np.zeros((FORCES, len(flow)))
    at = _Expansion(game, flow)
    in_time, *in_space = (_second_differences(grid, axis) for axis in range(grid.dimension + 1))
    entries = range(grid.local_count)
    slopes = entries[grid.slopes]
    of_cell = sum(in_space) / 24
    between_nodes = [CENTRE, *slopes]
    of_slopes = [*(along / 6 for along in in_space), sparse.eye_array(grid.centre_count) / 2]
    return np.array(
        [
            at.force([(entry, of_cell) for entry in entries], 1) + at.of_fields(of_cell),
            at.force([(entry, in_time / 24) for entry in entries if entry != NODE], 1)
            + at.of_trapezoids(in_time),
            at.force([(entry, in_time / 12) for entry in between_nodes], -1)
            + at.of_last_node(between_nodes),
            at.force(zip(entries[grid.fluxes], (d / 12 for d in in_space), strict=True), -1),
            # The diffusion's layers are thinner than the expansion assumes, and show half of it.
            at.force(zip(slopes, of_slopes, strict=False), -1) / 2,
        ]
    )
