"""Sections 3.2 and 4.2: flows keep the continuity equation (22), which is A η = c in short."""

from functools import lru_cache

import numpy as np
from scipy import fft

from imfg.paper.grid import TIME, Array, Grid


def residual(grid: Grid, flow: Array, initial: Array | float) -> Array:
    """Equation (22) asks that A η − c = D_t(ρ; μ0) + D_y m_y + D_x m_x be zero at each centre."""
    parts = grid.split(flow)
    total = grid.difference(parts[TIME], TIME, initial)
    for axis in grid.space_axes:
        total += grid.difference(parts[axis], axis)
    return total


def project(grid: Grid, flow: Array, initial: Array | float) -> Array:
    """proj_H(η) = η − Aᵀ (A Aᵀ)⁻¹ (A η − c) is the nearest flow that keeps (22).

    With `initial` at zero, c vanishes, and this is the matrix P = I − A†A of Remark 4.3.
    """
    potential = _solve_laplacian(grid, residual(grid, flow, initial))
    axes = (TIME, *grid.space_axes)
    return flow - grid.join([grid.difference_adjoint(potential, axis) for axis in axes])


def _solve_laplacian(grid: Grid, right_side: Array) -> Array:
    """A Aᵀ is diagonal on the products of cosines in space with the modes in time."""
    time_modes, eigenvalues = _spectrum(grid)
    cosines = fft.dctn(right_side, axes=grid.space_axes, norm="ortho")
    modes = np.tensordot(time_modes.T, cosines, 1) / eigenvalues
    return fft.idctn(np.tensordot(time_modes, modes, 1), axes=grid.space_axes, norm="ortho")


@lru_cache(maxsize=1)
def _spectrum(grid: Grid) -> tuple[Array, Array]:
    """A Aᵀ = D_t D_t* + D_y D_y* + D_x D_x*, so its eigenvalues are the sums of theirs."""
    in_time = grid.difference(np.eye(grid.shape[TIME]), TIME)
    eigenvalues, time_modes = np.linalg.eigh(in_time @ in_time.T)
    for axis in grid.space_axes:
        angles = np.pi * np.arange(grid.shape[axis]) / grid.shape[axis]
        in_space = (2 * np.sin(angles / 2) / grid.spacing[axis]) ** 2
        eigenvalues = np.add.outer(eigenvalues, in_space)
    return time_modes, eigenvalues
