"""The loops of the sparse Cholesky factorization that LAPACK does not have.

A front is a dense symmetric matrix. Its unknowns are `inner`, which it eliminates, and then outer.
Only the triangle [earlier, later] is kept, in three blocks: pivot (inner, inner), panel (inner,
outer) and update (outer, outer).

The finished factor is (place, row of a strip). Each front's inner unknowns are padded with zeros to
whole strips. A strip has a place for each unknown from its own first one on, so that a solve reads
it in memory's order. The diagonal holds its reciprocal.
"""

import numpy as np
from numpy.typing import NDArray

from imfg.kernels.jit import entry, inlined, reordering
from imfg.kernels.prefetch import prefetch
from imfg.kernels.simd import LANES, Array, broadcast, load, store, zeros

Indices = NDArray[np.int64]

# A front's rows are stored and applied this many at a time, with their values in registers.
STRIP = 4


@reordering
def add_update(child: Array, places: Indices, pivot: Array, panel: Array, update: Array) -> None:
    """This adds a child's update to a front.

    `places` ascend, and say where its unknowns stand there.
    """
    inner = len(pivot)
    count = len(places)
    split = 0  # the first of the child's unknowns that is outer here too
    while split < count and places[split] < inner:
        split += 1
    for a in range(count):
        source = child[a]
        for b in range(a, split):
            pivot[places[a], np.uint64(places[b])] += source[b]
        target = panel[places[a]] if a < split else update[places[a] - inner]
        for b in range(max(a, split), count):
            target[np.uint64(places[b] - inner)] += source[b]


@inlined
def _padded(inner: int) -> int:
    return (inner + STRIP - 1) // STRIP * STRIP


@entry
def keep(pivot: Array, panel: Array, factor: Array, start: int) -> None:
    """This copies a factorized front into the factor, from the place `start` on.

    Padding is left as is.
    """
    inner, outer = panel.shape
    padded = _padded(inner)
    for first in range(0, inner, STRIP):
        for row in range(first, min(first + STRIP, inner)):
            factor[start + row - first, row - first] = 1.0 / pivot[row, row]
            for column in range(row + 1, inner):
                factor[start + column - first, row - first] = pivot[row, column]
            for column in range(outer):
                factor[start + padded - first + column, row - first] = panel[row, column]
        start += padded - first + outer


@inlined
def _forward(strip: Array, x: Array) -> None:
    """The first four rows of x are solved for, and their parts subtracted from the others."""
    x0 = load(x, (0, 0)) * strip[0, 0]
    x1 = (load(x, (1, 0)) - strip[1, 0] * x0) * strip[1, 1]
    x2 = (load(x, (2, 0)) - strip[2, 0] * x0 - strip[2, 1] * x1) * strip[2, 2]
    x3 = (load(x, (3, 0)) - strip[3, 0] * x0 - strip[3, 1] * x1 - strip[3, 2] * x2) * strip[3, 3]
    store(x, (0, 0), x0)
    store(x, (1, 0), x1)
    store(x, (2, 0), x2)
    store(x, (3, 0), x3)
    for n in range(STRIP, len(strip)):
        prefetch(strip, (n + len(strip), 0))  # in the next strip
        rest = load(x, (n, 0)) - broadcast(strip, (n, 0)) * x0 - broadcast(strip, (n, 1)) * x1
        store(x, (n, 0), rest - broadcast(strip, (n, 2)) * x2 - broadcast(strip, (n, 3)) * x3)


@inlined
def _backward(strip: Array, x: Array) -> None:
    """The first four rows of x are solved for, given the others."""
    x0, x1, x2, x3 = load(x, (0, 0)), load(x, (1, 0)), load(x, (2, 0)), load(x, (3, 0))
    for n in range(STRIP, len(strip)):
        prefetch(strip, (n - len(strip) - STRIP, 0))  # in the strip before, which comes next
        known = load(x, (n, 0))
        x0 -= broadcast(strip, (n, 0)) * known
        x1 -= broadcast(strip, (n, 1)) * known
        x2 -= broadcast(strip, (n, 2)) * known
        x3 -= broadcast(strip, (n, 3)) * known
    x3 = x3 * strip[3, 3]
    x2 = (x2 - strip[3, 2] * x3) * strip[2, 2]
    x1 = (x1 - strip[3, 1] * x3 - strip[2, 1] * x2) * strip[1, 1]
    x0 = (x0 - strip[3, 0] * x3 - strip[2, 0] * x2 - strip[1, 0] * x1) * strip[0, 0]
    store(x, (0, 0), x0)
    store(x, (1, 0), x1)
    store(x, (2, 0), x2)
    store(x, (3, 0), x3)


@entry
def substitute(
    factor: Array, table: Indices, members: Indices, x: Array, work: Array, is_forward: bool
) -> None:
    """This solves L x = x if forward, and else Lᵀ x = x. It reads the factor once for all sides.

    x is (unknown, side), with whole packs of sides. A front's row in `table` holds its start in
    `factor`, its start in `members`, and its counts of inner and outer unknowns. `members` are
    rows of x. `work` holds one front's part of x, as (pack, member, lane).
    """
    for turn in range(len(table)):
        front = turn if is_forward else len(table) - 1 - turn
        start = table[front, 0]
        first_member = table[front, 1]
        inner, outer = table[front, 2], table[front, 3]
        padded = _padded(inner)
        size = padded + outer
        for pack in range(len(work)):
            for n in range(inner, padded):
                store(work, (pack, n, 0), zeros())
        for n in range(inner + outer):
            row = members[first_member + n]
            place = n if n < inner else n + padded - inner
            for pack in range(len(work)):
                store(work, (pack, place, 0), load(x, (row, pack * LANES)))

        strips = padded // STRIP
        for step in range(strips):
            earlier = step if is_forward else strips - 1 - step
            first = STRIP * earlier
            offset = start + earlier * size - STRIP * earlier * (earlier - 1) // 2
            strip = factor[offset : offset + size - first]
            for pack in range(len(work)):
                if is_forward:
                    _forward(strip, work[pack, first:])
                else:
                    _backward(strip, work[pack, first:])

        for n in range(inner + outer if is_forward else inner):
            row = members[first_member + n]
            place = n if n < inner else n + padded - inner
            for pack in range(len(work)):
                store(x, (row, pack * LANES), load(work, (pack, place, 0)))
