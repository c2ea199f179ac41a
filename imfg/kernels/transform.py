"""A slab is transformed by a matrix product in t, and by a fast cosine transform in x.

In between, the slab is turned to (x, time mode), so that the transform in x works on whole rows.
"""

from imfg.kernels.jit import inlined
from imfg.kernels.layout import TILE_COLUMNS, TILE_ROWS, Geometry
from imfg.kernels.simd import LANES, Array, Pack, broadcast, load, store, transpose_tile, zeros
from imfg.kernels.spectrum import Spectrum
from imfg.kernels.team import Member


@inlined
def _tile(left: Array, right: Array, terms: int, row: int, i: int, turned: bool) -> Pack:
    """Four rows and two packs of left @ right, or of left.T @ right, are summed in registers."""
    a0 = a1 = b0 = b1 = c0 = c1 = d0 = d1 = zeros()
    for k in range(terms):
        low, high = load(right, (k, i)), load(right, (k, i + LANES))
        a = broadcast(left, (k, row) if turned else (row, k))
        b = broadcast(left, (k, row + 1) if turned else (row + 1, k))
        c = broadcast(left, (k, row + 2) if turned else (row + 2, k))
        d = broadcast(left, (k, row + 3) if turned else (row + 3, k))
        a0, a1 = a0 + a * low, a1 + a * high
        b0, b1 = b0 + b * low, b1 + b * high
        c0, c1 = c0 + c * low, c1 + c * high
        d0, d1 = d0 + d * low, d1 + d * high
    return (a0, a1), (b0, b1), (c0, c1), (d0, d1)


@inlined
def _store_pair(out: Array, row: int, i: int, pair: tuple[Pack, Pack]) -> None:
    store(out, (row, i), pair[0])
    store(out, (row, i + LANES), pair[1])


@inlined
def _multiply(left: Array, right: Array, rows: int, terms: int, out: Array) -> None:
    for row in range(0, rows, TILE_ROWS):
        for i in range(0, out.shape[1], TILE_COLUMNS):
            a, b, c, d = _tile(left, right, terms, row, i, False)
            _store_pair(out, row, i, a)
            _store_pair(out, row + 1, i, b)
            _store_pair(out, row + 2, i, c)
            _store_pair(out, row + 3, i, d)


@inlined
def _leaves(matrices: Array, leaf: int, source: Array, out: Array) -> None:
    for series in range(len(matrices)):
        _multiply(matrices[series], source[series * leaf :], leaf, leaf, out[series * leaf :])


@inlined
def _split(source: Array, out: Array, start: int, m: int, c: float) -> None:
    """A series of 2m terms becomes two of m, by T_(m+n) = 2 T_m T_n - T_(m-n) with T_m = +-c."""
    for i in range(0, out.shape[1], LANES):
        low, high = load(source, (start, i)), c * load(source, (start + m, i))
        store(out, (start, i), low + high)
        store(out, (start + m, i), low - high)
    for n in range(1, m // 2 + 1):
        p, q = start + n, start + m - n
        for i in range(0, out.shape[1], LANES):
            high_p, high_q = load(source, (p + m, i)), load(source, (q + m, i))
            low_p, low_q = load(source, (p, i)) - high_q, load(source, (q, i)) - high_p
            store(out, (p, i), low_p + 2 * c * high_p)
            store(out, (q, i), low_q + 2 * c * high_q)
            store(out, (p + m, i), low_p - 2 * c * high_p)
            store(out, (q + m, i), low_q - 2 * c * high_q)


@inlined
def _merge(series: Array, start: int, m: int, c: float) -> None:
    """This is the transpose of `_split`, in place."""
    for i in range(0, series.shape[1], LANES):
        plus, minus = load(series, (start, i)), load(series, (start + m, i))
        store(series, (start, i), plus + minus)
        store(series, (start + m, i), c * (plus - minus))
    for n in range(1, m // 2 + 1):
        p, q = start + n, start + m - n
        for i in range(0, series.shape[1], LANES):
            plus_p, minus_p = load(series, (p, i)), load(series, (p + m, i))
            plus_q, minus_q = load(series, (q, i)), load(series, (q + m, i))
            sum_p, sum_q = plus_p + minus_p, plus_q + minus_q
            store(series, (p, i), sum_p)
            store(series, (q, i), sum_q)
            store(series, (p + m, i), 2 * c * (plus_p - minus_p) - sum_q)
            store(series, (q + m, i), 2 * c * (plus_q - minus_q) - sum_p)


@inlined
def to_modes(grid: Geometry, spectrum: Spectrum, slab: Array, by_root: Array, out: Array) -> None:
    """The slab's modes go into `out`. `by_root` is work space."""
    places = spectrum.places
    for x in range(0, spectrum.nx, TILE_ROWS):
        for i in range(0, out.shape[1], TILE_COLUMNS):
            a, b, c, d = _tile(slab, spectrum.to_time_modes, grid.nt, x, i, True)
            _store_pair(by_root, places[x], i, a)
            _store_pair(by_root, places[x + 1], i, b)
            _store_pair(by_root, places[x + 2], i, c)
            _store_pair(by_root, places[x + 3], i, d)
    _leaves(spectrum.to_leaves, spectrum.leaf, by_root, out)
    count = len(spectrum.to_leaves) // 2
    m = spectrum.leaf
    while count:
        for series in range(count):
            _merge(out, 2 * m * series, m, spectrum.splits[count + series])
        count //= 2
        m *= 2
    for i in range(0, out.shape[1], LANES):
        store(out, (0, i), 0.5 * load(out, (0, i)))  # the constant has twice the others' norm


@inlined
def from_modes(grid: Geometry, spectrum: Spectrum, modes: Array, member: Member, out: int) -> None:
    """The slab goes by way of buffer 0 into buffer `out`. Two threads may read `modes` at once."""
    source = modes
    series = member.turned[0]
    by_root = member.turned[out]
    count = 1
    m = spectrum.nx // 2
    while count < len(spectrum.from_leaves):
        for n in range(count):
            _split(source, series, 2 * m * n, m, spectrum.splits[count + n])
        source = series
        count *= 2
        m //= 2
    _leaves(spectrum.from_leaves, spectrum.leaf, source, by_root)
    for i in range(0, grid.nt, LANES):
        store(by_root, (grid.width, i), zeros())  # the padding's place
        for x in range(0, grid.width, LANES):
            transpose_tile(by_root, spectrum.places, x, i, member.scratch[0])
    _multiply(spectrum.from_time_modes, member.scratch[0], grid.nt, grid.nt, member.scratch[out])
