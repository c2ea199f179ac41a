"""How the fields make up for changes of the residual.

For each change c, the shift s minimizes |c + J s|² + sᵀ R s, where R is the prior's Hessian. Both
functions return the shifts, and turn each row c into c + J s in place, since the rows are long.
"""

from collections.abc import Iterator

import numpy as np

from imfg.grid import Array
from imfg.inverse.bayes.misfit import Misfit
from imfg.linalg.conjugate_gradients import RowMap

_ROUNDS = 3  # as good as six iterations of conjugate gradients for each row
_VALUES_AT_ONCE, _PART = 2**21, 8192


def _batches(rows: Array, misfit: Misfit) -> list[Array]:
    height = max(_VALUES_AT_ONCE // len(misfit.residual), 1)
    return [rows[first : first + height] for first in range(0, len(rows), height)]


def one_by_one(changes: Array, misfit: Misfit, solve: RowMap) -> Array:
    """`solve` applies (Jᵀ J + R)⁻¹."""
    shifts = []
    for rows in _batches(changes, misfit):
        shifts.append(-solve(misfit.pulled_back(rows)))
        rows += misfit.changes(shifts[-1])
    return np.vstack(shifts)


def _in_parts(rows: list[Array], length: int) -> Iterator[tuple[slice, Array]]:
    for first in range(0, length if rows else 0, _PART):
        part = slice(first, first + _PART)
        yield part, np.array([row[part] for row in rows], float)


def _new_in(rows: Array, basis: Array, metric: RowMap) -> Array:
    """The orthonormal rows that they add to an orthonormal basis."""
    rows = rows / np.sqrt(abs(np.vecdot(rows, metric(rows))) + 1e-300)[:, None]
    rows -= metric(rows) @ basis.T @ basis
    sizes, mixtures = np.linalg.eigh(rows @ metric(rows).T)
    return (mixtures[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8])).T @ rows


def together(changes: Array, misfit: Misfit, pulls: RowMap, near: RowMap, solve: RowMap) -> Array:
    """Each row is fitted along the directions of all rows, which halves the products with J.

    `pulls` applies R, `near` a matrix near Jᵀ J + R, and `solve` its inverse. Such a matrix serves
    where J comes from rough solves, so single precision is enough for J's products.
    """

    def gradients() -> Array:
        return np.vstack([misfit.pulled_back(rows) for rows in _batches(changes, misfit)])

    first = gradients()
    shifts, basis, images = np.zeros_like(first), first[:0], list[Array]()
    for turn in range(_ROUNDS):
        new = _new_in(solve(gradients() + pulls(shifts) if turn else first), basis, near)
        basis = np.vstack([basis, new])
        for steps in _batches(new, misfit):
            images += list(misfit.changes(steps).astype(np.float32))
        pulled = pulls(basis)
        hessian, slopes = pulled @ basis.T, pulled @ shifts.T
        for part, block in _in_parts(images, changes.shape[1]):
            hessian += block @ block.T
            slopes += block @ changes[:, part].T
        weights = -np.linalg.lstsq(hessian, slopes, rcond=1e-10)[0].T
        shifts += weights @ basis
        for part, block in _in_parts(images, changes.shape[1]):
            changes[:, part] += weights @ block
    return shifts
