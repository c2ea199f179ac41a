"""A map is scored by how far its cheapest route lies from the route that someone took."""

from typing import Any

import numpy as np
from scipy.sparse import csgraph

from imfg.grid import Array
from imfg.routes.lattice import Lattice
from imfg.routes.trips import between_rows

_CORNERS = 14  # the most that a route may have; pulling it taut costs their square
_POINTS = 48  # along a route, when two are compared: about one for each cell of a crossing
_SAMPLES_PER_CELL = 3  # so that a line seldom misses the corner of a cell
_ROUTES_AT_ONCE = 256  # which bounds the memory


def evenly_along(points: Array, firsts: Any, lasts: Any) -> Array:
    """The routes (axis, route, point) run evenly between those places among the points."""
    steps = np.linalg.norm(np.diff(points), axis=0)
    walked = np.append(0, np.cumsum(steps + 1e-9 * steps.mean()))  # it rises even at a standstill
    places = np.arange(len(walked))
    begins, ends = np.interp([firsts, lasts], places, walked)
    wanted = np.linspace(begins, ends, _POINTS, axis=1)
    return between_rows(points, np.interp(wanted, walked, places))


def _lattice_routes(lattice: Lattice, cost: Array, starts: Array, ends: Array) -> Array:
    """Dijkstra's method gives the routes, as (axis, route, corner)."""
    graph = lattice.matrix((lattice.lengths @ cost).reshape(lattice.heads.shape))
    goals, row = np.unique(lattice.node_at(ends), return_inverse=True)
    onward = csgraph.dijkstra(graph, indices=goals, return_predecessors=True)[1]
    nodes = [lattice.node_at(starts)]
    counts = np.zeros(len(row), int)
    while (following := onward[row, nodes[-1]]).max(initial=-1) >= 0:
        goes_on = following >= 0
        nodes.append(np.where(goes_on, following, nodes[-1]))
        counts += goes_on
    picks = np.rint(np.linspace(0, counts, _CORNERS)).astype(int)
    corners = lattice.centres[:, np.take_along_axis(np.array(nodes), picks, 0).T]
    corners[..., 0] = starts
    corners[..., -1] = ends
    return corners


def _straight_costs(lattice: Lattice, cost: Array, starts: Array, ends: Array) -> Array:
    """The midpoint rule gives ∫ cost ds along each straight line. A wall is all but infinite."""
    a, b = (lattice.in_cells(part).reshape(len(part), -1) + 0.5 for part in (starts, ends))
    counts = 1 + (_SAMPLES_PER_CELL * abs(b - a).max(axis=0)).astype(int)
    firsts = counts.cumsum() - counts
    step = (b - a) / counts
    points = np.repeat(a + (0.5 - firsts) * step, counts, 1)
    points += np.arange(counts.sum()) * np.repeat(step, counts, 1)
    cost = np.where(lattice.flat(lattice.grid.is_wall), 1e6 * cost.max(), cost)
    means = np.add.reduceat(cost[lattice.node(points.astype(int))], firsts) / counts
    return means.reshape(starts.shape[1:]) * np.linalg.norm(ends - starts, axis=0)


def _pulled_taut(lattice: Lattice, cost: Array, corners: Array) -> Array:
    """The cheapest route through some of those corners is free of the lattice's headings."""
    routes = np.arange(corners.shape[1])
    least = np.zeros(corners.shape[1:])
    previous = np.zeros(corners.shape[1:], int)
    for last in range(1, _CORNERS):
        ends = np.broadcast_to(corners[..., last, None], corners[..., :last].shape)
        totals = least[:, :last] + _straight_costs(lattice, cost, corners[..., :last], ends)
        least[:, last] = totals.min(axis=1)
        previous[:, last] = totals.argmin(axis=1)
    kept = [np.full(len(routes), _CORNERS - 1)]
    for _ in range(1, _CORNERS):
        kept.append(previous[routes, kept[-1]])
    return corners[:, routes[:, None], np.transpose(kept[::-1])]


def cheapest_routes(lattice: Lattice, cost: Array, starts: Array, ends: Array) -> Array:
    """The routes (axis, route, point) join those positions (axis, route)."""
    routes = np.empty((*starts.shape, _CORNERS))
    order = np.argsort(lattice.node_at(ends), kind="stable")
    for part in np.array_split(order, 1 + len(order) // _ROUTES_AT_ONCE):
        corners = _lattice_routes(lattice, cost, starts[:, part], ends[:, part])
        routes[:, part] = _pulled_taut(lattice, cost, corners)
    firsts = _CORNERS * np.arange(len(order))
    return evenly_along(routes.reshape(len(routes), -1), firsts, firsts + _CORNERS - 1)


def route_errors(lattice: Lattice, cost: Array, real: Array) -> Array:
    """Each real route has this modified Hausdorff distance from the cheapest between its ends.

    That is the mean distance from a point of one route to the other, taken the way round that
    gives more. Distances are to the segments between the points.
    """
    routes = cheapest_routes(lattice, cost, real[..., 0], real[..., -1])
    errors = np.empty(real.shape[1])
    for part in np.array_split(np.arange(len(errors)), 1 + len(errors) // _ROUTES_AT_ONCE):
        pair = routes[:, part], real[:, part]
        errors[part] = np.maximum(_mean_distance(*pair), _mean_distance(*pair[::-1]))
    return errors


def _mean_distance(points: Array, line: Array) -> Array:
    offsets = points[..., :, None] - line[..., None, :-1]
    segments = np.diff(line)[..., None, :]
    share = (offsets * segments).sum(axis=0) / np.maximum((segments**2).sum(axis=0), 1e-300)
    offsets -= share.clip(0, 1) * segments
    return np.sqrt((offsets**2).sum(axis=0).min(axis=-1)).mean(axis=-1)
