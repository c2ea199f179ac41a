"""The tracks say who comes when and where, and which exit each one makes for."""

from dataclasses import dataclass, fields, replace

import numpy as np
import pandas as pd
from scipy import sparse, spatial
from scipy.sparse import csgraph

from imfg.faces import Indices
from imfg.grid import Array, Grid, Mask
from imfg.routes.mesh import NO_DOOR, Mesh
from imfg.routes.transmission import Heap, Links, march
from imfg.routes.trips import Trips, between_rows
from imfg.tracks import Tracks

STRIDE = 1.4  # metres: two steps of an adult. Places that are closer count as one
STRIDE_TIME = 1.0  # seconds: two steps, over which the head's sway cancels
_SPELL = 5  # people in a row, whose median speed tells whether they come in a queue
_LULL = 10.0  # seconds with nobody coming, after which no queue can have stood outside
# A door counts as this much further, so that a track that was lost before it is no way out.
_TOLL = 8 * STRIDE
_CHINK = 0.25  # of a piece's cross-section
_NO_WAY = 1e6  # metres
_RARE = 0.2  # of the usual number of ends within a step of one another
_MOST_EXITS = 24  # each costs a solve for the quickest routes
_MOST_PLACES = 24  # along a side of the floor, where ends are sorted into exits
_ROWS_COMPARED = 200_000  # at most, in the search for who walked where a person was last seen


@dataclass(frozen=True)
class Journeys:
    """A journey is a track, or its part between two stops. The last axis counts them."""

    first_row: Array  # in the tracks, with a fraction
    person: Indices
    begins: Array
    duration: Array  # as it was observed; NaN if the observation ends first
    start: Array  # (y and x, journey)
    end: Array
    first_speed: Array
    last_step: Array  # (y and x, journey): the way that was made just before the end
    is_present: Mask  # when the observation begins

    def where(self, is_kept: Mask) -> "Journeys":
        return Journeys(*(getattr(self, one.name)[..., is_kept] for one in fields(self)))

    def ending_like(self, model: Indices) -> "Journeys":
        return replace(self, end=self.end[:, model], last_step=self.last_step[:, model])


def position_after(tracks: Tracks, rows: Array, delay: float) -> Array:
    """The people of these rows are here after the delay, or at an end of their tracks."""
    steps = np.where(tracks.is_joined, np.diff(tracks.time), 1.0)
    clock = np.append(0, steps.cumsum())  # it runs on from one track to the next
    track = (np.cumsum(tracks.is_first) - 1)[rows.astype(int)]
    limits = clock[tracks.is_first][track], clock[tracks.is_last][track]
    then = np.clip(between_rows(clock, rows) + delay, *limits)
    return between_rows(tracks.position, np.interp(then, clock, np.arange(len(clock))))


def _models(tracks: Tracks, firsts: Array, lasts: Array, is_whole: Mask) -> Indices:
    """Whoever is still on the way takes after a person who passed there from a similar start."""
    model = np.arange(len(firsts))
    if is_whole.all() or not is_whole.any():
        return model
    rows = np.arange(0, len(tracks.time), 1 + len(tracks.time) // _ROWS_COMPARED)
    owner = np.searchsorted(firsts, rows, "right") - 1
    starts = between_rows(tracks.position, firsts)
    passed = np.vstack([tracks.position[:, rows], starts[:, owner]])[:, is_whole[owner]]
    stand = np.vstack([between_rows(tracks.position, lasts), starts])[:, ~is_whole]
    model[~is_whole] = owner[is_whole[owner]][spatial.KDTree(passed.T).query(stand.T)[1]]
    return model


def journeys_of(tracks: Tracks, trips: Trips, grid: Grid) -> Journeys:
    """Every track counts, even one that makes no trip."""
    trip_rows = trips.rows[0, trips.firsts]
    track = np.cumsum(tracks.is_first) - 1
    is_later_trip = np.diff(track[trip_rows.astype(int)], prepend=-1) == 0
    stops = trip_rows[is_later_trip]
    firsts = np.sort(np.append(np.flatnonzero(tracks.is_first), stops))
    lasts = np.sort(np.append(np.flatnonzero(tracks.is_last), stops))
    begins, ends = between_rows(tracks.time, firsts), between_rows(tracks.time, lasts)
    is_whole = ends < grid.start + grid.duration * (1 - 1e-9)
    model = _models(tracks, firsts, lasts, is_whole)
    start = between_rows(tracks.position, firsts)
    end = between_rows(tracks.position, lasts[model])
    first_step = position_after(tracks, firsts, STRIDE_TIME) - start
    return Journeys(
        first_row=firsts,
        person=tracks.person[firsts.astype(int)],
        begins=np.maximum(begins, grid.start),
        duration=np.where(is_whole, ends - begins, np.nan),
        start=start,
        end=end,
        first_speed=np.linalg.norm(first_step, axis=0) / np.clip(ends - begins, 1e-9, STRIDE_TIME),
        last_step=end - position_after(tracks, lasts[model], -STRIDE_TIME),
        is_present=begins <= grid.start + 1e-9 * grid.duration,
    )


def links_of(mesh: Mesh, toll: float = 0.0) -> Links:
    """A door counts as longer by the toll. So does a chink, or it would trap a piece's people."""
    area = mesh.holding(min(mesh.spacing) / 2)
    opening = mesh.width * mesh.distance / area[mesh.tail]  # it is 1 in a whole cell
    distance = mesh.distance / np.sqrt(np.minimum(opening / _CHINK, 1))
    distance += toll * (mesh.door != NO_DOOR)
    return Links(mesh.first_link, mesh.head, mesh.opposite, mesh.width, distance, mesh.door)


def heap_for(mesh: Mesh) -> Heap:
    return Heap(np.zeros(mesh.size, int), np.zeros(mesh.size, int))


def distances_to(mesh: Mesh, pieces: Indices, links: Links) -> Array:
    """Each piece is so far from the nearest of those, on foot."""
    known = np.full(mesh.size, np.inf)
    known[pieces] = 0
    distances = np.empty(mesh.size)
    march(links, heap_for(mesh), np.ones(mesh.size), known, distances)
    return distances


def _merged(gains: Array, counts: Indices, tolerance: float) -> Indices:
    """Each place joins the first exit with whose places its mutual gains are within tolerance."""
    exit_of = np.full(len(counts), -1)
    is_apart = np.maximum(gains, gains.T) > tolerance
    for place in np.argsort(-counts, kind="stable"):
        barred = exit_of[is_apart[place]]
        exit_of[place] = np.setdiff1d(np.arange(len(counts)), barred)[0]
    return exit_of


def exits_of(mesh: Mesh, journeys: Journeys, free_speed: float) -> Indices:
    """Journeys get the same number if their ends can stand in for each other.

    That holds for two places where journeys end, if the people of neither would have saved a stride
    by going to the other. A saving in distance is none if the queue at a door took it back.
    """
    starts, ends = mesh.piece_at(journeys.start), mesh.piece_at(journeys.end)
    side = max(STRIDE, np.sqrt(mesh.area.sum()) / _MOST_PLACES)
    keys = np.vstack([journeys.end // side, mesh.room[ends]])
    _, place, counts = np.unique(keys, axis=1, return_inverse=True, return_counts=True)
    places = range(len(counts))

    def distances_with(toll: float) -> Array:
        """They run from each journey's start to each place, and are finite even with no way."""
        links = links_of(mesh, toll)
        found = [distances_to(mesh, ends[place == one], links)[starts] for one in places]
        return np.minimum(np.column_stack(found), _NO_WAY)

    distances = distances_with(_TOLL)
    own = distances[np.arange(len(place)), place]
    savings = pd.DataFrame((own[:, None] - distances).clip(0)).groupby(place).mean().to_numpy()
    walked = distances_with(0)[np.arange(len(place)), place]
    is_behind_door = own > walked + STRIDE
    delay = pd.Series(journeys.duration * free_speed - walked).where(is_behind_door)
    usual = delay.groupby(place).median().where(counts >= _SPELL).to_numpy()
    taken_back = np.nan_to_num(usual - usual[:, None]).clip(0)
    return _merged(savings - taken_back, counts, STRIDE)[place]


def with_few_exits(journeys: Journeys, exit_of: Indices) -> tuple[Journeys, Indices]:
    """Only the busiest exits are kept, and other journeys take the nearest end of one of those."""
    busiest = np.argsort(-np.bincount(exit_of), kind="stable")[:_MOST_EXITS]
    kept = np.flatnonzero(np.isin(exit_of, busiest))
    model = np.arange(len(exit_of))
    others = np.setdiff1d(model, kept)
    model[others] = kept[spatial.KDTree(journeys.end.T[kept]).query(journeys.end.T[others])[1]]
    return journeys.ending_like(model), exit_of[model]


def _handicaps(mesh: Mesh, ends: Indices) -> Array:
    """A piece where only the odd track ends counts as farther, or it would draw the whole crowd."""
    places = spatial.KDTree(mesh.centre[ends])
    company = places.query_ball_point(mesh.centre[ends], STRIDE / 2, return_length=True)
    handicaps = np.zeros(mesh.size)
    handicaps[ends[company < _RARE * np.median(company)]] = 2 * STRIDE
    return handicaps


def exit_distances(mesh: Mesh, journeys: Journeys, exit_of: Indices) -> Array:
    """An exit takes people in where this array (exit, piece) is finite, with so far left to go.

    The view ends where the journeys do. A crowd that comes wider than the observed one may leave
    it two strides to either side, since it would not gather again on the observed spots.
    """
    ends = mesh.piece_at(journeys.end)
    distances = np.full((exit_of.max(initial=-1) + 1, mesh.size), np.inf)
    for number, row in enumerate(distances):
        is_own = exit_of == number
        around, nearest = mesh.near(ends[is_own], 2 * STRIDE)
        offset = mesh.centre[around] - mesh.centre[nearest]
        # One person's last step may point anywhere, so those who ended nearby have a say too.
        company = spatial.KDTree(journeys.end[::-1, is_own].T).query_ball_point(
            mesh.centre[nearest], 2 * STRIDE + max(mesh.spacing)
        )
        steps = journeys.last_step[::-1, is_own].T
        onward = np.array([steps[others].sum(axis=0) for others in company])
        direction = onward / np.linalg.norm(onward, axis=1, keepdims=True).clip(1e-12)
        is_beyond = np.vecdot(offset, direction) > -max(mesh.spacing) / 2
        to_go = np.linalg.norm(offset, axis=1) + _handicaps(mesh, ends[is_own])[nearest]
        row[around[is_beyond]] = to_go[is_beyond]
    return distances


def redirected(
    mesh: Mesh, journeys: Journeys, exit_of: Indices, is_end_gone: Mask
) -> tuple[Journeys, Mask]:
    """Who cannot reach their own end takes the nearest one of the same exit that they can reach.

    The mask says who has one.
    """
    part = mesh.parts()
    start_part = part[mesh.piece_at(journeys.start)]
    end_part = np.where(is_end_gone, -1, part[mesh.piece_at(journeys.end)])
    model = np.arange(len(exit_of))
    for own in np.flatnonzero(start_part != end_part):
        others = np.flatnonzero((exit_of == exit_of[own]) & (end_part == start_part[own]))
        if len(others):
            apart = np.linalg.norm(journeys.end[:, others].T - journeys.end[:, own], axis=1)
            model[own] = others[apart.argmin()]
    return journeys.ending_like(model), start_part == end_part[model]


def entrances_of(mesh: Mesh, journeys: Journeys, exit_of: Indices) -> Indices:
    """Journeys to one exit share an entrance if a chain of strides in a room joins their starts."""
    starts = mesh.piece_at(journeys.start)
    keys = np.column_stack([starts, exit_of, journeys.is_present, mesh.room[starts]])
    spots, spot = np.unique(keys, axis=0, return_inverse=True)
    points = np.column_stack([mesh.centre[spots[:, 0]], 2 * STRIDE * spots[:, 1:]])
    pairs = spatial.KDTree(points).query_pairs(STRIDE, output_type="ndarray").astype("i4")
    graph = sparse.csr_array((np.ones(len(pairs)), pairs.T), (len(spots), len(spots)))
    return csgraph.connected_components(graph, directed=False)[1][spot].astype(int)


def gates_of(journeys: Journeys, entrance: Indices) -> Indices:
    """Who walks in freely keeps near their start. Who shuffles in may use the whole entrance."""
    is_free = journeys.first_speed > STRIDE / STRIDE_TIME / 2
    spot = np.where(is_free, journeys.start // (2 * STRIDE), np.inf)
    return np.unique(np.vstack([entrance, spot]), axis=1, return_inverse=True)[1]


def arrivals_of(journeys: Journeys, entrance: Indices, critical_speed: float) -> Array:
    """People who came into view inside a queue were already waiting when its first one came."""
    table = pd.DataFrame({"at": entrance, "time": journeys.begins, "speed": journeys.first_speed})
    table = table.sort_values(["at", "time"], kind="stable")
    speeds = table.groupby("at")["speed"].rolling(_SPELL, center=True, min_periods=1).median()
    is_slow = speeds.to_numpy() < critical_speed
    follows = table.groupby("at")["time"].diff().to_numpy() < _LULL
    spell = np.cumsum(~(is_slow & np.roll(is_slow, 1) & follows))
    return table.groupby(spell)["time"].transform("min").sort_index().to_numpy()
