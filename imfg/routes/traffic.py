"""Sending the observed trips through a map, which may have been changed."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from imfg.grid import Array, Mask
from imfg.routes.choice import RouteChoice
from imfg.routes.lattice import Lattice, faces_between
from imfg.routes.trips import Trips, between_rows, crossed_faces
from imfg.tracks import Tracks

_WIDEST_GAP = 0.08  # of the longer side, on either hand: a gap between tracks that counts as floor
_COSTLY = 0.25  # an obstacle from which a gap between tracks counts as a barrier


def known_passages(
    lattice: Lattice, tracks: Tracks, obstacle: Array, is_new: Mask
) -> tuple[Mask, ...]:
    """The faces that somebody crossed, those in gaps between tracks, and those beside `is_new`.

    The map says of a real wall only that it is too costly for today's trips, and only where they
    come near it. Were it left open, people would walk through it as soon as its door was shut. So a
    gap that is costly anywhere counts as a barrier, as far as nobody crossed it.
    """
    grid = lattice.grid
    # On a grid twice as fine, the cells lie at the even places, and faces and corners between them.
    cells = (slice(None, None, 2),) * grid.dimension
    faces = [(*cells[:axis], slice(1, None, 2), *cells[axis + 1 :]) for axis in range(len(cells))]
    is_seen, is_costly, is_opened = np.zeros((3, *(2 * n - 1 for n in grid.cells)), bool)
    is_seen[cells][tracks.cells(grid)] = True
    is_costly[cells], is_opened[cells] = np.isfinite(obstacle) & (obstacle >= _COSTLY), is_new
    for places, is_crossed in zip(faces, crossed_faces(lattice, tracks), strict=True):
        is_seen[places] = is_crossed
    is_seen[cells] |= ndimage.binary_dilation(is_seen)[cells]
    reach = 2 * max(round(_WIDEST_GAP * max(grid.cells)), 1)
    widened = ndimage.maximum_filter(np.pad(is_seen, reach), 2 * reach + 1)
    is_amid = ndimage.minimum_filter(widened, 2 * reach + 1)[(slice(reach, -reach),) * len(cells)]
    gap = ndimage.label(is_amid & ~is_seen)[0]
    is_barrier = np.isin(gap, gap[ndimage.binary_dilation(is_costly)])
    is_floor = is_seen | ((gap > 0) & ~is_barrier) | ndimage.binary_dilation(is_opened)
    between = faces_between(is_floor[cells])
    return tuple(is_floor[places] & sides for places, sides in zip(faces, between, strict=True))


@dataclass(frozen=True)
class Traffic:
    """Expected values, over the routes that each trip may take."""

    choice: RouteChoice
    walked: Array  # on the cells: the length walked in a unit of area
    lengths: Array  # of each trip; NaN if it cannot be made


def traffic_of(
    trips: Trips, sharpness: float, obstacle: Array, passages: tuple[Mask, ...] | None = None
) -> Traffic:
    """An infinite obstacle is a wall."""
    is_floor = np.isfinite(obstacle)
    faces = faces_between(is_floor)
    faces = tuple(map(np.logical_and, faces, passages or faces))
    lattice = Lattice(trips.lattice.grid, faces)
    cost = max(sharpness, lattice.least_cost) * (1 + lattice.flat(np.where(is_floor, obstacle, 0)))
    choice = RouteChoice(lattice, cost, trips.starts, trips.ends)
    walked = lattice.field(choice.log_sums_and_use()[1]) * is_floor / lattice.grid.cell_area
    return Traffic(choice, walked, choice.mean_lengths())


def rerouted(tracks: Tracks, trips: Trips, traffic: Traffic, stretch: Array) -> Tracks:
    """The same people, each on one route drawn from the model, with their own pace and pauses.

    A trip takes `stretch` times as long as it did. A track with an impossible trip is left out.
    """
    lattice, rows = traffic.choice.lattice, np.arange(len(tracks.time))
    trip_of_move, edge = traffic.choice.sample(np.random.default_rng(0))
    if not len(trips.edge):
        return tracks
    move = np.maximum(np.searchsorted(trips.rows[0], rows, "right") - 1, 0)
    (since, until), trip = trips.rows[:, move], trips.trip[move]
    counts = np.bincount(trip_of_move, minlength=len(stretch))
    on_way = np.flatnonzero((since <= rows) & (rows <= until) & (counts[trip] > 0))
    done = move - trips.firsts[trip] + (rows - since) / np.maximum(until - since, 1e-9)
    share, trip = (done / (trips.lasts - trips.firsts + 1)[trip])[on_way], trip[on_way]
    nodes = np.insert(edge % lattice.size, counts.cumsum(), trips.ends)
    firsts = (counts + 1).cumsum() - counts - 1
    position, delays = tracks.position.copy(), np.zeros(len(rows))
    position[:, on_way] = between_rows(
        lattice.centres[:, nodes], firsts[trip] + share * counts[trip]
    )
    intervals = np.diff(tracks.time, prepend=0) * ~tracks.is_first
    delays[on_way] = intervals[on_way] * (stretch[trip] - 1)
    delays, track = delays.cumsum(), np.cumsum(tracks.is_first) - 1
    time = tracks.time + delays - delays[tracks.is_first][track]
    blocked = track[trips.rows[0, trips.firsts[np.isnan(traffic.lengths)]].astype(int)]
    return Tracks(tracks.person, time, position, tracks.is_joined).where(~np.isin(track, blocked))
