"""The tracks of a closed crowd, as channels.

Each person starts at a place drawn from the initial density, and then moves with the equilibrium's
velocity. So the starts are Poisson counts, and a step from x₀ to x₁ in the time τ reads

    (x₁ − x₀) / τ = v(middle of the step) + noise.

The steps in each cell and time step are averaged, so the cost does not grow with the crowd. The
noise of such a mean has a part that falls with the number of people, and a part that they share.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import interpolate, linalg, sparse, special

from imfg.errors import InputError
from imfg.grid import Grid
from imfg.inverse.likelihood.sensor import Channel, at_faces, for_all
from imfg.inverse.problem import InverseProblem
from imfg.resampling import interpolation
from imfg.stencils import Matrix
from imfg.support.settings import Settings
from imfg.tracks import Tracks, pooled

_FEWEST_COMPARED, _MOST_COMPARED = 5, 1000  # people: enough for a plane, and few for a dense solve
_THIN = 1e-6  # of the mean density; it only keeps an empty cell from dividing by zero
# Past this share, of the crowd that enters or leaves or of a move that neighbours do not share,
# where people were later tells more than how they moved.
_OPEN = 0.1


def _strides(tracks: Tracks, grid: Grid) -> Tracks:
    """Return the tracks with one row for each time node, which is the mean of the rows near it."""
    node = np.round((tracks.time - grid.start) / grid.dt - 1e-6)
    firsts = np.flatnonzero(tracks.is_first | np.append(True, np.diff(node) != 0))
    counts = np.diff(firsts, append=len(node))
    time = np.add.reduceat(tracks.time, firsts) / counts
    position = np.add.reduceat(tracks.position, firsts, -1) / counts
    return Tracks(tracks.person[firsts], time, position, ~tracks.is_first[firsts[1:]])


def _scatter(tracks: Tracks, grid: Grid) -> float:
    """Return how far people's moves differ from their neighbours', against the size of a move.

    Every second person's moves are interpolated to where the others are, and the median miss is
    taken. A move lasts a quarter of the period, so that jitter hardly counts.
    """
    quarters = replace(grid, steps=4)
    one_in = math.ceil(tracks.people / _MOST_COMPARED)
    strides = _strides(tracks.where(tracks.person % one_in == 0), quarters)
    rows = np.flatnonzero(strides.is_joined)
    places = (strides.position[:, rows] / max(grid.size)).T
    moves = (np.diff(strides.position) / np.diff(strides.time))[:, rows].T
    nodes = np.round((strides.time[rows] - grid.start) / quarters.dt)
    is_known = strides.person[rows] // one_in % 2 == 0
    misses: list[float] = []
    for node in np.unique(nodes):
        known = (nodes == node) & is_known
        asked = (nodes == node) & ~is_known
        if len(np.unique(places[known], axis=0)) >= _FEWEST_COMPARED:
            # People in single file span no plane, so only the directions that they span are kept.
            along = places @ linalg.orth((places[known] - places[known].mean(0)).T, 1e-6)
            spline = interpolate.RBFInterpolator(along[known], moves[known], None, 1e-6, degree=1)
            misses += list(np.linalg.norm(spline(along[asked]) - moves[asked], axis=1))
    speed = math.sqrt(np.mean(np.vecdot(moves, moves))) if misses else 0.0
    return float(np.median(misses)) / speed if speed else math.inf


def _objection(problem: InverseProblem) -> str | None:
    """Return why the tracks cannot be fitted, if they cannot."""
    grid = problem.grid
    if problem.tracks is None:
        return "the observation holds no tracks"
    for unknown in problem.unknowns:
        # A prior on the cost of ending would shrink the metric, and all other costs with it.
        if not unknown.gauge:
            return f"the {unknown.name} is sought"
    for game, tracks in zip(problem.games, problem.tracks, strict=True):
        arrived = 0.0 if game.source is None else abs(np.cumsum(game.source, 0)).sum() / grid.steps
        if grid.dt * arrived >= _OPEN * game.initial.sum():
            return "people enter or leave"
        if tracks.time.min() > grid.start + grid.dt / 2:
            return "no track reaches back to the start"
        if game.diffusion:
            return "the game has diffusion"
    return None


def why_counts(problem: InverseProblem, settings: Settings) -> str | None:
    """Return the reason to fit the counts and not the tracks, if there is one."""
    objection = _objection(problem)
    if settings["likelihood"] == "tracks" and objection:
        raise InputError(f"likelihood: the tracks cannot be fitted, since {objection}")
    if settings["likelihood"] != "auto":
        return "they were asked for" if settings["likelihood"] == "grid" else None
    if not objection and max(_scatter(one, problem.grid) for one in problem.tracks or ()) > _OPEN:
        return "people's moves differ from their neighbours' by more than the game allows"
    return objection


def jitter(problem: InverseProblem) -> float:
    """Return the deviation of a position, from third differences along evenly timed tracks."""
    tracks = pooled(problem.tracks or ())
    joined = tracks.is_joined
    is_run = joined[:-2] & joined[1:-1] & joined[2:]
    thirds = np.diff(tracks.position, 3)[:, is_run] / math.sqrt(math.comb(6, 3))
    return float(np.median(abs(thirds)) / special.ndtri(0.75)) if thirds.size else math.nan


class _Steps:
    """One crowd's strides last about a time step each, and are averaged in each cell and step."""

    def __init__(self, tracks: Tracks, grid: Grid) -> None:
        strides = _strides(tracks, grid)
        rows = np.flatnonzero(strides.is_joined)
        points = np.vstack([strides.time, strides.position])
        spans, *moves = np.diff(points)[:, rows]
        self._grid = grid
        self._middles = (points[:, rows] + points[:, rows + 1]) / 2
        lower, sizes = np.array([(grid.start, *grid.lower), (grid.dt, *grid.spacing)])[..., None]
        places: Any = ((self._middles - lower) // sizes).astype(int)
        bins = np.ravel_multi_index(places, grid.shapes[0], mode="clip")
        people = np.bincount(bins, minlength=grid.centre_count)
        entries = 1 / people[bins], (bins, np.arange(len(bins)))
        self._averaging = sparse.csr_array(entries, (grid.centre_count, len(bins)))
        means = np.where(people > 0, (np.array(moves) / spans) @ self._averaging.T, np.nan)
        self.velocity = means.reshape(-1, *grid.shapes[0])
        self.people = people.reshape(grid.shapes[0])

    def mixer(self, axis: int) -> Matrix:
        """Return the matrix from a velocity on the faces across this axis to the steps' means."""
        grid = self._grid
        axes = [grid.coordinates()[name] for name in ("t_mid", *grid.axis_names)]
        axes[axis + 1] = grid.lower[axis] + grid.spacing[axis] * np.arange(grid.cells[axis] + 1)
        means = self._averaging @ interpolation(axes, self._middles.T)
        # Each face's number, and 0 on the outer walls, where nobody crosses.
        count = math.prod(grid.shapes[axis + 1])
        inner = np.arange(1.0, count + 1).reshape(grid.shapes[axis + 1])
        numbers = grid.with_outer_faces(inner, axis).astype(int)
        return means @ sparse.eye_array(count + 1, count, k=-1, format="csr")[numbers.ravel()]


def _start_channel(problem: InverseProblem) -> Channel:
    grid = problem.grid
    counts = np.zeros((len(problem.games), 1, *grid.cells))
    for count, tracks in zip(counts, problem.tracks or (), strict=True):
        is_start = tracks.is_first & (tracks.time <= grid.start + grid.dt / 2)
        np.add.at(count[0], tuple(index[is_start] for index in tracks.cells(grid)), 1)
    counts[..., grid.is_wall] = np.nan
    exposure = np.array(
        [np.nansum(c) / g.initial.sum() for c, g in zip(counts, problem.games, strict=True)]
    )
    exposure = exposure.reshape(-1, *[1] * (counts.ndim - 1))
    matrix = for_all(problem, sparse.eye_array(grid.is_wall.size))
    return Channel("start", counts / exposure, matrix, exposure=exposure)


def track_channels(problem: InverseProblem) -> list[Channel]:
    """Return a channel for the starts, and one for the velocity along each axis."""
    grid = problem.grid
    crowds = [_Steps(tracks, grid) for tracks in problem.tracks or ()]
    people = np.array([steps.people for steps in crowds], float)
    floor = _THIN * problem.games[0].mean_density
    channels = [_start_channel(problem)]
    for axis, name in enumerate(grid.axis_names):
        flux, density = at_faces(problem, axis + 1, grid.coordinates()["t_mid"])
        mixer = sparse.block_diag([steps.mixer(axis) for steps in crowds], "csr")
        observed = np.array([steps.velocity[axis] for steps in crowds])
        channels.append(
            Channel(f"velocity_{name}", observed, flux, density, mixer, floor, people=people)
        )
    return channels
