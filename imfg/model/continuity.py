"""The game's constraint: the continuity equation, written as A flow = c."""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import scipy

from imfg.faces import CellMap, cell_map_of, faces_of
from imfg.grid import Array, Grid
from imfg.stencils import Matrix

_LONG_ROW = 10_000  # values, from which on a few dozen rows no longer fit in the cache


@dataclass(frozen=True, eq=False)
class Continuity:
    """The equation is ∂ρ/∂t + div m = source, with ρ = start at time 0, and no flux through a wall.

    The basis is the flux integrated over time, M. Whatever M is, ρ = −div M and m = ∂M/∂t satisfy
    A (ρ, m) = 0.
    """

    grid: Grid
    start: Array
    source: Array | None = None

    def residual(self, flow: Array) -> Array:
        """The residual is A flow − c, at the centres."""
        residual = self.grid.continuity(flow, self.start)
        return residual if self.source is None else residual - self.source

    def particular(self, right_side: Array) -> Array:
        """This is one flow with A flow = right_side.

        Nobody moves, so ρ is its integral over time.
        """
        return self.grid.resting(self.grid.dt * np.cumsum(right_side, axis=0))

    @property
    def basis(self) -> Matrix:
        """The columns of the basis Z span the directions d with A d = 0.

        They are ordered (face, t).
        """
        return _basis(self.grid)

    def spanned(self, rows: Array) -> Array:
        """Each row is multiplied by Z."""
        return _times_rows(self.basis, rows)

    def spanned_adjoint(self, flows: Array) -> Array:
        """Each row is multiplied by Zᵀ."""
        return _times_rows(self.basis.T, flows)

    @property
    def cell_basis(self) -> CellMap:
        """This map is Z, followed by the map to each cell's local values."""
        return cell_map_of(self.grid)

    def without_hidden_vortex(self, rows: Array) -> Array:
        """Rows of (face, t) lose their part in the hidden vortex.

        No cost sees that vortex, so the equilibrium is the one without it.
        """
        vortex = faces_of(self.grid).hidden_vortex
        if vortex is None:
            return rows
        by_face = rows.reshape(len(rows), len(vortex), -1)
        return (by_face - vortex[:, None] * (vortex @ by_face)[:, None]).reshape(rows.shape)

    def cost_to_go(self, gradient: Array) -> Array:
        """φ integrates the gradient's density part up to the end, so that A* φ is that part."""
        return self.grid.dt * np.cumsum(self.grid.split(gradient)[0][::-1], axis=0)[::-1]

    def unbalanced(self, gradient: Array) -> Array:
        """What is left, gradient − A* φ, is zero at an equilibrium."""
        rest = gradient - self.grid.continuity_adjoint(self.cost_to_go(gradient))
        return np.where(self.grid.is_closed, 0, rest)


class ClosedBox(Continuity):
    """With no seam and no inner wall, cosines give the projection onto the constraint."""

    def multiplier(self, right_side: Array) -> Array:
        """The multiplier φ has A A* φ = right_side. A A* is a sum of second differences."""
        grid = self.grid
        space = range(1, right_side.ndim)
        halves = np.arange(grid.steps) + 0.5
        angles = np.pi * halves / (grid.steps + 0.5)
        time_modes = np.cos(np.outer(halves, angles)) * math.sqrt(2 / (grid.steps + 0.5))
        eigenvalues = (2 * np.sin(angles / 2) / grid.dt) ** 2
        for count, h in zip(grid.cells, grid.spacing, strict=True):
            along_axis = (2 * np.sin(np.pi * np.arange(count) / (2 * count)) / h) ** 2
            eigenvalues = np.add.outer(eigenvalues, along_axis)
        modes = np.tensordot(time_modes.T, scipy.fft.dctn(right_side, axes=space), 1) / eigenvalues
        return scipy.fft.idctn(np.tensordot(time_modes, modes, 1), axes=space)

    def project(self, flow: Array) -> Array:
        """The nearest flow that satisfies the equation is flow − A* (A A*)⁻¹ (A flow − c)."""
        return flow - self.grid.continuity_adjoint(self.multiplier(self.residual(flow)))

    def unbalanced(self, gradient: Array) -> Array:
        """Here φ is the one that leaves the least."""
        multiplier = self.multiplier(self.grid.continuity(gradient))
        return gradient - self.grid.continuity_adjoint(multiplier)


def continuity_on(grid: Grid, start: Array, source: Array | None) -> Continuity:
    if grid.periodic or grid.packed_wall:
        return Continuity(grid, start, source)
    return ClosedBox(grid, start, source)


def _times_rows(matrix: Matrix, rows: Array) -> Array:
    """The matrix multiplies each row, and the products lie in memory as the rows do.

    Long rows that lie one after another go one by one, since to transpose them would take longer.
    """
    if np.isfortran(rows):
        return (matrix @ rows.T).T
    if rows.shape[1] < _LONG_ROW:
        return np.ascontiguousarray((matrix @ rows.T).T)
    products = np.empty((len(rows), matrix.shape[0]))
    for product, row in zip(products, rows, strict=True):
        product[:] = matrix @ row
    return products


@lru_cache(maxsize=4)
def _basis(grid: Grid) -> Matrix:
    """Z has four entries in a column.

    M on a face at one time changes two densities, and the flux before and after.
    """
    faces = faces_of(grid)
    density, *fluxes = grid.split(np.arange(len(grid.is_closed), dtype=np.int32))
    flux = np.hstack([part.reshape(grid.steps, -1) for part in fluxes])[:, faces.is_open]
    gradient = faces.gradient  # each row has two entries
    places = np.empty((faces.count, grid.steps, 4), np.int32)
    values = np.empty(places.shape)
    places[..., :2] = gradient.indices.reshape(-1, 1, 2) + density.reshape(grid.steps, -1)[:, :1]
    values[..., :2] = gradient.data.reshape(-1, 1, 2)
    places[..., 2] = flux.T
    values[..., 2] = 1 / grid.dt
    places[..., 3] = np.roll(flux.T, -1, axis=1)
    values[..., 3] = -1 / grid.dt
    values[:, -1, 3] = 0  # no step follows the last
    starts = np.arange(0, places.size + 1, 4, dtype=np.int32)
    shape = len(grid.is_closed), faces.count * grid.steps
    basis = scipy.sparse.csc_array((values.ravel(), places.ravel(), starts), shape)
    basis.eliminate_zeros()
    return basis.tocsr()
