"""Kernels see a game and a flow as packed arrays.

A packed flow has the shape (y, part, t, x). One y is a slab, small enough to stay in cache while
it is worked on; a 1D flow is a single slab. Each cell holds the flux through its lower faces, so
the first row and column are walls. One more slab, of zeros, is the far wall in y. The far wall in
x is the element after a row's end, which is why a row of zeros follows the last time. Rows are
padded to whole tiles, with density 1 and no flux.
"""

import math
from typing import NamedTuple

import numpy as np

from imfg.kernels.simd import LANES, Array

DENSITY, FLUX_X, FLUX_Y = range(3)
# A matrix product sums a tile in eight registers, which is half of those that AVX2 has.
TILE_ROWS = 4
TILE_COLUMNS = 2 * LANES
_LINE = 8  # float64 values in a cache line


class Geometry(NamedTuple):
    ny: int
    nt: int
    width: int
    per_dt: float
    per_dy: float
    per_dx: float
    is_cell: Array  # (x): 1, or 0 in the padding
    is_face: Array  # (x): 1 where a cell's lower x face is interior


class Costs(NamedTuple):
    initial: Array  # (y, x)
    log_target: Array
    obstacle: Array
    metric: Array  # (entry, y, x)
    entropy_weight: float
    terminal_weight: float  # divided by dt
    mass_factor: float
    on_nodes: bool  # whether the entropy is charged there, or at the centres
    last_weight: float  # of the running costs at the last time


def round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def aligned(*shape: int) -> Array:
    """These zeros start on a cache line, with a line of zeros on each side for shifted loads."""
    size = math.prod(shape)
    memory = np.zeros(size + 3 * _LINE)
    start = _LINE + -(memory.ctypes.data // 8) % _LINE
    return memory[start : start + size].reshape(shape)


class Layout:
    """A layout converts between packed arrays and those with the axes (t, y, x), or (t, x)."""

    def __init__(self, shape: tuple[int, ...], spacing: tuple[float, ...]) -> None:
        self.shape = shape
        self.is_line = len(shape) == 2
        self.nt = shape[0]
        self.ny = 1 if self.is_line else shape[1]
        self.nx = shape[-1]
        self.width = round_up(self.nx, TILE_COLUMNS)
        is_cell = aligned(self.width)
        is_cell[: self.nx] = 1
        is_face = aligned(self.width)
        is_face[1 : self.nx] = 1
        per_dy = 0.0 if self.is_line else 1 / spacing[1]
        self.geometry = Geometry(
            self.ny, self.nt, self.width, 1 / spacing[0], per_dy, 1 / spacing[-1], is_cell, is_face
        )

    def flows(self, count: int) -> Array:
        """These packed flows are zero, but for the density in their padding."""
        packed = aligned(count, self.ny + 1, 3, self.nt + 1, self.width)
        packed[:, : self.ny, DENSITY, :-1, self.nx :] = 1
        return packed

    def parts(self, packed: Array) -> list[Array]:
        """These are views of a packed flow's density, and of its flux along each axis."""
        by_time = packed[: self.ny, :, :-1, : self.nx].transpose(1, 2, 0, 3)
        if self.is_line:
            return [by_time[DENSITY, :, 0], by_time[FLUX_X, :, 0, 1:]]
        return [by_time[DENSITY], by_time[FLUX_Y, :, 1:], by_time[FLUX_X, :, :, 1:]]

    def field(self, values: Array, padding: float = 0.0) -> Array:
        """This packs a copy of values on the cells, which may have leading axes."""
        leading = values.shape[: -1 if self.is_line else -2]
        packed = aligned(*leading, self.ny, self.width)
        packed[...] = padding
        self.cells(packed)[...] = values
        return packed

    def cells(self, packed: Array) -> Array:
        """This view of a packed field has the grid's shape."""
        return packed[..., 0, : self.nx] if self.is_line else packed[..., : self.nx]
