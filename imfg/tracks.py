"""The paths of single people."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imfg.grid import Array, Grid, Mask

_SLACK = 1e-7  # of a cell or a time step, for rounding


@dataclass(frozen=True)
class Tracks:
    """Rows are sorted by person and time. `is_joined[n]` says that row n leads on to row n + 1.

    A track is a run of joined rows. Whoever leaves and comes back has several.
    """

    person: Any  # a whole number for each row
    time: Array
    position: Array  # (axis, row), with the axes in the arrays' order: y, x
    is_joined: Mask

    @property
    def people(self) -> int:
        return int(np.count_nonzero(np.diff(self.person))) + bool(len(self.person))

    @property
    def is_first(self) -> Mask:
        return ~np.append(False, self.is_joined)[: len(self.time)]

    @property
    def is_last(self) -> Mask:
        return ~np.append(self.is_joined, False)[: len(self.time)]

    def step_lengths(self) -> Array:
        """This returns the distance from each row to the next, whether or not they are joined."""
        return np.sqrt(np.square(np.diff(self.position)).sum(axis=0))

    def where(self, is_kept: Mask) -> "Tracks":
        """A track breaks at each row that is left out, and a row that is then alone goes too."""
        is_joined = self.is_joined & is_kept[:-1] & is_kept[1:]
        leads_on = np.append(is_joined, False)
        rows = np.flatnonzero(leads_on | np.append(False, is_joined))
        return self.taken(rows, leads_on[rows][:-1])

    def taken(self, rows: Any, is_joined: Mask) -> "Tracks":
        return Tracks(self.person[rows], self.time[rows], self.position.take(rows, 1), is_joined)

    def within(self, grid: Grid, with_margin: bool = False) -> "Tracks":
        """This keeps the parts in the region and period. The margin is the steps out of them."""
        is_inside = np.ones(len(self.time), bool)
        axes = (self.time, *self.position), (grid.start, *grid.lower), (grid.dt, *grid.spacing)
        for values, lower, h, count in zip(*axes, (grid.steps, *grid.cells), strict=True):
            is_inside &= (values >= lower - _SLACK * h) & (values <= lower + (count + _SLACK) * h)
        if with_margin:
            does_touch = self.is_joined & (is_inside[:-1] | is_inside[1:])
            is_inside = np.append(does_touch, False) | np.append(False, does_touch)
        return self if is_inside.all() else self.where(is_inside)

    def cells(self, grid: Grid) -> tuple[Any, ...]:
        return cells_of(self.position, grid)


def cells_of(position: Array, grid: Grid) -> tuple[Any, ...]:
    """This returns, for each axis, the index of the cell that is nearest to each position."""
    axes = zip(position, grid.lower, grid.spacing, grid.cells, strict=True)
    return tuple(np.clip((x - low) // h, 0, n - 1).astype(int) for x, low, h, n in axes)


def pooled(crowds: Sequence[Tracks]) -> Tracks:
    """The crowds become one, of different people."""
    offsets = np.cumsum([0, *(one.person.max(initial=-1) + 1 for one in crowds)])
    return Tracks(
        np.hstack([one.person + offset for one, offset in zip(crowds, offsets, strict=False)]),
        np.hstack([one.time for one in crowds]),
        np.hstack([one.position for one in crowds]),
        np.hstack([~one.is_last for one in crowds])[:-1],
    )
