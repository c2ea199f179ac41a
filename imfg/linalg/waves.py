"""Newton's system with each coefficient replaced by its mean over space, solved wave by wave.

With no wall, the singular vectors of the gradient along an axis are waves on its faces and cells.
Differences and means leave each wave to itself, so what remains is a narrow band in time.
"""

import math

import numpy as np
from scipy.linalg import cholesky_banded

from imfg.grid import CENTRE, NODE, Array, Grid
from imfg.stencils import stencil

_LEAST_KEPT = 1e-5  # of a wave's energy, by the means over faces; the shortest would keep none
_SHIFT = 1 + 1e-13  # on the diagonal, so that rounding leaves the system definite
_BANDS = 4  # each of the two fluxes is coupled to both, at its own time and at the next


class Waves:
    """This is that system on a 2D grid, with its Cholesky factor for each wave."""

    def __init__(self, grid: Grid) -> None:
        self._grid = grid
        on_faces, on_cells, numbers = [], [], []
        for count, h, wraps in zip(grid.cells, grid.spacing, grid.wraps, strict=True):
            gradient = stencil([count], 0, [-1 / h, 1 / h], wraps).toarray()
            left, values, right = np.linalg.svd(gradient)
            missing = count - len(values)  # between two walls, no flux has the constant wave
            on_faces.append(np.pad(left.T, [(0, missing), (0, 0)]))
            on_cells.append(right)
            numbers.append(np.pad(values, (0, missing)))
        # For the flux along y and the one along x: from values to waves, along y and along x.
        self._transforms = (on_faces[0], on_cells[1]), (on_cells[0], on_faces[1])
        wave_numbers = np.stack(np.meshgrid(*numbers, indexing="ij"), -1)
        self._now, self._earlier = self._local_values(wave_numbers)

    def _local_values(self, numbers: Array) -> Array:
        """Each wave has its own `CellMap`, as (now or earlier, *waves, value, axis)."""
        grid = self._grid
        halves = numbers * grid.spacing / 2
        kept = np.sqrt(np.maximum(1 - halves**2, _LEAST_KEPT))[..., None]
        maps = np.zeros((2, *grid.cells, grid.local_count, 2))
        maps[0, ..., NODE, :] = numbers
        maps[..., CENTRE, :] = numbers / 2
        maps[..., grid.fluxes, :] = np.multiply.outer([1, -1], kept * np.eye(2) / grid.dt)
        if grid.has_slopes:
            slopes = kept * numbers[..., None] * numbers[..., None, :]
            shares = [grid.implicitness, 1 - grid.implicitness]
            maps[..., grid.slopes.start : -1, :] = np.multiply.outer(shares, slopes)
            maps[0, ..., -1, :] = np.vecdot(halves, numbers)[..., None] * numbers
        return maps

    def prepare(self, hessian: Array) -> None:
        grid = self._grid
        now = self._now
        earlier = self._earlier
        # Only a flux and the slope along it lie in the same waves, so other pairs are left out.
        is_kept = np.eye(grid.local_count, dtype=bool)
        if grid.has_slopes:
            for axis in range(grid.dimension):
                pair = [grid.fluxes.start + axis, grid.slopes.start + axis]
                is_kept[pair, pair[::-1]] = True
        a, b = np.nonzero(is_kept)
        means = hessian[a, b].mean(axis=(-2, -1))

        def entries(left: Array, right: Array, row: int, column: int) -> Array:
            return (left[..., a, row] * right[..., b, column]) @ means

        # The axes are (distance below the diagonal, y wave, x wave, t, flux's axis).
        band = np.zeros((_BANDS, *grid.cells, grid.steps, 2))
        for row, column in np.ndindex(2, 2):
            band[2 + row - column, ..., :-1, column] = entries(now, earlier, row, column)[..., 1:]
            if row >= column:
                same = band[row - column, ..., column]
                same += entries(now, now, row, column)
                same[..., :-1] += entries(earlier, earlier, row, column)[..., 1:]
        band[0] *= _SHIFT
        factor = cholesky_banded(band.reshape(_BANDS, -1), lower=True, check_finite=False)
        by_wave = factor.reshape(_BANDS, -1, 2 * grid.steps)
        self._factor = np.ascontiguousarray(by_wave.transpose(2, 0, 1))

    def _substitute(self, x: Array) -> None:
        """This solves in place for x as (t and axis, wave). LAPACK would go wave by wave."""
        for row, column in enumerate(self._factor):
            later = x[row + 1 : row + _BANDS]
            x[row] /= column[0]
            later -= column[1 : 1 + len(later)] * x[row]
        for row, column in reversed(list(enumerate(self._factor))):
            later = x[row + 1 : row + _BANDS]
            x[row] -= np.einsum("dw,dw->w", column[1 : 1 + len(later)], later)
            x[row] /= column[0]

    def solve(self, row: Array) -> Array:
        """The right side and the solution are (face, t), flattened."""
        grid = self._grid
        parts = np.split(row, [math.prod(grid.shapes[1])])
        waves = np.empty((grid.steps, 2, *grid.cells))
        by_axis = waves.transpose(1, 2, 0, 3)  # each flux's waves, as (y wave, t, x wave)
        for (along_y, along_x), part, own in zip(self._transforms, parts, by_axis, strict=True):
            half = along_y @ part.reshape(along_y.shape[1], -1)
            np.matmul(half.reshape(len(half), -1, grid.steps).mT, along_x.T, out=own)
        self._substitute(waves.reshape(2 * grid.steps, -1))
        solutions = [
            along_y.T @ (along_x.T @ own.mT).reshape(len(own), -1)
            for (along_y, along_x), own in zip(self._transforms, by_axis, strict=True)
        ]
        return grid.join(solutions)
