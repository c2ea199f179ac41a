"""A floor is a Shapely shape. It comes from a plan, or from where people were seen to walk.

Shapely's points are (x, y), whereas the arrays of this package run (y, x). A line of cells counts
as a strip that is one unit wide.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely
from scipy import ndimage

from imfg.grid import Array, Grid, Mask
from imfg.routes.lattice import Lattice, faces_between
from imfg.routes.trips import crossed_faces
from imfg.tracks import Tracks

Shape = Any

_WIDEST_GAP = 0.08  # of the longer side: `convert` leaves the same margin around the tracks
_THINNEST_WALL = 1e-3  # cells; a wall that is given as a line gets this thickness
_ROUNDING = 1e-6  # in the cosine of an angle, and in a ratio of lengths


def as_plane(grid: Grid) -> Grid:
    if grid.dimension == 2:
        return grid
    return replace(grid, cells=(1, *grid.cells), lower=(0.0, *grid.lower), size=(1.0, *grid.size))


def lifted(position: Array) -> Array:
    """Positions (axis, point) on a line get the y of the strip's middle."""
    return np.vstack([np.full((2 - len(position), position.shape[1]), 0.5), position])


def on_plane(tracks: Tracks) -> Tracks:
    return replace(tracks, position=lifted(tracks.position))


def cell_edges(grid: Grid) -> list[Array]:
    """These are the y and then the x of the lines between the cells, with the outer ones."""
    plane = as_plane(grid)
    axes = zip(plane.lower, plane.size, plane.cells, strict=True)
    return [np.linspace(low, low + size, count + 1) for low, size, count in axes]


def region_of(grid: Grid) -> Shape:
    y, x = cell_edges(grid)
    return shapely.box(x[0], y[0], x[-1], y[-1])


def shape_of_cells(grid: Grid, is_taken: Mask) -> Shape:
    y, x = cell_edges(grid)
    changes = np.diff(np.atleast_2d(is_taken).astype(int), prepend=0, append=0)
    row, first = np.nonzero(changes > 0)
    stop = np.nonzero(changes < 0)[1]
    runs = shapely.box(x[first], y[row], x[stop], y[row + 1])
    return shapely.union_all([shapely.Polygon(), *runs])


def cells_touching(grid: Grid, shape: Shape) -> Mask:
    """These cells have some of the shape inside them, and not merely on their edge."""
    y, x = cell_edges(grid)
    inset = _THINNEST_WALL * min(grid.spacing)
    boxes = shapely.box(x[:-1] + inset, y[:-1, None] + inset, x[1:] - inset, y[1:, None] - inset)
    shapely.prepare(shape)
    return shapely.intersects(shape, boxes).reshape(grid.cells)


def solid(grid: Grid, walls: list[Shape]) -> Shape:
    """The walls become one area, in which a line is a very thin wall."""
    reach = _THINNEST_WALL * min(grid.spacing) / 2
    areas = [
        shapely.make_valid(wall) if wall.area else wall.buffer(reach, cap_style="square")
        for wall in walls
    ]
    return shapely.union_all([shapely.Polygon(), *areas])


def seen_floor(grid: Grid, tracks: Tracks, is_pressed: Mask, is_opened: Mask) -> Shape:
    """The floor is where somebody walked, the gaps between tracks, and the cells `is_opened`.

    The map says of a real wall only that it is too costly for today's trips, and only where they
    come near it. Were it left open, people would walk through it as soon as its door was shut. So a
    gap counts as a barrier, as far as nobody crossed it, if it touches a cell that `is_pressed`:
    one that is costly or crowded, so that people would have used the gap if they could.
    """
    if grid.dimension == 1:
        return region_of(grid)
    # On a grid twice as fine, the cells lie at the even places, and faces and corners between them.
    cells = np.s_[::2, ::2]
    faces = np.s_[1::2, ::2], np.s_[::2, 1::2]
    is_seen, is_costly, is_new = np.zeros((3, *(2 * n - 1 for n in grid.cells)), bool)
    is_costly[cells] = is_pressed
    is_new[cells] = is_opened
    is_seen[cells][tracks.cells(grid)] = True
    for places, is_crossed in zip(faces, crossed_faces(Lattice(grid), tracks), strict=True):
        is_seen[places] = is_crossed
    is_seen[cells] |= ndimage.binary_dilation(is_seen)[cells]

    reach = 2 * max(round(_WIDEST_GAP * max(grid.cells)), 1)
    widened = ndimage.maximum_filter(np.pad(is_seen, reach), 2 * reach + 1)
    is_amid = ndimage.minimum_filter(widened, 2 * reach + 1)[reach:-reach, reach:-reach]
    gap = ndimage.label(is_amid & ~is_seen)[0]
    is_barrier = np.isin(gap, gap[ndimage.binary_dilation(is_costly)])
    is_floor = is_seen | ((gap > 0) & ~is_barrier) | ndimage.binary_dilation(is_new)

    y, x = cell_edges(grid)
    along_y, along_x = faces_between(is_floor[cells])
    partitions = [
        shapely.LineString([(x[j], y[i + 1]), (x[j + 1], y[i + 1])])
        for i, j in np.argwhere(along_y & ~is_floor[faces[0]])
    ]
    partitions += [
        shapely.LineString([(x[j + 1], y[i]), (x[j + 1], y[i + 1])])
        for i, j in np.argwhere(along_x & ~is_floor[faces[1]])
    ]
    return shape_of_cells(grid, is_floor[cells]) - solid(grid, partitions)


def segments_of(areas: Any) -> tuple[Array, Array, Any]:
    """Each side of the polygons has a first point, a last point and its polygon's number."""
    rings, polygon = shapely.get_rings(areas, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    is_side = np.diff(ring) == 0
    return points[:-1][is_side], points[1:][is_side], polygon[ring[:-1][is_side]]


def _corners(floor: Shape) -> list[tuple[Array, Array]]:
    """Each corner that juts into the floor has a place, and the directions of its two walls."""
    corners = []
    # In normal form, every ring has the floor on its right.
    for ring in shapely.get_rings(shapely.get_parts(shapely.normalize(floor))):
        points = shapely.get_coordinates(ring)
        ahead = np.diff(points, axis=0)
        ahead /= np.linalg.norm(ahead, axis=1, keepdims=True)
        back = -np.roll(ahead, 1, axis=0)
        turns_left = ahead[:, 0] * back[:, 1] - ahead[:, 1] * back[:, 0] > _ROUNDING
        corners += [(points[n], np.array([ahead[n], back[n]])) for n in np.flatnonzero(turns_left)]
    return corners


def _is_clear_on_one_side(walls: Shape, ends: Array) -> bool:
    """No wall reaches into one half of the circle around the line between the ends."""
    middle, half = ends.mean(axis=0), (ends[1] - ends[0]) / 2
    circle = shapely.Point(middle).buffer(0.999 * np.linalg.norm(half))
    aside = (shapely.get_coordinates(walls & circle) - middle) @ [-half[1], half[0]]
    return bool((aside > 0).all() or (aside < 0).all())


def doors_of(floor: Shape) -> Array:
    """Each door is a line (end, x and y) on which the floor is narrowest.

    It runs from a corner to the nearest wall that the corner faces, and has room before it or
    behind it. A thick wall has such a line at each end of its passage.
    """
    floor = shapely.remove_repeated_points(floor)
    firsts, lasts, _ = segments_of(shapely.get_parts(floor))
    sides = lasts - firsts
    walls = floor.boundary
    shapely.prepare(floor)
    doors = {}
    for corner, directions in _corners(floor):
        share = np.vecdot(corner - firsts, sides) / np.vecdot(sides, sides)
        nearest = firsts + share.clip(0, 1)[:, None] * sides
        width = np.linalg.norm(nearest - corner, axis=1)
        leads_away = ((nearest - corner) @ directions.T).max(axis=1) < _ROUNDING * width
        candidates = np.flatnonzero(leads_away & (width > _ROUNDING))
        if not len(candidates):
            continue
        ends = np.array([corner, nearest[candidates[width[candidates].argmin()]]])
        middle = ends.mean(axis=0)
        if shapely.contains_xy(floor, *middle) and _is_clear_on_one_side(walls, ends):
            doors[tuple(middle.round(6))] = ends  # once, even if both ends are corners
    return np.reshape(list(doors.values()), (-1, 2, 2))


def sealed(floor: Shape, walls: Shape, grid: Grid) -> Shape:
    """A floor that was only seen is unsure by a cell, so a wall that near its edge reaches it."""
    doors = doors_of(floor - walls)
    is_on_wall = shapely.distance(walls, shapely.points(doors)) < _ROUNDING
    lines = shapely.linestrings(doors[is_on_wall.sum(axis=1) == 1])
    return floor - walls - solid(grid, list(lines[shapely.length(lines) < max(grid.spacing)]))
