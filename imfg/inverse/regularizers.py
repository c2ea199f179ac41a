"""Penalties on the unknown."""

import numpy as np

from imfg.grid import Array, Grid, along


def smoothness(grid: Grid, value: Array) -> tuple[float, Array]:
    """Half the integral of |grad value|^2, summed over the entries, and its L2 gradient."""
    penalty, gradient = 0.0, np.zeros_like(value)
    for axis, h in enumerate(grid.spacing, 1):
        before, after = along(axis, slice(-1)), along(axis, slice(1, None))
        pull = (value[after] - value[before]) / h**2
        penalty += 0.5 * grid.cell_area * h**2 * float(np.vdot(pull, pull))
        gradient[before] -= pull
        gradient[after] += pull
    return penalty, gradient
