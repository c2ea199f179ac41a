"""The tracks tell how fast people walk at each density.

The curve is a smooth minimum of the free speed v₀ and the speed that the room ahead allows:

    v(ρ)⁻ᵖ = v₀⁻ᵖ + u(ρ)⁻ᵖ,    u(ρ) = w (ρ_jam / ρ − 1).

The flow ρ v then falls towards the jam with the slope w. With p = 1 and w = v₀ this is
Greenshields's straight line, and a large p gives Newell's triangle.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import shapely
from scipy import ndimage, optimize

from imfg.faces import Indices
from imfg.grid import Array
from imfg.routes.floor import Shape
from imfg.routes.journeys import STRIDE, STRIDE_TIME, position_after
from imfg.routes.trips import between_rows
from imfg.tracks import Tracks

# The prior of (v₀, w, ρ_jam, p) is log-normal. The first three means are those of Weidmann's curve.
# Handbooks put the jam anywhere from 3.8 to 10 people a m², and p lies between that curve's 2 and
# the triangle's ∞.
_PRIOR_MEAN = np.log([1.34, 0.475, 5.4, 4.0])
_PRIOR_SPREAD = np.array([0.2, 0.3, 0.3, 0.5])
# The scatter about the curve belongs to places and phases of a run, and does not average out over
# people. So a crowd of any size counts as this many independent samples.
_INDEPENDENT = 30
_LEAST_SCATTER = 0.01  # no density is measured better than this
_KERNEL = STRIDE / 2  # metres: the width over which a person's neighbours are counted
_PIXEL = 0.2  # metres: half a body's width, by which the floor in view exceeds the tracks
_MOST_PIXELS, _MOST_MOMENTS, _MOST_SAMPLES = 160, 200, 2000  # limits on the work; along a side
_REWEIGHTINGS = 8
_LEVELS = 129  # in the curve's table
_DRAWS = 400  # from the posterior, for the uncertainty of the table


@dataclass(frozen=True)
class Walking:
    """The speed is tabulated at even densities, from 0 to the jam."""

    density: Array
    speed: Array
    door_capacity: float  # people a second and metre of width

    @property
    def flow(self) -> Array:
        return self.density * self.speed

    @property
    def free_speed(self) -> float:
        return float(self.speed[0])

    @property
    def critical_density(self) -> float:
        """The flow is largest here. Any denser crowd is a queue."""
        return float(self.density[self.flow.argmax()])

    @property
    def critical_speed(self) -> float:
        return float(self.speed[self.flow.argmax()])


def speed_at(density: Array, logs: Array) -> Array:
    """`logs` has the logarithms of v₀, w, ρ_jam and p."""
    free, wave, jam, power = np.exp(logs)
    allowed = wave * np.maximum(jam / np.maximum(density, 1e-9) - 1, 1e-12)
    return np.exp(-np.logaddexp(-power * np.log(free), -power * np.log(allowed)) / power)


@dataclass(frozen=True)
class Curve:
    """The logarithms of v₀, w, ρ_jam and p have this normal posterior."""

    mean: Array
    covariance: Array

    def packed(self, factor: float) -> "Curve":
        """The jam is so many times as dense. A looser one must not cost flow that was seen."""
        return Curve(self.mean + np.log([1, max(1 / factor, 1), factor, 1]), self.covariance)

    def walking(self, door_capacity: float) -> Walking:
        density = np.linspace(0, np.exp(self.mean[2]), _LEVELS)
        return Walking(density, speed_at(density, self.mean).round(9), door_capacity)

    def deviation(self, density: Array) -> Array:
        draws = np.random.default_rng(0).multivariate_normal(self.mean, self.covariance, _DRAWS)
        return np.std([speed_at(density, logs) for logs in draws], axis=0)


def rows_at(tracks: Tracks, moment: float) -> Array:
    """Everyone who is in view at that moment is at this row, with a fraction."""
    before, after = tracks.time[:-1], tracks.time[1:]
    rows = np.flatnonzero(tracks.is_joined & (before <= moment) & (moment < after))
    return rows + (moment - before[rows]) / (after[rows] - before[rows])


def samples_of(tracks: Tracks, floor: Shape) -> Array:
    """The rows are the density around a person and that person's speed, at many moments.

    The density is a count of heads with Gaussian weights, over the floor that is in view.
    """
    pixel = max(_PIXEL, np.ptp(tracks.position, axis=1).max() / _MOST_PIXELS)
    lower = tracks.position.min(axis=1, keepdims=True) - 1.5 * pixel

    def pixels_of(position: Array) -> tuple[Indices, ...]:
        return tuple(((position - lower) // pixel).astype(int))

    def blurred(counts: Array) -> Array:
        return ndimage.gaussian_filter(counts, _KERNEL / pixel, mode="constant")

    is_walked = np.zeros(np.max(pixels_of(tracks.position), axis=1) + 2, bool)
    is_walked[pixels_of(tracks.position)] = True
    y, x = lower[..., None] + pixel * (np.indices(is_walked.shape) + 0.5)
    is_in_view = ndimage.maximum_filter(is_walked, 3) & shapely.contains_xy(floor, x, y)
    area = blurred(pixel**2 * (is_walked | is_in_view))

    rows, densities = [], []
    count = min(int(np.ptp(tracks.time) / STRIDE_TIME), _MOST_MOMENTS)
    for moment in np.linspace(tracks.time.min(), tracks.time.max(), count + 2):
        rows.append(rows_at(tracks, moment))
        places = pixels_of(between_rows(tracks.position, rows[-1]))
        heads = np.zeros(area.shape)
        np.add.at(heads, places, 1)
        densities.append(blurred(heads)[places] / np.maximum(area[places], pixel**2 / 100))
    row, density = np.concatenate(rows), np.concatenate(densities)
    way = position_after(tracks, row, STRIDE_TIME) - position_after(tracks, row, -STRIDE_TIME)
    speed = np.linalg.norm(way, axis=0) / (2 * STRIDE_TIME)
    track = (np.cumsum(tracks.is_first) - 1)[row.astype(int)]
    time = between_rows(tracks.time, row)
    margin = np.minimum(
        time - tracks.time[tracks.is_first][track], tracks.time[tracks.is_last][track] - time
    )
    return np.array([density, speed])[:, (margin >= STRIDE_TIME) & (speed > 0)]


def _distances(logs: Array, points: Array) -> Array:
    """Each point (log density, log speed) lies so far above the curve, at right angles to it."""
    _, wave, jam, _ = np.exp(logs)
    density = jam / (1 + np.geomspace(1e3, 1e-2, 64) / wave)
    curve = np.log([density, speed_at(density, logs)]).T
    sides = np.diff(curve, axis=0)
    middles = curve[:-1] + sides / 2
    nearest = (np.sum(middles**2, axis=1) - 2 * points @ middles.T).argmin(axis=1)
    offset, side = points - middles[nearest], sides[nearest]
    return (side[:, 0] * offset[:, 1] - side[:, 1] * offset[:, 0]) / np.linalg.norm(side, axis=1)


def fitted_curve(crowds: Sequence[Tracks], floor: Shape) -> Curve:
    """The curve has the least absolute distance from the samples, in the plane of the logarithms.

    On an open floor the density is given and people choose their speed. In a queue the door gives
    the speed and people choose their spacing. A distance at right angles suits both. Each sample
    weighs as much as the way that was made in it, since those who merely stand about tell nothing
    of how fast one can walk.
    """
    samples = np.hstack([samples_of(tracks, floor) for tracks in crowds])
    if not samples.size:
        return Curve(_PRIOR_MEAN, np.diag(_PRIOR_SPREAD**2))
    density, speed = samples[:, :: 1 + samples.shape[1] // _MOST_SAMPLES]
    points = np.log([density, speed]).T
    weights = min(_INDEPENDENT, sum(one.people for one in crowds)) * speed / speed.sum()

    def residuals(logs: Array, factors: Array) -> Array:
        return np.append(factors * _distances(logs, points), (logs - _PRIOR_MEAN) / _PRIOR_SPREAD)

    logs = _PRIOR_MEAN
    for _ in range(_REWEIGHTINGS):
        distances = _distances(logs, points)
        scatter = max(np.average(abs(distances), weights=weights), _LEAST_SCATTER)
        factors = np.sqrt(weights / (scatter * np.hypot(distances, scatter / 4)))
        logs = optimize.least_squares(residuals, logs, args=(factors,), ftol=1e-3).x
    # The information of Laplace's distribution is 1 / scatter² for each sample.
    slopes = optimize.approx_fprime(logs, residuals, 1e-6, np.sqrt(weights) / scatter)
    return Curve(logs, np.linalg.inv(slopes.T @ slopes))
