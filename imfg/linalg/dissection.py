"""Nested dissection: the order in which a Cholesky factorization eliminates its unknowns.

A box of unknowns is cut in two. Those that join the halves go after both.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from imfg.faces import Indices
from imfg.grid import Array


class Front(NamedTuple):
    sources: Indices  # the matrix's values that it takes in
    targets: Indices  # where they go, in its pivot block and then its panel, both flattened
    children: list[Indices]  # for each: where its outer unknowns stand in this front


class Dissection:
    """This is the plan for factorizing a symmetric matrix with entries at (rows, columns).

    Both triangles are given. `positions` is (axis, unknown), scaled so that a cut across the
    longest side is the smallest. A box of at most `leaf` unknowns is not cut.
    """

    def __init__(self, rows: Indices, columns: Indices, positions: Array, leaf: int = 48) -> None:
        self._positions = positions
        self._leaf = leaf
        self._lowest = positions.copy()  # of each unknown's neighbours
        for lowest, along in zip(self._lowest, positions, strict=True):
            np.minimum.at(lowest, rows, along[columns])
        inners, child_counts = zip(*self._parts(np.arange(positions.shape[1])), strict=True)
        self.inner_counts = np.array([len(inner) for inner in inners])
        order = np.concatenate(inners)

        # From here on, an unknown's number is its turn.
        turns = np.argsort(order)
        rows, columns = turns[rows], turns[columns]
        upper = np.flatnonzero(rows <= columns)
        upper = upper[np.argsort(rows[upper], kind="stable")]
        rows, columns = rows[upper], columns[upper]
        firsts = np.append(0, self.inner_counts.cumsum()).tolist()
        first_entries = np.searchsorted(rows, firsts)

        self.fronts: list[Front] = []
        all_members: list[Indices] = []
        waiting: list[Indices] = []  # the outer unknowns of fronts whose parents are yet to come
        for n, inner in enumerate(self.inner_counts.tolist()):
            entries = slice(first_entries[n], first_entries[n + 1])
            children = [waiting.pop() for _ in range(child_counts[n])]
            own = np.arange(firsts[n], firsts[n + 1])
            members = _distinct(np.concatenate([own, columns[entries], *children]))
            outer = len(members) - inner
            row = rows[entries] - firsts[n]
            column = members.searchsorted(columns[entries])
            in_panel = inner**2 + row * outer + column - inner
            targets = np.where(column < inner, row * inner + column, in_panel)
            places = [members.searchsorted(child) for child in children]
            self.fronts.append(Front(upper[entries], targets, places))
            all_members.append(members)
            waiting.append(members[inner:])
        self.outer_counts = np.array([len(members) for members in all_members]) - self.inner_counts
        self.members = order[np.concatenate(all_members)]  # of each front, the inner ones first

    @property
    def stored(self) -> int:
        """This is the number of values in the factor."""
        inner = self.inner_counts
        return int(np.sum(inner * (inner + 1) // 2 + inner * self.outer_counts))

    def _parts(self, unknowns: Indices) -> Iterator[tuple[Indices, int]]:
        """Each front follows its children, as its inner unknowns and its number of children."""
        if len(unknowns) <= self._leaf:
            yield unknowns, 0
            return
        positions = self._positions.take(unknowns, axis=1)
        axis = int(np.ptp(positions, axis=1).argmax())
        along = positions[axis]
        lowest = self._lowest[axis, unknowns]
        levels = _distinct(along)
        if len(levels) < 2:
            yield unknowns, 0
            return
        # On a staggered grid, every second level makes a cut that is half as thick.
        cuts = levels[max((len(levels) - 1) // 2, 1) :][:2]
        cut = min(cuts, key=lambda cut: np.count_nonzero((along >= cut) & (lowest < cut)))
        is_below, is_above = along < cut, lowest >= cut
        halves = [unknowns[half] for half in (is_below, is_above) if half.any()]
        for half in halves:
            yield from self._parts(half)
        yield unknowns[~is_below & ~is_above], len(halves)


def _distinct(values: NDArray[Any]) -> NDArray[Any]:
    """The distinct values come in order. `np.unique` hashes integers, which is much slower."""
    ordered = np.sort(values)
    is_new = np.ones(len(ordered), bool)
    is_new[1:] = ordered[1:] != ordered[:-1]
    return ordered[is_new]
