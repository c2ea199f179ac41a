"""The cells are cut along the walls and the doors, so that neither needs to fit them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy import sparse, spatial
from scipy.sparse import csgraph

from imfg.faces import Indices
from imfg.grid import Array, Grid, Mask
from imfg.routes.floor import Shape, as_plane, cell_edges, doors_of, region_of, segments_of

NO_DOOR = -1
_SNAP = 1e-6  # metres; points that are closer become one, so that rounding leaves no slivers
_BODY = 0.5  # metres across the shoulders
_MOST_DIVIDED = 2500  # cells
_NARROWEST_DOOR = 0.2  # metres, which is less than the depth of a chest


@dataclass(frozen=True, eq=False)
class Mesh:
    """A piece is a connected part of a cell's floor. A link leads from a piece to its neighbour.

    Links are sorted by their tails, and each has an opposite one.
    """

    grid: Grid
    floor: Shape
    doors: Array  # (door, end, x and y)
    pieces: Any  # polygons
    cell: Indices  # of each piece, counted along x first
    centre: Array  # (piece, x and y)
    tail: Indices
    head: Indices
    width: Array  # of the face that a link crosses
    distance: Array  # between the two centres, at right angles to that face
    door: Indices  # that the face is part of

    @property
    def size(self) -> int:
        return len(self.pieces)

    @property
    def spacing(self) -> tuple[float, ...]:
        """No piece is larger than this."""
        return _divided(self.grid).spacing

    @cached_property
    def area(self) -> Array:
        return shapely.area(self.pieces)

    def holding(self, step: float) -> Array:
        """A piece counts as this large, so that it can hold those who walk through it in a step.

        A sliver across the way would otherwise choke the flow.
        """
        widest = np.zeros(self.size)
        np.maximum.at(widest, self.tail, self.width)
        through = np.minimum(widest, np.bincount(self.tail, self.width, self.size) - widest)
        return np.maximum(self.area, step * through)

    @cached_property
    def door_widths(self) -> Array:
        return np.linalg.norm(self.doors[:, 1] - self.doors[:, 0], axis=1)

    @cached_property
    def first_link(self) -> Indices:
        """Piece i has the links from `first_link[i]` up to `first_link[i + 1]`."""
        return np.searchsorted(self.tail, np.arange(self.size + 1))

    @cached_property
    def opposite(self) -> Indices:
        return np.lexsort([self.tail, self.head])

    def graph(self, is_taken: Any = slice(None)) -> sparse.csr_array:
        ends = self.tail[is_taken].astype("i4"), self.head[is_taken].astype("i4")
        return sparse.csr_array((self.distance[is_taken], ends), (self.size, self.size))

    def parts(self, is_taken: Any = slice(None)) -> Indices:
        """Pieces that these links connect get the same number."""
        return csgraph.connected_components(self.graph(is_taken), directed=False)[1]

    @cached_property
    def room(self) -> Indices:
        """One gets from a piece to any other of its room without passing a door."""
        return self.parts(self.door == NO_DOOR)

    @cached_property
    def _within_rooms(self) -> sparse.csr_array:
        return self.graph(self.door == NO_DOOR)

    def near(self, pieces: Indices, reach: float) -> tuple[Indices, Indices]:
        """Some pieces lie within reach of those, in the same room. Each has a nearest one."""
        graph = self._within_rooms
        nearest = csgraph.dijkstra(graph, True, pieces, True, limit=reach, min_only=True)[2]
        found = np.flatnonzero(nearest >= 0)
        return found, nearest[found]

    def dead_ends(self, is_new: Mask) -> Mask:
        """These pieces fill rooms that are wholly new, and that only one door joins to the rest."""
        is_in_new_room = ~np.isin(self.room, self.room[~is_new])
        annex = self.parts(is_in_new_room[self.tail] & is_in_new_room[self.head])
        leads_out = is_in_new_room[self.tail] & ~is_in_new_room[self.head]
        ways_out = np.unique([annex[self.tail[leads_out]], self.door[leads_out]], axis=1)
        return (np.bincount(ways_out[0], minlength=self.size) == 1)[annex]

    @cached_property
    def tree(self) -> shapely.STRtree:
        return shapely.STRtree(self.pieces)

    def piece_at(self, position: Array) -> Indices:
        """Each position (y and x, point) is in this piece, or nearest to it."""
        points = shapely.points(position[::-1].T)
        piece = np.full(len(points), -1)
        inside, found = self.tree.query(points, "intersects")
        piece[inside] = found
        piece[piece < 0] = self.tree.query_nearest(points[piece < 0], all_matches=False)[1]
        return piece

    def on_cells(self, amounts: Array) -> Array:
        """The pieces' amounts are summed in each cell."""
        sums = np.bincount(self.cell, amounts, math.prod(self.grid.cells))
        return np.asarray(sums, float).reshape(self.grid.cells)

    def on_faces(self, amounts: Array | Mask) -> list[Array]:
        """The links' amounts are summed on the cells' inner faces that they cross upwards."""
        tails = np.array(np.unravel_index(self.cell[self.tail], self.grid.cells))
        heads = np.array(np.unravel_index(self.cell[self.head], self.grid.cells))
        faces = [np.zeros(shape[1:]) for shape in self.grid.shapes[1:]]
        for sums, is_upward in zip(faces, heads > tails, strict=True):
            np.add.at(sums, tuple(tails[:, is_upward]), amounts[is_upward])
        return faces

    @cached_property
    def is_main(self) -> Mask:
        """Where a wall divides a cell, the pieces on its larger side stand for the cell."""
        side = self.parts(self.cell[self.tail] == self.cell[self.head])
        by_area = np.argsort(np.bincount(side, self.area)[side].round(9), kind="stable")
        largest = np.zeros(np.prod(self.grid.cells), int)
        largest[self.cell[by_area]] = side[by_area]
        return side == largest[self.cell]

    def open_faces(self) -> tuple[Mask, ...]:
        """These faces of the cells join main pieces."""
        joins = self.is_main[self.tail] & self.is_main[self.head]
        return tuple(count > 0 for count in self.on_faces(joins))

    def main_cell_near(self, pieces: Indices) -> Indices:
        """One walks from each of these pieces to this cell's main piece, if it is none itself."""
        main = np.flatnonzero(self.is_main)
        nearest = csgraph.dijkstra(self.graph(), True, main, True, min_only=True)[2][pieces]
        return self.cell[np.where(nearest >= 0, nearest, pieces)]


def _divided(grid: Grid) -> Grid:
    """Cells that are wider than a body are divided, as far as that keeps them few."""
    most = max(int((_MOST_DIVIDED / np.prod(grid.cells)) ** (1 / grid.dimension)), 1)
    factors = [min(math.ceil(h / _BODY), most) for h in grid.spacing]
    return replace(grid, cells=tuple(n * k for n, k in zip(grid.cells, factors, strict=True)))


def _pieces(grid: Grid, floor: Shape, doors: Array) -> Any:
    y, x = cell_edges(_divided(grid))
    rows = shapely.linestrings([[(x[0], level), (x[-1], level)] for level in y])
    columns = shapely.linestrings([[(level, y[0]), (level, y[-1])] for level in x])
    # A door reaches a little into its walls, so that it still meets them after snapping.
    along = np.diff(doors, axis=1)
    beyond = 4 * _SNAP * along / np.linalg.norm(along, axis=2, keepdims=True)
    lines = shapely.linestrings(doors + beyond * [[-1], [1]])
    walls = floor.boundary & region_of(grid)
    outlines = shapely.union_all([*rows, *columns, *lines, walls], grid_size=_SNAP)
    pieces = shapely.get_parts(shapely.polygonize([outlines]))
    return pieces[shapely.contains(floor, shapely.point_on_surface(pieces))]


def _faces(pieces: Any) -> tuple[Indices, Array, Array]:
    """Each side that two pieces share has those pieces (face, 2), a middle and a direction."""
    firsts, lasts, piece = segments_of(pieces)
    middles = (firsts + lasts) / 2
    order = np.lexsort(middles.T)
    twins = np.flatnonzero((np.diff(middles[order], axis=0) == 0).all(axis=1))
    one, other = order[twins], order[twins + 1]
    return np.column_stack([piece[one], piece[other]]), middles[one], (lasts - firsts)[one]


def mesh_of(grid: Grid, floor: Shape) -> Mesh:
    """The floor may reach beyond the grid, whose edge is therefore no side of a door."""
    shapely.prepare(floor)
    doors = doors_of(floor)
    doors = doors[shapely.intersects(region_of(grid), shapely.linestrings(doors))]
    pieces = _pieces(grid, floor, doors)
    centre = shapely.get_coordinates(shapely.centroid(pieces))
    y, x = cell_edges(grid)
    index = np.searchsorted(y, centre[:, 1]) - 1, np.searchsorted(x, centre[:, 0]) - 1
    cell = np.ravel_multi_index(index, as_plane(grid).cells, "clip")

    pairs, middles, sides = _faces(pieces)
    width = np.linalg.norm(sides, axis=1)
    offset = centre[pairs[:, 1]] - centre[pairs[:, 0]]
    distance = abs(offset[:, 0] * sides[:, 1] - offset[:, 1] * sides[:, 0]) / width
    door = np.full(len(pairs), NO_DOOR)
    is_open = np.ones(len(pairs), bool)
    faces = spatial.KDTree(middles)
    for number, ends in enumerate(doors):
        door_width = np.linalg.norm(ends[1] - ends[0])
        around = np.array(faces.query_ball_point(ends.mean(axis=0), door_width / 2), int)
        gap = shapely.distance(shapely.LineString(ends), shapely.points(middles[around]))
        own = around[gap < 2 * _SNAP]
        door[own] = number
        is_open[own] = door_width >= min(_NARROWEST_DOOR, min(grid.spacing))

    # A link joins all the faces between two pieces.
    both_ways = np.vstack([pairs[is_open], pairs[is_open, ::-1]])
    keys, link = np.unique(both_ways @ [len(pieces), 1], return_inverse=True)
    width, distance, door = (np.tile(values[is_open], 2) for values in (width, distance, door))
    link_width = np.asarray(np.bincount(link, width), float)
    link_distance = np.maximum(np.bincount(link, width * distance) / link_width, _SNAP)
    link_door = np.full(len(keys), NO_DOOR)
    np.maximum.at(link_door, link, door)
    tail, head = np.divmod(keys, max(len(pieces), 1))
    return Mesh(
        grid, floor, doors, pieces, cell, centre, tail, head, link_width, link_distance, link_door
    )
