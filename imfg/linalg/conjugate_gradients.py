"""Preconditioned conjugate gradients, for many right sides at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imfg.grid import Array, Mask

RowMap = Callable[[Array], Array]  # acts on each row


def _kept(is_open: Mask, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
    """Each array keeps its open rows, and is not copied while all are open."""
    return [array if is_open.all() else array[is_open] for array in arrays]


def conjugate_gradients(
    product: RowMap,
    preconditioner: RowMap,
    right_sides: Array,
    tolerance: float,
    iterations: int,
    on_indefinite: Callable[[], None] = lambda: None,
    takes_last_step: bool = False,
    on_failure: Callable[[], None] = lambda: None,
) -> Array:
    """The method solves A x = b for each row b.

    Both functions act on rows, which SciPy's `cg` cannot.

    A row is done once rᵀ M r has fallen by the factor tolerance², for its residual r and the
    preconditioner M. That test yields one more direction. If products are cheap, `takes_last_step`
    uses it.

    A row stops where A has no positive curvature along its direction, and `on_indefinite` is
    called. `on_failure` is called if the iterations run out, or M proves not to be positive.
    """
    solution = np.zeros(right_sides.shape)
    rows = np.arange(len(right_sides))  # those that are not yet done
    residual = np.ascontiguousarray(right_sides)
    direction = preconditioner(residual)
    size = np.vecdot(residual, direction)
    goal = tolerance**2 * abs(size)
    for iteration in range(iterations):
        if not np.all(size >= -goal):  # which also holds for NaN
            on_failure()
        is_open = size > (0 if takes_last_step else goal)
        rows, residual, direction, size, goal = _kept(
            is_open, rows, residual, direction, size, goal
        )
        if not len(rows):
            return solution

        image = product(direction)
        curvature = np.vecdot(direction, image)
        is_indefinite = curvature <= 0
        if is_indefinite.any():
            on_indefinite()
            # Before any step, the direction itself still leads downhill.
            curvature[is_indefinite] = np.inf if iteration else size[is_indefinite]
        length = (size / curvature)[:, None]
        solution[slice(None) if len(rows) == len(solution) else rows] += length * direction
        residual = residual - length * image

        is_open = (size > goal) & ~is_indefinite
        rows, residual, direction, earlier_size, goal = _kept(
            is_open, rows, residual, direction, size, goal
        )
        if not len(rows):
            return solution
        preconditioned = preconditioner(residual)
        size = np.vecdot(residual, preconditioned)
        direction = preconditioned + (size / earlier_size)[:, None] * direction
    if not np.all(abs(size) <= goal):
        on_failure()
    return solution
