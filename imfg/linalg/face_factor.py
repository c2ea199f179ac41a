"""Newton's system by a sparse Cholesky factor. It is exact, and fast for many right sides."""

from functools import lru_cache

import numpy as np

from imfg.errors import SolverError
from imfg.faces import Faces, Indices
from imfg.grid import Array
from imfg.kernels.bands import Bands
from imfg.linalg.cholesky import Cholesky
from imfg.linalg.dissection import Dissection
from imfg.linalg.face_matrix import Pattern

# These shares of the diagonal are added in turn, until rounding leaves all pivots positive.
_SHIFTS = (0.0, 1e-14, 1e-12, 1e-9)


@lru_cache(maxsize=4)
def _analysed(pattern: Pattern, faces: Faces) -> tuple[Dissection, Indices]:
    """The dissection comes with the places of the diagonal among the entries.

    Those are in three parts: at the same time, at the next, and their mirrors.
    """
    steps = pattern.steps
    times = np.arange(pattern.steps)
    rows, columns = (steps * index[:, None] + times for index in (pattern.rows, pattern.columns))
    earlier, later = rows[:, :-1].ravel(), columns[:, 1:].ravel()
    rows, columns = (
        np.hstack([rows.ravel(), earlier, later]),
        np.hstack([columns.ravel(), later, earlier]),
    )
    # A cut in time takes the faces of every axis, and one in space as many layers as are coupled.
    in_time = np.tile(times, pattern.size) * (2 * pattern.reach(faces) - 1) / faces.grid.dimension
    positions = np.vstack([faces.positions.repeat(steps, axis=1), in_time])
    return Dissection(rows, columns, positions), np.flatnonzero(rows == columns)


class FaceFactor:
    def __init__(self, pattern: Pattern, faces: Faces, threads: int = 1) -> None:
        dissection, self._diagonal = _analysed(pattern, faces)
        self._cholesky = Cholesky(dissection, threads)
        self._steps = pattern.steps

    def factorize(self, bands: Bands) -> float:
        """This factorizes the matrix, and returns the shift that it needed."""
        later = bands.later[:, : self._steps - 1].ravel()
        values = np.concatenate([bands.same[:, : self._steps].ravel(), later, later])
        diagonal = values[self._diagonal]
        for shift in _SHIFTS:
            values[self._diagonal] = diagonal * (1 + shift)
            if self._cholesky.factorize(values):
                return shift
        raise SolverError("the Hessian is singular to rounding error")

    def solve(self, right_sides: Array) -> Array:
        """Each row is (face, t), flattened."""
        return self._cholesky.solve(right_sides)
