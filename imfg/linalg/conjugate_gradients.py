"""Preconditioned conjugate gradients, for many right sides at once."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from imfg.grid import Array, Mask

RowMap = Callable[[Array], Array]  # acts on each row


def _kept(is_open: Mask, *arrays: NDArray[Any]) -> list[NDArray[Any]]:
    return [array if is_open.all() else array[is_open] for array in arrays]


def conjugate_gradients(
    product: RowMap,
    preconditioner: RowMap,
    right_sides: Array,
    tolerance: float,
    iterations: int,
    on_indefinite: Callable[[], None] = lambda: None,
    takes_last_step: bool = False,
) -> Array:
    """Solves A x = b for each row b. Both functions act on rows, which SciPy's `cg` cannot.

    The test of the tolerance yields one more direction. If products are cheap, `takes_last_step`
    uses it. A row stops where A has no positive curvature along its direction, which is reported.
    """
    solution, residual = np.zeros_like(right_sides), right_sides
    rows, direction = np.arange(len(residual)), preconditioner(residual)
    size = np.vecdot(residual, direction)
    goal = tolerance**2 * size
    for iteration in range(iterations):
        is_open = size > (0 if takes_last_step else goal)
        rows, residual, direction, size, goal = _kept(
            is_open, rows, residual, direction, size, goal
        )
        if not len(rows):
            break
        image = product(direction)
        curvature = np.vecdot(direction, image)
        if (is_bent := curvature <= 0).any():
            on_indefinite()
            # Before any step, the direction itself still leads downhill.
            curvature[is_bent] = np.inf if iteration else size[is_bent]
        length = (size / curvature)[:, None]
        solution[slice(None) if len(rows) == len(solution) else rows] += length * direction
        rows, residual, direction, earlier, goal = _kept(
            (size > goal) & ~is_bent, rows, residual - length * image, direction, size, goal
        )
        if not len(rows):
            break
        smoothed = preconditioner(residual)
        size = np.vecdot(residual, smoothed)
        direction = smoothed + (size / earlier)[:, None] * direction
    return solution
