"""A V-cycle for Newton's system in 2D. Its work and memory grow in proportion to the grid."""

import numpy as np

from imfg.faces import Faces, Indices
from imfg.grid import Array
from imfg.kernels import bands, patches
from imfg.kernels.layout import aligned
from imfg.kernels.simd import LANES
from imfg.linalg.face_factor import FaceFactor
from imfg.linalg.face_matrix import Pattern
from imfg.linalg.hierarchy import Level, hierarchy
from imfg.stencils import Matrix
from imfg.support.threads import Map

_ROWS_AT_ONCE = 4096  # for one thread; a call then costs little beside its work


def add_product(matrix: Matrix, x: Array, out: Array) -> None:
    """This adds the sparse matrix times x to `out`. Both are (row, t)."""
    # With one type of index, the kernel is compiled only once.
    starts, columns = (part.astype(int, copy=False) for part in (matrix.indptr, matrix.indices))
    bands.add_product(starts, columns, matrix.data, x, out)


def residual(matrix: bands.Bands, x: Array, right_sides: Array, each: Map) -> Array:
    """The residual is b − K x."""
    out = aligned(*x.shape)
    count = x.shape[1]

    def fill(first: int) -> None:
        bands.residual(first, min(first + _ROWS_AT_ONCE, count), matrix, x, right_sides, out)

    list(each(fill, range(0, count, _ROWS_AT_ONCE)))
    return out


class _Smoother:
    """A smoother solves exactly on the faces around each corner in turn."""

    def __init__(self, level: Level, matrix: bands.Bands, each: Map) -> None:
        self.matrix = matrix
        self._turns = level.turns
        self._each = each
        self._rows = patches.SIDES * level.pattern.steps
        faces = level.patch_faces
        inverses = aligned(len(faces), self._rows, LANES)
        lower = np.zeros((len(faces), self._rows, patches.BAND - 1, LANES), np.float32)
        entries = level.pattern.places(faces[:, :, None], faces[:, None, :])
        self._patches = patches.Patches(faces, entries, inverses, lower)

    def _work(self) -> Array:
        return aligned(patches.BAND + self._rows, LANES)

    def prepare(self) -> None:
        def factorize(strip: Indices) -> None:
            own = aligned(self._rows, patches.BAND, LANES)
            patches.factorize(strip, self.matrix, self._patches, own, self._work())

        list(self._each(factorize, [strip for turn in self._turns for strip in turn]))

    def sweep(self, x: Array, right_sides: Array, direction: int) -> None:
        """A sweep improves x in place, forwards for the direction 1 and backwards for −1."""

        def relax(strip: Indices) -> None:
            groups = strip[::direction].copy()
            line = aligned(x.shape[-1])
            patches.relax(groups, self.matrix, self._patches, x, right_sides, self._work(), line)

        for turn in self._turns[::direction]:
            list(self._each(relax, turn))


class VCycle:
    """A cycle is a forward sweep, a correction from the next level, and a backward sweep."""

    def __init__(self, pattern: Pattern, faces: Faces, matrix: bands.Bands, each: Map) -> None:
        self._levels, self._coarsest, coarsest_faces = hierarchy(pattern, faces)
        self._each = each
        patterns = [*(level.pattern for level in self._levels), self._coarsest]
        self._matrices = [matrix, *(coarse.zeros() for coarse in patterns[1:])]
        self._smoothers = [
            _Smoother(level, own, each)
            for level, own in zip(self._levels, self._matrices, strict=False)
        ]
        self._factor = FaceFactor(self._coarsest, coarsest_faces)

    def prepare(self) -> None:
        """The smoothers and the coarser matrices are derived from the finest, once it is filled."""
        for level, smoother, coarse in zip(
            self._levels, self._smoothers, self._matrices[1:], strict=True
        ):
            smoother.prepare()
            coarse.same[:] = coarse.later[:] = 0
            add_product(level.galerkin, smoother.matrix.same, coarse.same)
            add_product(level.galerkin, smoother.matrix.later, coarse.later)
        self._factor.factorize(self._matrices[-1])

    def apply(self, right_sides: Array, depth: int = 0) -> Array:
        """One cycle runs from zero, on vectors that are laid out by `Pattern.padded`."""
        if depth == len(self._levels):
            return self._coarsest.padded(self._factor.solve(self._coarsest.unpadded(right_sides)))
        level = self._levels[depth]
        smoother = self._smoothers[depth]
        x = aligned(*right_sides.shape)
        smoother.sweep(x, right_sides, 1)
        restricted = aligned(len(x), level.restriction.shape[0], x.shape[-1])
        remainders = residual(smoother.matrix, x, right_sides, self._each)
        for fine, coarse in zip(remainders, restricted, strict=True):
            add_product(level.restriction, fine, coarse)
        for coarse, fine in zip(self.apply(restricted, depth + 1), x, strict=True):
            add_product(level.prolongation, coarse, fine)
        smoother.sweep(x, right_sides, -1)
        return x
