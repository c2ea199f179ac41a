"""The multigrid's smoother: exact solves on the faces around one corner, at all times.

With the unknowns in the order (t, side), a patch's matrix is banded, and is factored as L D Lᵀ.
That cannot be vectorized in time, so patches that share no entry go in groups, one in each lane.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imfg.kernels.bands import Bands, row_product
from imfg.kernels.fronts import Indices
from imfg.kernels.jit import entry, inlined
from imfg.kernels.simd import LANES, Array, load, store, zeros

SIDES = 4
BAND = 2 * SIDES
_SHIFT = 1 + 1e-13  # on the diagonal; it outweighs the rounding beside a nearly empty cell


class Patches(NamedTuple):
    faces: Indices  # (group, side, lane), or -1
    entries: Indices  # (group, side, side, lane), or -1
    inverses: Array  # (group, row, lane): 1 / D
    # (group, row, distance left of the diagonal − 1, lane). Reading it is what takes the time, and
    # single precision is enough for L, which has no unit.
    lower: NDArray[np.float32]


@entry
def factorize(groups: Indices, bands: Bands, patches: Patches, own: Array, work: Array) -> None:
    """This factorizes the groups' patches.

    `own` is work space: (row, distance to the diagonal, lane).
    """
    rows = len(own)
    for group in groups:
        for row in range(rows):
            for d in range(BAND):
                store(own, (row, d, 0), zeros())
        for a in range(SIDES):
            for b in range(SIDES):
                for lane in range(LANES):
                    at = patches.entries[group, b, a, lane]
                    for t in range(rows // SIDES):
                        if a == b:
                            own[SIDES * t + a, 0, lane] = (
                                _SHIFT * bands.same[at, t] if at >= 0 else 1.0
                            )
                        elif at >= 0 and a > b:
                            own[SIDES * t + a, a - b, lane] = bands.same[at, t]
                        if at >= 0 and t > 0:
                            own[SIDES * t + a, SIDES + a - b, lane] = bands.later[at, t - 1]
        for row in range(rows):
            reach = min(row, BAND - 1)
            pivot = load(own, (row, 0, 0))
            for d in range(reach, 0, -1):
                total = load(own, (row, d, 0))  # L D, which `work` keeps for this row
                for far in range(d + 1, reach + 1):
                    total -= load(work, (far, 0)) * load(own, (row - d, far - d, 0))
                store(work, (d, 0), total)
                store(own, (row, d, 0), total * load(own, (row - d, 0, 0)))
                pivot -= total * load(own, (row, d, 0))
                store(patches.lower, (group, row, d - 1, 0), load(own, (row, d, 0)))
            store(own, (row, 0, 0), 1.0 / pivot)
            store(patches.inverses, (group, row, 0), 1.0 / pivot)


@inlined
def _solve_patches(patches: Patches, group: int, work: Array) -> None:
    """This solves in place. `work` is (BAND + row, lane), and begins with BAND rows of zeros."""
    lower = patches.lower
    rows = patches.lower.shape[1]
    for row in range(rows):
        total = load(work, (BAND + row, 0))
        for d in range(BAND - 1, 0, -1):
            total -= load(lower, (group, row, d - 1, 0)) * load(work, (BAND + row - d, 0))
        store(work, (BAND + row, 0), total)
    for row in range(rows - 1, -1, -1):
        total = load(work, (BAND + row, 0)) * load(patches.inverses, (group, row, 0))
        for d in range(min(BAND, rows - row) - 1, 0, -1):
            total -= load(lower, (group, row + d, d - 1, 0)) * load(work, (BAND + row + d, 0))
        store(work, (BAND + row, 0), total)


@entry
def relax(
    groups: Indices, bands: Bands, patches: Patches, x: Array, b: Array, work: Array, line: Array
) -> None:
    """This is a Gauss-Seidel sweep on K x = b, over these groups.

    `work` and `line` (t) are work space.
    """
    steps = patches.lower.shape[1] // SIDES
    for group in groups:
        for n in range(len(x)):  # the right sides, which find the group's entries in the cache
            for row in range(len(work)):
                store(work, (row, 0), zeros())
            for lane in range(LANES):
                for side in range(SIDES):
                    face = patches.faces[group, side, lane]
                    if face < 0:
                        continue
                    for t in range(0, x.shape[2], LANES):
                        store(line, t, load(b, (n, face, t)) - row_product(bands, x, n, face, t))
                    for t in range(steps):
                        work[np.uint64(BAND + SIDES * t + side), lane] = line[t]
            _solve_patches(patches, group, work)
            for lane in range(LANES):
                for side in range(SIDES):
                    face = patches.faces[group, side, lane]
                    if face < 0:
                        continue
                    for t in range(steps):
                        x[n, face, t] += work[np.uint64(BAND + SIDES * t + side), lane]
