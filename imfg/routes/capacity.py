"""A door shows its capacity only while people wait for it."""

from dataclasses import dataclass

import numpy as np

from imfg.grid import Array, Mask
from imfg.routes.journeys import STRIDE
from imfg.routes.trips import between_rows
from imfg.tracks import Tracks

# In people a second and metre, the SFPE handbook has 1.3 and the Dutch guidelines 2.25. The prior
# is log-normal, and has both within one and a half standard deviations.
USUAL_CAPACITY, USUAL_SPREAD = 1.7, 0.2
# One crowd's flow for each metre differs by about this share from one run and width to the next.
_BETWEEN_RUNS = 0.1
_APPROACH = 2 * STRIDE  # a delay within this distance of a door is put down to the door
_FEWEST_WAITING = 3  # for a door of one metre or less; wider ones need more, in proportion
_FEWEST_PASSAGES = 10
_LEAST_CAPACITY = USUAL_CAPACITY / 3  # people who pass more slowly were not waiting for the door


@dataclass(frozen=True)
class DoorQueue:
    """People waited for a door that runs between these ends (end, x and y)."""

    ends: Array
    times: Array  # at which somebody passed while others waited
    headways: Array  # from each of those times to the next passage
    came_from: Array  # (x and y): a point just before the door

    @property
    def width(self) -> float:
        return float(np.linalg.norm(self.ends[1] - self.ends[0]))

    @property
    def capacity(self) -> float:
        return float(1 / (self.headways.mean() * self.width))

    @property
    def spread(self) -> float:
        """This is one standard deviation of another run's capacity, as a share of it."""
        counting = self.headways.std() / self.headways.mean() / np.sqrt(len(self.headways))
        return float(np.hypot(counting, _BETWEEN_RUNS))

    def point_behind(self, depth: float) -> Array:
        middle = self.ends.mean(axis=0)
        return middle + depth * (middle - self.came_from) / np.linalg.norm(middle - self.came_from)

    def is_in_front(self, points: Array) -> Mask:
        """These points (point, x and y) lie in the approach, straight before the door."""
        middle = self.ends.mean(axis=0)
        depth = (points - middle) @ (self.point_behind(-1.0) - middle)
        aside = abs((points - middle) @ (self.ends[1] - self.ends[0])) / self.width
        return (depth > 0) & (depth < _APPROACH) & (aside < max(self.width, STRIDE) / 2)


def queue_at(ends: Array, tracks: Tracks, free_speed: float) -> DoorQueue | None:
    """Somebody waits from when they could have reached the door until they pass it."""
    width = float(np.linalg.norm(ends[1] - ends[0]))
    tangent = (ends[1] - ends[0]) / width
    normal = np.array([-tangent[1], tangent[0]])
    middle = ends.mean(axis=0)
    along, across = np.array([tangent, normal]) @ (tracks.position[::-1] - middle[:, None])
    rows = np.flatnonzero(tracks.is_joined & ((across[:-1] < 0) != (across[1:] < 0)))
    crossings = rows + across[rows] / (across[rows] - across[rows + 1])
    crossings = crossings[abs(between_rows(along, crossings)) < width / 2]
    if len(crossings) < _FEWEST_PASSAGES:
        return None
    # Who sways to and fro in the door has passed it once.
    track = np.cumsum(tracks.is_first) - 1
    passing, first = np.unique(track[crossings.astype(int)], return_index=True)
    crossings = crossings[first]
    passed = between_rows(tracks.time, crossings)

    distance = np.hypot(np.maximum(abs(along) - width / 2, 0), across)
    is_near = distance < _APPROACH
    earliest = np.full(track[-1] + 1, np.inf)
    np.minimum.at(earliest, track[is_near], (tracks.time + distance / free_speed)[is_near])
    due = np.sort(np.minimum(earliest[passing], passed))
    passed = np.sort(passed)
    waiting = np.searchsorted(due, passed, "right") - np.arange(1, len(passed) + 1)
    busy = np.flatnonzero(waiting >= _FEWEST_WAITING * max(width, 1))
    if len(busy) < _FEWEST_PASSAGES:
        return None
    side = np.sign(np.median(np.sign(across[crossings.astype(int)]))) or 1.0
    came_from = middle + side * 1e-3 * normal
    queue = DoorQueue(ends, passed[busy], passed[busy + 1] - passed[busy], came_from)
    return queue if queue.capacity >= _LEAST_CAPACITY else None
