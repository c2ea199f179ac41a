"""Tracks become trips, which are chains of moves on the lattice towards one destination."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from imfg.faces import Indices
from imfg.grid import Array, Mask
from imfg.routes.lattice import REACH, Lattice
from imfg.stencils import Matrix
from imfg.tracks import Tracks

_DETOUR = 1.5  # a trip that is this many times longer than it need be has a stop on the way
_SAMPLES_PER_CELL = 4  # along a track, so that it seldom misses the corner of a cell


@dataclass(frozen=True, eq=False)
class Trips:
    """The arrays have an entry for each move, in order of trip and time."""

    lattice: Lattice
    trip: Indices  # counted from 0
    edge: Indices
    person: Indices
    rows: Array  # (2, move): where in the tracks it begins and ends, as rows with a fraction

    @cached_property
    def firsts(self) -> Indices:
        """Each trip begins with this move."""
        return np.flatnonzero(np.diff(self.trip, prepend=-1))

    @cached_property
    def lasts(self) -> Indices:
        return np.append(self.firsts, len(self.trip))[1:] - 1

    @property
    def tails(self) -> Indices:
        return self.edge % self.lattice.size

    @property
    def heads(self) -> Indices:
        return self.lattice.heads.ravel()[self.edge]

    @property
    def starts(self) -> Indices:
        return self.tails[self.firsts]

    @property
    def ends(self) -> Indices:
        return self.heads[self.lasts]

    @cached_property
    def use(self) -> Matrix:
        """The matrix (trip, node) has the length that was walked in each cell."""
        return use_of(self.lattice, self.trip, self.edge, len(self.firsts))

    def cut(self, begins_anew: Mask) -> "Trips":
        """A further trip begins at each of those moves."""
        is_first = begins_anew | (np.diff(self.trip, prepend=-1) != 0)
        return replace(self, trip=np.cumsum(is_first) - 1)

    def where(self, is_kept: Mask) -> "Trips":
        """A trip is cut wherever moves are left out."""
        parts = self.trip[is_kept], self.edge[is_kept], self.person[is_kept], self.rows[:, is_kept]
        return Trips(self.lattice, *parts).cut(np.diff(np.flatnonzero(is_kept), prepend=-1) > 1)

    def at_most(self, moves: int) -> "Trips":
        """A route through given cells is chosen piece by piece, so cutting it biases nothing."""
        counts = (self.lasts - self.firsts + 1)[self.trip]
        pieces = np.ceil(counts / moves).astype(int)
        piece = (np.arange(len(self.trip)) - self.firsts[self.trip]) * pieces // counts
        return self.cut(np.diff(piece, prepend=0) != 0)


def use_of(lattice: Lattice, trip: Indices, edge: Indices, count: int) -> Matrix:
    moves = sparse.csr_array((np.ones(len(edge)), (trip, edge)), (count, lattice.heads.size))
    return moves @ lattice.lengths


def between_rows(values: Array, rows: Array) -> Array:
    """The values are interpolated linearly along their last axis."""
    low = np.minimum(rows.astype(int), values.shape[-1] - 2)
    return values[..., low] + (rows - low) * (values[..., low + 1] - values[..., low])


def _followed(lattice: Lattice, tracks: Tracks) -> Trips:
    """A move is made when the track gets two cells from the last node, so jitter makes none.

    All tracks advance together, by one row or one move at a time.
    """
    at = lattice.in_cells(tracks.position).clip(-0.499, np.c_[list(lattice.grid.cells)] - 0.501)
    at = np.round(at, 7)  # so that a cell's centre is reached however it was written
    is_news = np.diff(np.floor(_SAMPLES_PER_CELL * at), axis=1, prepend=np.nan).any(axis=0)
    kept = np.flatnonzero(is_news | tracks.is_first | tracks.is_last)
    at = at[:, kept]
    is_last = tracks.is_last[kept]
    row = np.flatnonzero(tracks.is_first[kept])
    track = np.arange(len(row))
    cell = np.rint(at[:, row]).astype(int)
    since = kept[row].astype(float)
    place_values = (2 * REACH + 1) ** np.arange(len(at))[::-1]
    found = [np.empty((4, 0))]
    while len(row):
        old, new = at[:, row] - cell, at[:, row + 1] - cell
        is_move = (abs(new) >= REACH).any(axis=0)
        if is_move.any():
            old, new = old[:, is_move], new[:, is_move]
            own = row[is_move]
            shares = np.ones_like(old)
            np.divide(REACH * np.sign(new) - old, new - old, shares, where=abs(new) >= REACH)
            share = shares.min(axis=0)
            step = np.rint(old + share * (new - old)).astype(int)
            move = place_values @ step
            move += len(lattice.moves) // 2 - (move > 0)  # its place in `lattice.moves`
            until = kept[own] + share * (kept[own + 1] - kept[own])
            edge = move * lattice.size + lattice.node(cell[:, is_move])
            found.append(np.array([track[is_move], edge, since[is_move], until]))
            cell[:, is_move] += step
            since[is_move] = until
        row += ~is_move
        if not (goes_on := ~is_last[row]).all():
            row, track, cell, since = row[goes_on], track[goes_on], cell[:, goes_on], since[goes_on]
    moves = np.hstack(found)
    moves = moves[:, np.argsort(moves[0], kind="stable")]
    track, edge = moves[:2].astype(int)
    trips = Trips(lattice, track, edge, tracks.person[tracks.is_first][track], moves[2:])
    return trips.where(lattice.is_open.ravel()[edge])


def crossed_faces(lattice: Lattice, tracks: Tracks) -> tuple[Mask, ...]:
    """Somebody went through these inner faces, along each axis."""
    at = lattice.in_cells(tracks.position)
    cells = lattice.grid.cells
    nodes = lattice.node_at(tracks.position)
    rows = np.flatnonzero(tracks.is_joined & (np.diff(nodes) != 0))
    counts = 2 + (_SAMPLES_PER_CELL * abs(at[:, rows + 1] - at[:, rows]).max(axis=0)).astype(int)
    sample = np.arange(counts.sum()) - np.repeat(counts.cumsum() - counts, counts)
    points = between_rows(at, np.repeat(rows, counts) + sample / np.repeat(counts - 1, counts))
    nodes = lattice.node(np.floor(points + 0.5).astype(int))
    here, there = (lattice.cells[:, part[sample[1:] > 0]] for part in (nodes[:-1], nodes[1:]))
    # A diagonal step goes by the busier of the two cells beside it, since the other may be a wall.
    corners = np.array([[here[0], there[-1]], [there[0], here[-1]]])[:, : len(cells)]
    visits = np.bincount(nodes, minlength=lattice.size)
    corner = np.where(np.greater(*(visits[lattice.node(one)] for one in corners)), *corners)
    here, there = np.hstack([here, corner]), np.hstack([corner, there])
    faces = [np.zeros(np.subtract(cells, unit), bool) for unit in np.eye(len(cells), dtype=int)]
    for axis, is_crossed in enumerate(faces):
        is_crossed[tuple(np.minimum(here, there)[:, here[axis] != there[axis]])] = True
    return tuple(faces)


def _cut_at_stops(trips: Trips, walked: Lattice) -> Trips:
    """A trip that is far longer than the shortest way over walked floor had a stop on the way.

    It is cut where it strays most, until no such trip is left. A detour round a barrier stays
    whole, since nobody walked through the barrier.
    """
    lattice = trips.lattice
    lengths = lattice.move_lengths.repeat(lattice.size)
    is_walked = walked.is_open.ravel() | (np.bincount(trips.edge, minlength=len(lengths)) > 0)
    edges = np.flatnonzero(is_walked)
    ends = (edges % lattice.size).astype("i4"), lattice.heads.ravel()[edges].astype("i4")
    graph = sparse.csr_array((lengths[edges], ends), (lattice.size, lattice.size))
    distances: dict[int, Array] = {}
    while True:
        starts, goals, heads = trips.starts, trips.ends, trips.heads
        totals = np.bincount(trips.trip, lengths[trips.edge])
        chords = np.linalg.norm(lattice.centres[:, goals] - lattice.centres[:, starts], axis=0)
        suspects = np.flatnonzero(totals > _DETOUR * chords)
        if new := list({*starts[suspects], *goals[suspects]} - distances.keys()):
            found = csgraph.dijkstra(graph, directed=False, indices=new).astype("f4")
            distances.update(zip(new, found, strict=True))
        begins_anew = np.zeros(len(heads), bool)
        for trip in suspects:
            from_start, from_goal = distances[starts[trip]], distances[goals[trip]]
            way = heads[trips.firsts[trip] : trips.lasts[trip]]
            if len(way) and totals[trip] > _DETOUR * from_start[goals[trip]]:
                farthest = np.argmax(from_start[way] + from_goal[way])
                begins_anew[trips.firsts[trip] + 1 + farthest] = True
        if not begins_anew.any():
            return trips
        trips = trips.cut(begins_anew)


def trips_of(lattice: Lattice, tracks: Tracks) -> Trips:
    """Those who stand still make none, and a round trip makes two."""
    walked = Lattice(lattice.grid, crossed_faces(lattice, tracks))
    return _cut_at_stops(_followed(lattice, tracks), walked)
