"""Newton's matrix over (face, t), as a sum over the cells."""

from functools import cached_property

import numpy as np
from scipy import sparse

from imfg.faces import Faces, Indices
from imfg.grid import Array
from imfg.kernels import bands
from imfg.kernels.layout import aligned, round_up
from imfg.kernels.simd import LANES
from imfg.stencils import Matrix

_CELLS_AT_ONCE = 8  # whose values share a cache line


class Pattern:
    """A pattern says which unknowns in space are coupled."""

    def __init__(self, coupled: Matrix, steps: int) -> None:
        coupled = sparse.csr_array(coupled).sorted_indices()
        self.steps = steps
        self.width = round_up(steps, LANES)
        self.size = coupled.shape[0]
        self.starts = coupled.indptr.astype(int)
        self.columns = coupled.indices.astype(int)
        self.rows = np.repeat(np.arange(self.size), np.diff(self.starts))
        self._keys = self.rows * self.size + self.columns

    def places(self, rows: Indices, columns: Indices) -> Indices:
        """These entries have these places, or -1 where there is none or an index is -1."""
        keys = np.where((rows < 0) | (columns < 0), -1, rows * self.size + columns)
        found = np.minimum(self._keys.searchsorted(keys), len(self._keys) - 1)
        return np.where(self._keys[found] == keys, found, -1)

    def reach(self, faces: Faces) -> float:
        """Coupled faces lie up to this many cells apart along an axis, and at least one."""
        positions = faces.positions
        offsets = abs(positions[:, self.rows] - positions[:, self.columns])
        across_seam = np.array(faces.grid.cells)[:, None] - offsets
        return float(np.minimum(offsets, across_seam).max(initial=1))

    @cached_property
    def _mirrors(self) -> Indices:
        return self.places(self.columns, self.rows)

    def zeros(self) -> bands.Bands:
        values = (aligned(len(self.columns), self.width) for _ in range(2))
        return bands.Bands(self.starts, self.columns, self._mirrors, *values)

    def padded(self, rows: Array) -> Array:
        """Rows of (face, t) are laid out as the kernels take them."""
        padded = aligned(len(rows), self.size, self.width)
        padded[..., : self.steps] = rows.reshape(len(rows), self.size, self.steps)
        return padded

    def unpadded(self, padded: Array) -> Array:
        return padded[..., : self.steps].reshape(len(padded), -1)


class Assembly:
    """An assembly sums Bᵀ H B over the cells, for a map B with `values` rows for each cell."""

    def __init__(self, now: Matrix, earlier: Matrix, values: int, steps: int) -> None:
        count = now.shape[0] // values
        by_cell = sparse.hstack([sparse.eye_array(count)] * values)
        touched = sparse.csr_array(by_cell @ (abs(now) + abs(earlier))).sorted_indices()
        self.pattern = Pattern(touched.T @ touched, steps)
        counts = np.diff(touched.indptr)
        sides = np.full((count, counts.max()), -1)
        sides[np.arange(counts.max()) < counts[:, None]] = touched.indices
        self._entries = self.pattern.places(sides[:, :, None], sides[:, None, :])
        rows, columns = np.broadcast_arrays(
            np.arange(values * count).reshape(values, count).T[..., None], sides[:, None, :]
        )
        self._now, self._earlier = (
            sparse.csr_array(part)[rows.ravel(), columns.ravel()].reshape(rows.shape)
            * (columns >= 0)
            for part in (now, earlier)
        )

    def fill(self, hessian: Array, out: bands.Bands) -> None:
        """The sum replaces what `out` holds. `hessian` is (value, value, t, *cells)."""
        out.same[:] = out.later[:] = 0
        local = aligned(_CELLS_AT_ONCE, *hessian.shape[:2], self.pattern.width + LANES)
        flat = np.ascontiguousarray(hessian).reshape(*hessian.shape[:3], -1)
        owners = np.arange(len(self._entries)) % flat.shape[-1]
        bands.add_cells(flat, owners, self._now, self._earlier, self._entries, local, out)
