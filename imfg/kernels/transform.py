"""A slab's transform in t and x, as small matrix products."""

from imfg.grid import Array
from imfg.kernels.jit import inlined, kernel
from imfg.kernels.layout import TILE_COLUMNS, TILE_ROWS
from imfg.kernels.simd import LANES, broadcast, load, reverse, store, zeros
from imfg.kernels.spectrum import Spectrum


@inlined
def _multiply(left: Array, right: Array, out: Array, inner: range, columns: range) -> None:
    """out[:, columns] = left[:, inner] @ right[inner, :len(columns)], a tile held in registers."""
    for i in range(columns.start, columns.stop, TILE_COLUMNS):
        for row in range(0, out.shape[0], TILE_ROWS):
            a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = zeros()
            for k in range(inner.start, inner.stop):
                low = load(right, (k, i - columns.start))
                high = load(right, (k, i - columns.start + LANES))
                a, b = broadcast(left, (row, k)), broadcast(left, (row + 1, k))
                c, d = broadcast(left, (row + 2, k)), broadcast(left, (row + 3, k))
                a0, a1, b0, b1 = a0 + a * low, a1 + a * high, b0 + b * low, b1 + b * high
                c0, c1, d0, d1 = c0 + c * low, c1 + c * high, d0 + d * low, d1 + d * high
            store(out, (row, i), a0)
            store(out, (row, i + LANES), a1)
            store(out, (row + 1, i), b0)
            store(out, (row + 1, i + LANES), b1)
            store(out, (row + 2, i), c0)
            store(out, (row + 2, i + LANES), c1)
            store(out, (row + 3, i), d0)
            store(out, (row + 3, i + LANES), d1)


@inlined
def _fold(slab: Array, length: int, sign: float) -> None:
    """Sums of mirrored values to the first half and differences to the second; sign -1 undoes."""
    for row in range(slab.shape[0]):
        for i in range(0, length // 2, LANES):
            mirror = length - LANES - i
            near, far = load(slab, (row, i)), load(slab, (row, mirror))
            store(slab, (row, i), near + sign * reverse(far))
            store(slab, (row, mirror), far - sign * reverse(near))


@kernel
def to_modes(spectrum: Spectrum, slab: Array, spare: Array, out: Array) -> None:
    edges = spectrum.edges
    _multiply(spectrum.to_time_modes, slab, spare, range(len(out)), range(edges[-1]))
    for block in range(len(edges) - 2, -1, -1):
        if block > 0:
            _fold(spare, edges[block + 1], 1.0)
        columns = range(edges[block], edges[block + 1])
        _multiply(spare, spectrum.to_cosines, out, columns, columns)


@kernel
def from_modes(spectrum: Spectrum, modes: Array, spare: Array, out: Array) -> None:
    edges = spectrum.edges
    for block in range(len(edges) - 1):
        columns = range(edges[block], edges[block + 1])
        _multiply(modes, spectrum.from_cosines, spare, columns, columns)
        if block > 0:
            _fold(spare, edges[block + 1], -1.0)
    _multiply(spectrum.from_time_modes, spare, out, range(len(out)), range(edges[-1]))
