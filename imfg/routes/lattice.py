"""A lattice has the moves between cells, and the length that each one spends in each cell."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
from scipy import optimize, sparse

from imfg.faces import Indices
from imfg.grid import Array, Grid, Mask, along
from imfg.stencils import Matrix

REACH = 2  # cells along an axis, in a full move; in 2D that gives 16 headings
_SHORT_MOVE = 0.01  # the weight of a move of one cell, which lets people round any corner
_MOST_LOOPING = 0.8  # the sum of a cell's weights; at 1, a route could wander for ever


def _cells_crossed(move: Indices) -> Indices:
    """Each quarter of the move lies in this cell, counted from the move's first."""
    return np.rint(np.outer(np.arange(0.125, 1, 0.25), move)).astype(int)


def faces_between(is_floor: Mask) -> tuple[Mask, ...]:
    """These inner faces, along each axis, have floor on both sides."""
    return tuple(
        is_floor[along(axis, slice(-1))] & is_floor[along(axis, slice(1, None))]
        for axis in range(is_floor.ndim)
    )


@dataclass(frozen=True, eq=False)
class Lattice:
    """Nodes are the cells, numbered with the shorter side fastest. Edges are (move, first node)."""

    grid: Grid
    open_faces: tuple[Mask, ...] | None = None  # by default, all that touch no wall

    @property
    def _order(self) -> Literal["C", "F"]:
        return "F" if self.grid.cells[0] < self.grid.cells[-1] else "C"

    @property
    def size(self) -> int:
        return math.prod(self.grid.cells)

    def flat(self, field: Any) -> Any:
        return np.ravel(field, self._order)

    def field(self, flat: Any) -> Any:
        return np.ascontiguousarray(np.reshape(flat, self.grid.cells, order=self._order))

    def node(self, cells: Any) -> Indices:
        return np.ravel_multi_index(tuple(cells), self.grid.cells, "clip", self._order)

    @cached_property
    def cells(self) -> Indices:
        """The array is (axis, node)."""
        return np.array(np.unravel_index(np.arange(self.size), self.grid.cells, self._order))

    def in_cells(self, position: Array) -> Array:
        """Positions (axis, ...) are counted in cells, whose centres lie at whole numbers."""
        return ((position.T - self.grid.lower) / self.grid.spacing - 0.5).T

    def node_at(self, position: Array) -> Indices:
        return self.node(np.floor(self.in_cells(position) + 0.5).astype(int))

    @cached_property
    def centres(self) -> Array:
        """The array is (axis, node)."""
        return ((self.cells.T + 0.5) * self.grid.spacing + self.grid.lower).T

    @cached_property
    def moves(self) -> Indices:
        """The array is (move, axis). Read backwards, it has the opposite moves."""
        steps = itertools.product(range(-REACH, REACH + 1), repeat=self.grid.dimension)
        return np.array([step for step in steps if any(step)])

    @cached_property
    def move_lengths(self) -> Array:
        return np.linalg.norm(self.moves * self.grid.spacing, axis=1)

    @cached_property
    def is_full(self) -> Mask:
        return abs(self.moves).max(axis=1) == REACH

    @cached_property
    def move_weights(self) -> Array:
        return np.where(self.is_full, 1.0, _SHORT_MOVE)

    @cached_property
    def heads(self) -> Indices:
        """Each edge (move, node) leads to this node, if it is open."""
        return np.array([self.node(self.cells + move[:, None]) for move in self.moves])

    def _can_step(self, cells: Indices, step: Indices) -> Mask:
        """A step leads to a neighbour. A diagonal one must be open along one of its two ways."""
        axes = np.flatnonzero(step)
        if len(axes) != 1:
            parts = [np.where(np.arange(len(step)) == axis, step, 0) for axis in axes]
            ways = [
                self._can_step(cells, a) & self._can_step(cells + a[:, None], b)
                for a, b in itertools.permutations(parts, 2)
            ]
            return np.any(ways, axis=0) if ways else np.ones(self.size, bool)
        faces = (self.open_faces or faces_between(~self.grid.is_wall))[axes[0]]
        return np.pad(faces, REACH + 1)[tuple(cells + np.minimum(step, 0)[:, None] + REACH + 1)]

    @cached_property
    def is_open(self) -> Mask:
        """An edge (move, node) is open if every face on its way is, so that none jumps a wall."""
        is_open = np.ones(self.heads.shape, bool)
        for row, move in zip(is_open, self.moves, strict=True):
            for here, there in itertools.pairwise(_cells_crossed(move)):
                row &= self._can_step(self.cells + here[:, None], there - here)
        return is_open

    @cached_property
    def lengths(self) -> Matrix:
        """The matrix is (edge, node), so that `lengths @ n` is ∫ n ds along each edge."""
        crossed = [
            [self.node(self.cells + c[:, None]) for c in _cells_crossed(m)] for m in self.moves
        ]
        columns = np.transpose(crossed, (0, 2, 1)).ravel()
        rows = np.arange(len(columns)) // 4
        quarters = np.repeat(self.move_lengths / 4, 4 * self.size)
        return sparse.csr_array((quarters, (rows, columns)), (self.heads.size, self.size))

    def edge_costs(self, cost: Array) -> Array:
        """An edge (move, node) costs minus the logarithm of its weight."""
        costs = (self.lengths @ cost).reshape(-1, self.size) - np.log(self.move_weights)[:, None]
        return np.where(self.is_open, costs, np.inf)

    def matrix(self, of_edges: Array) -> Matrix:
        """The matrix is (first node, last node), with an entry for each open edge."""
        ends = np.nonzero(self.is_open)[1].astype("i4"), self.heads[self.is_open].astype("i4")
        return sparse.csr_array((of_edges[self.is_open], ends), (self.size, self.size))

    @cached_property
    def least_cost(self) -> float:
        """Were a length any cheaper, the sum over all routes would hardly converge."""

        def excess(cost: float) -> float:
            return float(self.move_weights @ np.exp(-cost * self.move_lengths)) - _MOST_LOOPING

        return float(optimize.brentq(excess, 0, 10 / min(self.grid.spacing)))
