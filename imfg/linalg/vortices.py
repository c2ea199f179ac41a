"""The best change of flux that has no divergence, found exactly at each time.

Averaging to the centres nearly hides vortices that alternate like a checkerboard. They cost little
and are not smooth, so neither a smoother nor a coarser grid would find them.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from imfg.faces import CellMap, Indices
from imfg.grid import Array
from imfg.kernels import columns
from imfg.kernels.layout import aligned
from imfg.kernels.simd import LANES
from imfg.linalg.face_matrix import Assembly, Pattern
from imfg.linalg.multigrid import add_product
from imfg.stencils import Matrix
from imfg.support.threads import Map

_SHIFT = 1 + 1e-13  # on the diagonal; it outweighs the rounding beside a nearly empty cell


def _elimination(pattern: Pattern) -> tuple[Indices, columns.Columns, Indices, Indices]:
    """The elimination gives each unknown's turn, L's pattern, and where the entries go in L.

    SuperLU finds them by factoring a matrix of the same pattern in which nothing cancels.
    """
    degrees = np.diff(pattern.starts)[pattern.rows]
    values = np.where(pattern.rows == pattern.columns, degrees - 1 + 1e-6, -1.0)
    matrix = sparse.csc_array((values, pattern.columns, pattern.starts))
    factor = splu(matrix, "MMD_AT_PLUS_A", 0, options={"SymmetricMode": True})
    turns = factor.perm_c.astype(int)
    lower = Pattern(factor.L.T, 1)
    by_row = np.argsort(lower.columns, kind="stable")
    row_starts = lower.columns[by_row].searchsorted(np.arange(pattern.size + 1))
    places = lower.places(turns[pattern.rows], turns[pattern.columns])
    indices: Any = (
        part.astype(np.int32) for part in (lower.columns, row_starts, by_row, lower.rows[by_row])
    )
    sources = np.flatnonzero(places >= 0)
    return turns, columns.Columns(lower.starts, *indices), sources, places[sources]


class _Plan:
    """The plan holds what depends on the grid alone."""

    def __init__(self, cells: CellMap) -> None:
        grid = cells.faces.grid
        curl = cells.faces.curl
        count = cells.now.shape[0] // grid.local_count
        rows = slice(grid.fluxes.start * count, grid.fluxes.stop * count)
        fluxes: Matrix = (cells.now - cells.earlier)[rows] / 2 @ curl
        self.assembly = Assembly(fluxes, 0 * fluxes, grid.dimension, grid.steps)
        turns, self.columns, self.sources, self.targets = _elimination(self.assembly.pattern)
        self.curl = sparse.csr_array(curl[:, np.argsort(turns)])
        self.curl_transposed = self.curl.T.tocsr()


_plan = lru_cache(maxsize=2)(_Plan)


class Vortices:
    """With C the curl and F the Hessian in the flux, a step solves Cᵀ F C ψ = Cᵀ f at each time.

    The times are factorized in packs, one in each lane.
    """

    def __init__(self, cells: CellMap, each: Map) -> None:
        self._plan = _plan(cells)
        self._each = each
        self._fluxes = cells.faces.grid.fluxes
        pattern = self._plan.assembly.pattern
        self._packs = range(0, pattern.width, LANES)
        self._lower = np.zeros((len(self._packs), len(self._plan.columns.rows), LANES), np.float32)
        self._inverses = aligned(len(self._packs), pattern.size, LANES)

    def prepare(self, hessian: Array) -> None:
        plan = self._plan
        pattern = self._plan.assembly.pattern
        # A large solve's memory peaks here. No two times are coupled, so one band serves as both.
        bands = pattern.zeros()
        bands = bands._replace(later=bands.same)
        plan.assembly.fill(hessian[self._fluxes, self._fluxes], bands)
        is_diagonal = pattern.rows == pattern.columns
        bands.same[is_diagonal] *= _SHIFT
        bands.same[is_diagonal, pattern.steps :] = 1  # the padding gets the identity
        entries = [bands.same[plan.sources, first : first + LANES] for first in self._packs]
        del bands
        diagonal = plan.columns.starts[:-1]

        def factorize(own: Array, lower: Array, inverses: Array) -> None:
            values = aligned(*lower.shape)
            values[plan.targets] = own
            columns.factorize(plan.columns, values, aligned(pattern.size, LANES))
            inverses[:] = values[diagonal]
            values[diagonal] = 0  # 1 / D could overflow in single precision
            lower[:] = values

        list(self._each(factorize, entries, self._lower, self._inverses))

    def add_step(self, residuals: Array, x: Array) -> None:
        """This adds the best vortices to x. Both are (right side, face, t).

        The flux is M's change in time, so sums over time come with it.
        """
        plan = self._plan
        streams = aligned(len(x), plan.curl.shape[1], x.shape[-1])
        for residual, force in zip(residuals, streams, strict=True):
            add_product(plan.curl_transposed, residual, force)
        np.cumsum(streams[..., ::-1], axis=-1, out=streams[..., ::-1])

        def solve(first: int, lower: Any, inverses: Array) -> None:
            pack = aligned(*streams.shape[:2], LANES)
            pack[:] = streams[..., first : first + LANES]
            columns.solve(plan.columns, lower, inverses, pack)
            streams[..., first : first + LANES] = pack

        list(self._each(solve, self._packs, self._lower, self._inverses))
        own_times = streams[..., : plan.assembly.pattern.steps]
        np.cumsum(own_times, axis=-1, out=own_times)
        for stream, solution in zip(streams, x, strict=True):
            add_product(plan.curl, stream, solution)
