"""The open faces of a grid at one time: those between two cells that are no wall."""

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from imfg.grid import Array, Grid, Mask, along
from imfg.stencils import Matrix, stencil

Indices = NDArray[np.int64]


class Faces:
    """They are numbered as in a flow, axis by axis, with the closed ones left out."""

    def __init__(self, grid: Grid, is_open: Mask | None = None) -> None:
        self.grid = grid
        self._shapes = [shape[1:] for shape in grid.shapes[1:]]
        axes = np.repeat(range(grid.dimension), [math.prod(shape) for shape in self._shapes])
        beside = self._of_all([[1.0, 1.0]] * grid.dimension)
        self.is_open = beside @ grid.is_wall.ravel() == 0 if is_open is None else is_open
        self.axes = axes[self.is_open]
        self.count = int(self.is_open.sum())

    def _of_all(self, weights: list[list[float]]) -> Matrix:
        grid = self.grid
        parts = (stencil(grid.cells, a, weights[a], wraps) for a, wraps in enumerate(grid.wraps))
        return scipy.sparse.vstack(list(parts), format="csr")

    @cached_property
    def gradient(self) -> Matrix:
        """The gradient G maps the cells to the faces. The divergence is −Gᵀ."""
        return self._of_all([[-1 / h, 1 / h] for h in self.grid.spacing])[self.is_open]

    @cached_property
    def means(self) -> Matrix:
        """I maps the faces to (axis, cell), as the mean of a cell's two faces along that axis."""
        halves = self._of_all([[0.5, 0.5]] * self.grid.dimension)[self.is_open].T
        by_axis = [halves.multiply(self.axes == axis) for axis in range(self.grid.dimension)]
        means = scipy.sparse.vstack(by_axis, format="csr")
        means.eliminate_zeros()
        return means

    @cached_property
    def slopes(self) -> Matrix:
        """I G maps the cells to (axis, cell)."""
        return self.means @ self.gradient

    @cached_property
    def roughness(self) -> Matrix:
        """The roughness is Σ h ∂² / 2, on the cells."""
        halves = scipy.sparse.diags_array(np.array(self.grid.spacing)[self.axes] / 2)
        return -self.gradient.T @ halves @ self.gradient

    @cached_property
    def rooms(self) -> Indices:
        """Each cell has a number, which it shares with all the cells that one can walk to."""
        joined = self.gradient.T @ self.gradient
        return scipy.sparse.csgraph.connected_components(joined, directed=False)[1]

    def room_totals(self, values: Array) -> NDArray[Any]:
        """Each cell gets the sum of the values over its room."""
        return np.bincount(self.rooms, values.ravel())[self.rooms].reshape(self.grid.cells)

    @cached_property
    def hidden_vortex(self) -> Array | None:
        """Some grids have a flux with no divergence and no mean in any cell. Its length here is 1.

        It alternates like a checkerboard, so it needs two even periodic axes, and no wall.
        """
        grid = self.grid
        if grid.wraps != (True, True) or any(n % 2 for n in grid.cells) or grid.packed_wall:
            return None
        signs = (-1.0) ** np.indices(grid.cells).sum(axis=0).ravel()
        vortex = np.append(grid.spacing[0] * signs, -grid.spacing[1] * signs)
        return vortex / np.linalg.norm(vortex)

    @cached_property
    def _all_positions(self) -> Array:
        parts = [np.indices(shape).reshape(len(shape), -1) + 0.5 for shape in self._shapes]
        for axis, part in enumerate(parts):
            part[axis] += 0.5
        return np.hstack(parts)

    @property
    def positions(self) -> Array:
        """The positions are (axis, face), counted in cells from the lower corner."""
        return self._all_positions[:, self.is_open]

    @property
    def corner_counts(self) -> list[int]:
        """Each axis has this many distinct corners of cells."""
        axes = zip(self.grid.cells, self.grid.wraps, strict=True)
        return [count if wraps else count + 1 for count, wraps in axes]

    @cached_property
    def _corners(self) -> Indices:
        """In 2D, each corner of a cell has a number, as (y, x). Across a seam it is the same."""
        numbers = np.arange(math.prod(self.corner_counts)).reshape(self.corner_counts)
        return np.pad(numbers, [(0, int(wraps)) for wraps in self.grid.wraps], "wrap")

    @cached_property
    def _all_ends(self) -> Indices:
        ends = (np.floor(self._all_positions), np.ceil(self._all_positions))
        return np.array([self._corners[tuple(end.astype(int))] for end in ends])

    @property
    def ends(self) -> Indices:
        """In 2D, each face lies between these two corners, as (end, face)."""
        return self._all_ends[:, self.is_open]

    @cached_property
    def curl(self) -> Matrix:
        """In 2D, the curl maps a stream function on the corners to a flux with no divergence.

        Corners that a wall joins share one value, and one such value is held at zero.
        """
        corners = self._corners
        joined = [self._all_ends[:, ~self.is_open]]
        for axis, wraps in enumerate(self.grid.wraps):
            if wraps:
                continue
            for side in (0, -1):
                line = corners[along(axis, side)]
                joined.append(np.array([line[:-1], line[1:]]))
        pairs = np.hstack([np.zeros((2, 0), int), *joined])
        graph = scipy.sparse.coo_array((np.ones(pairs.shape[1]), pairs), (corners.max() + 1,) * 2)
        count, groups = scipy.sparse.csgraph.connected_components(graph, directed=False)
        slopes = np.array([-1 / self.grid.spacing[1], 1 / self.grid.spacing[0]])[self.axes]
        places = np.tile(np.arange(self.count), 2), groups[self.ends].ravel()
        curl = scipy.sparse.csc_array((np.append(-slopes, slopes), places), (self.count, count))
        curl.eliminate_zeros()
        return curl[:, np.flatnonzero(np.diff(curl.indptr))[1:]].tocsr()


class CellMap:
    """A cell's local values are `now` times M at their time, plus `earlier` times M one before.

    M is the flux integrated over time. Rows are (value, cell), and columns are the faces. A row
    past the last cell is the first's.
    """

    def __init__(self, faces: Faces) -> None:
        self.faces = faces

    @property
    def now(self) -> Matrix:
        return self._both[0]

    @property
    def earlier(self) -> Matrix:
        return self._both[1]

    @cached_property
    def _both(self) -> tuple[Matrix, Matrix]:
        faces = self.faces
        grid = self.faces.grid
        density = faces.gradient.T
        flux = faces.means / grid.dt
        now = [density, density / 2, flux]
        earlier = [0 * density, density / 2, -flux]
        if grid.has_slopes:
            slopes = faces.slopes @ density
            now += [grid.implicitness * slopes, faces.roughness @ density]
            earlier += [(1 - grid.implicitness) * slopes, 0 * density]
        both = scipy.sparse.vstack(now, format="csr"), scipy.sparse.vstack(earlier, format="csr")
        return both if faces.hidden_vortex is None else self._pinned(*both)

    def _pinned(self, now: Matrix, earlier: Matrix) -> tuple[Matrix, Matrix]:
        """One more cell sees the first face's flux alone.

        That picks one of the solutions which differ by the hidden vortex, and changes nothing else.
        """
        sparse = scipy.sparse
        grid = self.faces.grid
        count = math.prod(grid.cells)
        one_more = sparse.eye_array(count + 1, count)
        spaced = sparse.kron(sparse.eye_array(grid.local_count), one_more, format="csr")
        place = [grid.fluxes.start * (count + 1) + count], [0]
        pin = sparse.csr_array(([1 / grid.dt], place), (spaced.shape[0], self.faces.count))
        return spaced @ now + pin, spaced @ earlier - pin


@lru_cache(maxsize=4)
def faces_of(grid: Grid) -> Faces:
    return Faces(grid)


@lru_cache(maxsize=4)
def cell_map_of(grid: Grid) -> CellMap:
    return CellMap(faces_of(grid))


@lru_cache(maxsize=4)
def local_values_adjoint(grid: Grid) -> Matrix:
    """This matrix does what `Grid.local_values_adjoint` does."""
    sparse = scipy.sparse
    count = math.prod(grid.cells)
    same_time = sparse.eye_array(grid.steps)
    in_time = (same_time + sparse.eye_array(grid.steps, k=1)) / 2
    to_nodes = sparse.kron(in_time, sparse.eye_array(count))
    to_density = sparse.hstack([sparse.eye_array(grid.centre_count), to_nodes])
    to_faces = [
        stencil(grid.shapes[0], axis, [0.5, 0.5], wraps) for axis, wraps in enumerate(grid.wraps, 1)
    ]
    matrix = sparse.csr_array(sparse.block_diag([to_density, *to_faces], format="csr"))
    if not grid.has_slopes:
        return matrix
    faces = faces_of(grid)
    diffusing = grid.lead * same_time + (1 - grid.lead) * in_time
    slopes = (faces.slopes[n * count : (n + 1) * count] for n in range(grid.dimension))
    blocks = [sparse.kron(diffusing, slope.T) for slope in slopes]
    columns = sparse.hstack([*blocks, sparse.kron(same_time, faces.roughness)], format="csr")
    columns.resize((matrix.shape[0], columns.shape[1]))
    return sparse.hstack([matrix, columns], format="csr")
