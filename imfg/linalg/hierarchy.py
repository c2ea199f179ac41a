"""The multigrid's levels, as far as they depend on the grid alone. Only space is coarsened."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse

from imfg.faces import Faces, Indices
from imfg.grid import Array
from imfg.kernels.patches import SIDES
from imfg.kernels.simd import LANES
from imfg.linalg.face_matrix import Pattern
from imfg.stencils import Matrix, product_of_axes

_COARSEST = 6  # cells along an axis, up to which it is left as it is
_ALIKE = 1.5  # a cell's sides within this ratio are coarsened together, which keeps it near square
_STRIP = 8  # rows of corners, that one thread takes at a time


@dataclass(frozen=True)
class Level:
    pattern: Pattern
    patch_faces: Indices  # (group, side, lane)
    turns: list[list[Indices]]  # strips of groups; those of one turn share no entry
    prolongation: Matrix  # P, from the next level
    restriction: Matrix  # Pᵀ
    galerkin: Matrix  # from the entries of K to those of Pᵀ K P


def _along_an_axis(edges: Array, kept: Indices, wraps: bool) -> tuple[Matrix, Matrix]:
    """A coarse flux goes linearly to the faces, and as a constant to the cells.

    That keeps the divergence.
    """
    count = len(edges) - 1
    coarse = edges[kept]
    parents = kept.searchsorted(np.arange(count), "right") - 1
    to_cells = sparse.csr_array((np.ones(count), (np.arange(count), parents)))
    shares = sparse.diags_array((edges[1:] - coarse[parents]) / np.diff(coarse)[parents])
    below = sparse.eye_array(len(kept) - 1, k=-1)
    if wraps:
        below += sparse.eye_array(len(kept) - 1, k=len(kept) - 2)
    to_faces = sparse.csr_array(shares @ to_cells + (to_cells - shares @ to_cells) @ below)
    to_faces.eliminate_zeros()
    return to_faces if wraps else to_faces[:-1, :-1], to_cells


def _coarser(faces: Faces, edges: list[Array]) -> tuple[Faces, list[Array], Matrix]:
    """Cells go in pairs, along the axes on which they are shortest."""
    grid = faces.grid
    shortest = min(h for h, n in zip(grid.spacing, grid.cells, strict=True) if n > _COARSEST)
    kept = [
        np.append(np.arange(0, n, 2 if n > _COARSEST and h < _ALIKE * shortest else 1), n)
        for h, n in zip(grid.spacing, grid.cells, strict=True)
    ]
    maps = list(map(_along_an_axis, edges, kept, grid.wraps))
    parts = [product_of_axes([pair[a != b] for b, pair in enumerate(maps)]) for a in range(2)]
    prolongation = sparse.block_diag(parts, "csr")[faces.is_open]
    # A coarse face is open if a fine face that lies in it is.
    is_open = (prolongation == 1).sum(axis=0) > 0
    coarse = replace(grid, cells=tuple(len(some) - 1 for some in kept), packed_wall=b"")
    coarse_edges = [line[some] for line, some in zip(edges, kept, strict=True)]
    return Faces(coarse, is_open), coarse_edges, sparse.csr_array(prolongation[:, is_open])


def _galerkin(pattern: Pattern, prolongation: Matrix) -> tuple[Pattern, Matrix]:
    left, right = prolongation[pattern.rows].tocoo(), prolongation[pattern.columns]
    pairs = right[left.row].tocoo()
    rows, columns = left.col[pairs.row].astype(int), pairs.col.astype(int)
    size = prolongation.shape[1]
    coarse = Pattern(
        sparse.csr_array((pairs.data**2, (rows, columns)), (size, size)), pattern.steps
    )
    places = coarse.places(rows, columns), left.row[pairs.row]
    shape = len(coarse.rows), len(pattern.rows)
    return coarse, sparse.csr_array((left.data[pairs.row] * pairs.data, places), shape)


def _patches(faces: Faces, pattern: Pattern) -> tuple[Indices, list[list[Indices]]]:
    """A patch is the faces around a corner. They go in groups along a row, and those in strips."""
    grid = faces.grid
    ends = faces.ends
    counts = np.array(faces.corner_counts)
    around = np.full((counts.prod(), SIDES), -1)
    around[ends, 2 * faces.axes + np.arange(2)[:, None]] = np.arange(faces.count)
    is_used = (around >= 0).sum(axis=1) > 1
    is_used[ends[0, ~is_used[ends].any(axis=0)]] = True
    row, column = np.divmod(np.flatnonzero(is_used), counts[1])

    reach = pattern.reach(faces)
    stride = 2 if reach <= 1 else int(reach) + 2
    # Patches on one line are `stride` apart. The last few of a row would meet across a seam.
    whole = counts[1] - counts[1] % stride if grid.wraps[1] else counts[1]
    lines = row * 2 * stride + column % stride + np.where(column >= whole, stride, 0)
    order = np.argsort(lines, kind="stable")
    lane = (np.arange(len(order)) - lines[order].searchsorted(lines[order])) % LANES
    group = np.cumsum(lane == 0) - 1
    patch_faces = np.full((group[-1] + 1, SIDES, LANES), -1)
    patch_faces[group, :, lane] = around[is_used][order]

    count = max(counts[0] // max(_STRIP, stride) // 2 * 2, 1)
    strips = row[order][lane == 0] * count // counts[0]
    return patch_faces, [[np.flatnonzero(strips == n) for n in range(k, count, 2)] for k in (0, 1)]


@lru_cache(maxsize=2)
def hierarchy(pattern: Pattern, faces: Faces) -> tuple[list[Level], Pattern, Faces]:
    """A hierarchy is the levels that are smoothed, and the coarsest one's pattern and faces."""
    levels = []
    edges = [np.arange(n + 1.0) for n in faces.grid.cells]
    while max(faces.grid.cells) > _COARSEST:
        coarse_faces, edges, prolongation = _coarser(faces, edges)
        coarse, galerkin = _galerkin(pattern, prolongation)
        transfers = prolongation, prolongation.T.tocsr(), galerkin
        levels.append(Level(pattern, *_patches(faces, pattern), *transfers))
        faces = coarse_faces
        pattern = coarse
    return levels, pattern, faces
