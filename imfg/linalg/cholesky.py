"""A multifrontal Cholesky factorization of a sparse matrix.

SciPy has only a general LU, many times slower here, and CHOLMOD's bindings are GPL.
"""

import numpy as np
from scipy.linalg import blas, lapack

from imfg.grid import Array
from imfg.kernels.fronts import STRIP, add_update, keep, substitute
from imfg.kernels.layout import aligned, round_up
from imfg.kernels.simd import LANES
from imfg.linalg.dissection import Dissection
from imfg.support.threads import threaded_map

_SIDES_AT_ONCE = 32  # so that their part of a front stays in the second-level cache


class Cholesky:
    """A factor L Lᵀ keeps its memory from one factorization to the next."""

    def __init__(self, dissection: Dissection, threads: int = 1) -> None:
        self._plan = dissection
        self._threads = threads
        inner, outer = dissection.inner_counts, dissection.outer_counts
        strips = -(-inner // STRIP)
        sizes = STRIP * strips + outer
        places = strips * sizes - STRIP * strips * (strips - 1) // 2
        self._starts = places.cumsum() - places
        self._factor = np.zeros((places.sum(), STRIP))
        self._largest_front = int(sizes.max())
        first_members = np.cumsum(inner + outer) - inner - outer
        self._table = np.column_stack([self._starts, first_members, inner, outer])

    def factorize(self, values: Array) -> bool:
        """This factorizes a matrix with these entries, and tells if all pivots were positive."""
        updates: list[Array] = []  # of the fronts whose parents are yet to come
        for front, row in zip(self._plan.fronts, self._table.tolist(), strict=True):
            start, _, inner, outer = row
            rows = np.zeros(inner * (inner + outer))
            rows[front.targets] = values[front.sources]
            pivot = rows[: inner**2].reshape(inner, inner)
            panel = rows[inner**2 :].reshape(inner, outer)
            update = np.zeros((outer, outer))
            for places in front.children:
                add_update(updates.pop(), places, pivot, panel, update)
            updates.append(update)
            if not inner:
                continue
            # Transposed, these are the lower triangles in LAPACK's order, and change in place.
            if lapack.dpotrf(pivot.T, lower=1, clean=0, overwrite_a=1)[1]:
                return False
            if outer:
                blas.dtrsm(1.0, pivot.T, panel.T, side=1, lower=1, trans_a=1, overwrite_b=1)
                blas.dsyrk(-1.0, panel.T, beta=1.0, c=update.T, lower=1, overwrite_c=1)
            keep(pivot, panel, self._factor, start)
        return True

    def _substituted(self, rows: Array, directions: tuple[bool, ...]) -> Array:
        """The substitution runs forwards for each True, and backwards for each False."""
        result = np.empty_like(rows, float)
        count = min(round_up(len(rows) // self._threads or 1, LANES), _SIDES_AT_ONCE)

        def substitute_block(first: int) -> None:
            block = rows[first : first + count]
            x = aligned(rows.shape[1], round_up(len(block), LANES))
            x[:, : len(block)] = block.T
            work = aligned(x.shape[1] // LANES, self._largest_front, LANES)
            for is_forward in directions:
                substitute(self._factor, self._table, self._plan.members, x, work, is_forward)
            result[first : first + count] = x[:, : len(block)].T

        list(threaded_map(self._threads, "sides")(substitute_block, range(0, len(rows), count)))
        return result

    def solve(self, right_sides: Array) -> Array:
        """Each row is a right side."""
        return self._substituted(right_sides, (True, False))

    def correlated(self, white: Array) -> Array:
        """Rows of white noise become draws whose covariance is the matrix's inverse."""
        return self._substituted(white, (False,))
