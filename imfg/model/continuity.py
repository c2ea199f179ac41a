"""The game's constraint: the continuity equation, written as A flow = c."""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import pairwise

import numpy as np
import scipy

from imfg.faces import CellMap, Indices, faces_of
from imfg.grid import Array, Grid
from imfg.stencils import Matrix


@dataclass(frozen=True, eq=False)
class Continuity:
    """∂ρ/∂t + div m = source, with ρ = start at time 0, and no flux through any wall.

    The basis is the flux integrated over time, M. Whatever M is, ρ = −div M and m = ∂M/∂t satisfy
    A (ρ, m) = 0.
    """

    grid: Grid
    start: Array
    source: Array | None = None

    def residual(self, flow: Array) -> Array:
        """A flow − c, at the centres."""
        residual = self.grid.continuity(flow, self.start)
        return residual if self.source is None else residual - self.source

    def particular(self, right_side: Array) -> Array:
        """One flow with A flow = right_side. Nobody moves, so ρ is its integral over time."""
        return self.grid.resting(self.grid.dt * np.cumsum(right_side, axis=0))

    @property
    def basis(self) -> Matrix:
        """Z, whose columns span the directions d with A d = 0. They are ordered (face, t)."""
        return _basis(self.grid)

    def spanned(self, rows: Array) -> Array:
        """Z times each row. As a matrix, Z would take a tenth of a large solve's memory."""
        grid, faces = self.grid, faces_of(self.grid)
        sums = rows.reshape(len(rows), faces.count, grid.steps).transpose(1, 0, 2)
        flows = np.zeros((len(rows), len(grid.is_closed)))
        density = faces.gradient.T @ sums.reshape(faces.count, len(rows) * grid.steps)
        flows[:, : grid.centre_count] = density.T.reshape(len(rows), grid.centre_count)
        rates = np.diff(sums, prepend=0) / grid.dt
        flows[:, _places_of_fluxes(grid)] = rates.transpose(1, 0, 2)
        return flows

    def spanned_adjoint(self, flows: Array) -> Array:
        """Zᵀ times each row."""
        grid, faces = self.grid, faces_of(self.grid)
        density = flows[:, : grid.centre_count].reshape(-1, grid.is_wall.size)
        slopes = (faces.gradient @ density.T).reshape(faces.count, len(flows), grid.steps)
        rates = np.diff(flows[:, _places_of_fluxes(grid)], append=0) / grid.dt
        return (slopes.transpose(1, 0, 2) - rates).reshape(len(flows), faces.count * grid.steps)

    @property
    def cell_basis(self) -> CellMap:
        """Z, followed by the map to each cell's local values."""
        return _cell_basis(self.grid)

    def without_hidden_vortex(self, rows: Array) -> Array:
        """Of rows (face, t). No cost sees that vortex, so the equilibrium is the one without it."""
        vortex = faces_of(self.grid).hidden_vortex
        if vortex is None:
            return rows
        by_face = rows.reshape(len(rows), len(vortex), -1)
        return (by_face - vortex[:, None] * (vortex @ by_face)[:, None]).reshape(rows.shape)

    def cost_to_go(self, gradient: Array) -> Array:
        """The φ for which A* φ is the gradient's density part: its integral up to the end."""
        return self.grid.dt * np.cumsum(self.grid.split(gradient)[0][::-1], axis=0)[::-1]

    def unbalanced(self, gradient: Array) -> Array:
        """gradient − A* φ, which is zero at an equilibrium."""
        rest = gradient - self.grid.continuity_adjoint(self.cost_to_go(gradient))
        return np.where(self.grid.is_closed, 0, rest)


class ClosedBox(Continuity):
    """With no seam and no inner wall, cosines give the projection onto the constraint."""

    def multiplier(self, right_side: Array) -> Array:
        """The φ with A A* φ = right_side. A A* is a sum of second differences."""
        grid, space = self.grid, range(1, right_side.ndim)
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
        """The nearest flow that satisfies the equation: flow − A* (A A*)⁻¹ (A flow − c)."""
        return flow - self.grid.continuity_adjoint(self.multiplier(self.residual(flow)))

    def unbalanced(self, gradient: Array) -> Array:
        """For the φ that makes it smallest."""
        multiplier = self.multiplier(self.grid.continuity(gradient))
        return gradient - self.grid.continuity_adjoint(multiplier)


def continuity_on(grid: Grid, start: Array, source: Array | None) -> Continuity:
    return (Continuity if grid.periodic or grid.packed_wall else ClosedBox)(grid, start, source)


@lru_cache(maxsize=4)
def _places_of_fluxes(grid: Grid) -> Indices:
    """In a flow, as (open face, t)."""
    _, *fluxes = grid.split(np.arange(len(grid.is_closed)))
    return np.hstack([flux.reshape(grid.steps, -1) for flux in fluxes]).T[faces_of(grid).is_open]


@lru_cache(maxsize=4)
def _basis(grid: Grid) -> Matrix:
    gradient, is_open = faces_of(grid).gradient, faces_of(grid).is_open
    same = scipy.sparse.eye_array(grid.steps)
    rate = (same - scipy.sparse.eye_array(grid.steps, k=-1)) / grid.dt
    faces = scipy.sparse.eye_array(len(is_open), format="csr")[:, is_open]
    ends = np.cumsum([0, *(math.prod(shape[1:]) for shape in grid.shapes[1:])])
    fluxes = (scipy.sparse.kron(rate, faces[a:b], format="csr") for a, b in pairwise(ends))
    by_time = scipy.sparse.vstack(
        [scipy.sparse.kron(same, gradient.T, format="csr"), *fluxes], format="csr"
    )
    by_face = np.arange(by_time.shape[1]).reshape(grid.steps, -1).T.ravel()
    return scipy.sparse.csr_array(by_time[:, by_face])


@lru_cache(maxsize=4)
def _cell_basis(grid: Grid) -> CellMap:
    faces, sparse, count = faces_of(grid), scipy.sparse, math.prod(grid.cells)
    density, flux = faces.gradient.T, faces.means / grid.dt
    rows = [(density, 0 * density), (density / 2, density / 2), (flux, -flux)]
    if grid.has_slopes:
        slopes, share = faces.slopes @ density, grid.implicitness
        rows += [(share * slopes, (1 - share) * slopes), (faces.roughness @ density, 0 * density)]
    now, earlier = (sparse.vstack(column, format="csr") for column in zip(*rows, strict=True))
    if faces.hidden_vortex is not None:
        # One more cell sees the first face's flux alone. That picks one of the solutions which
        # differ by the vortex, and changes nothing else.
        spaced = sparse.kron(
            sparse.eye_array(grid.local_count), sparse.eye_array(count + 1, count), format="csr"
        )
        place = [grid.fluxes.start * (count + 1) + count], [0]
        pin = sparse.csr_array(([1 / grid.dt], place), (spaced.shape[0], faces.count))
        now, earlier = spaced @ now + pin, spaced @ earlier - pin
    return CellMap(faces, now, earlier)
