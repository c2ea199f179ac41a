"""The grid's stencils as sparse matrices, on arrays flattened in C order."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np
import scipy  # its parts load on first use, so a job that only reads a game starts sooner

from imfg.grid import Array

Matrix = Any  # a SciPy sparse array


def product_of_axes(factors: Sequence[Matrix]) -> Matrix:
    """The product applies each factor along its own axis."""
    return scipy.sparse.csr_array(
        reduce(lambda a, b: scipy.sparse.kron(a, b, format="csr"), factors)
    )


def stencil(
    shape: Sequence[int], axis: int, weights: Sequence[float], wraps: bool = False
) -> Matrix:
    """A stencil combines neighbours along one axis, wherever all of them exist."""
    factors = [scipy.sparse.eye_array(n) for n in shape]
    count = shape[axis]
    rows = np.arange(count if wraps else max(count - len(weights) + 1, 0))
    columns = (rows[:, None] + np.arange(len(weights))).ravel() % max(count, 1)
    entries = np.tile(weights, len(rows)), (rows.repeat(len(weights)), columns)
    factors[axis] = scipy.sparse.csr_array(entries, (len(rows), count))
    return product_of_axes(factors)


def times_field(factors: Array, cells: int) -> Matrix:
    """This matrix maps a field on the cells to factors * field. The cells are the last axes."""
    columns = np.arange(factors.size) % cells
    starts = np.arange(factors.size + 1)
    matrix = scipy.sparse.csr_array((factors.flatten(), columns, starts), (factors.size, cells))
    matrix.eliminate_zeros()
    return matrix
