"""Fields and flows on another number of cells, over the same domain and the same times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy

from imfg.grid import Array, Grid, halved_cells
from imfg.stencils import Matrix

_ROUNDING = 1e-9  # of a cell; cells that overlap by less only touch


def halved(grid: Grid) -> Grid:
    """The grid must have no wall."""
    return replace(grid, cells=halved_cells(grid.cells))


def interpolation(axes: Sequence[Array], points: Array) -> Matrix:
    """This matrix interpolates linearly from flattened values on a lattice to (point, axis).

    The ends run on.
    """
    orders = [np.argsort(axis) for axis in axes]
    knots = tuple(np.pad(axis[order], 1, "edge") for axis, order in zip(axes, orders, strict=True))
    matrix = scipy.interpolate.NdBSpline.design_matrix(points, knots, 1)
    shape = [len(axis) for axis in axes]
    columns = np.arange(np.prod(shape)).reshape(shape)[np.ix_(*orders)].ravel()[matrix.indices]
    return scipy.sparse.csr_array(
        (matrix.data, columns, matrix.indptr), (len(points), np.prod(shape))
    )


def _interpolated(values: Array, axis: int, old: Array, new: Array, wraps: bool) -> Array:
    """The interpolation is linear, between places from 0 to 1.

    Beyond the outermost ones it is constant, or wraps.
    """
    weights = [np.interp(new, old, unit, period=1 if wraps else None) for unit in np.eye(len(old))]
    moved = np.moveaxis(values, axis, -1)
    product = moved.reshape(-1, len(old)) @ scipy.sparse.csr_array(np.array(weights))
    return np.moveaxis(product.reshape(*moved.shape[:-1], len(new)), -1, axis)


def _averaged(values: Array, axis: int, count: int) -> Array:
    """Each new cell gets its mean. It is NaN where that cell overlaps one that is."""
    old, new = np.linspace(0, 1, values.shape[axis] + 1), np.linspace(0, 1, count + 1)
    overlaps = count * np.diff(np.clip(old[:, None], new[:-1], new[1:]), axis=0)
    moved = np.moveaxis(values, axis, -1)
    product = moved.reshape(-1, len(old) - 1) @ scipy.sparse.csr_array(
        overlaps * (overlaps > _ROUNDING)
    )
    return np.moveaxis(product.reshape(*moved.shape[:-1], count), -1, axis)


def _along(values: Array, axis: int, count: int, wraps: bool) -> Array:
    if count <= values.shape[axis]:
        return _averaged(values, axis, count)
    old, new = (np.arange(0.5, n) / n for n in (values.shape[axis], count))
    return _interpolated(values, axis, old, new, wraps)


def field_on(grid: Grid, values: Array) -> Array:
    """A field is averaged if the grid is coarser, and else interpolated.

    The cells are the last axes.
    """
    for axis, (count, wraps) in enumerate(
        zip(grid.cells, grid.wraps, strict=True), -grid.dimension
    ):
        values = _along(values, axis, count, wraps)
    return np.ascontiguousarray(values)


def flow_on(grid: Grid, origin: Grid, flow: Array) -> Array:
    """A flux is interpolated along its own axis, which keeps the continuity equation on a coarser
    grid."""
    density, *fluxes = origin.split(flow)
    parts = [field_on(grid, density)]
    for own, flux in enumerate(fluxes, 1):
        for axis, (count, wraps) in enumerate(zip(grid.cells, grid.wraps, strict=True), 1):
            if axis == own:
                old, new = (np.linspace(0, 1, n + 1) for n in (origin.cells[axis - 1], count))
                flux = origin.with_outer_faces(flux, axis - 1)
                flux = _interpolated(flux, axis, old, new[1:] if wraps else new[1:-1], False)
            else:
                flux = _along(flux, axis, count, wraps)
        parts.append(flux)
    return grid.join(parts)
