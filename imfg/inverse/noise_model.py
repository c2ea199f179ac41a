"""The noise in an observation, estimated from the data and from the misfit.

Its variance is a + b * density, with one pair for density and one for flux: a is additive noise,
and b that of counting people. Density that piles up at its lowest value is taken as clipped there.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage, special

from imfg.grid import Array, Grid, along
from imfg.inverse.problem import InverseProblem

_NORMAL = special.ndtri((np.arange(400) + 0.5) / 400)
_FEWEST_SAMPLES = 30
_LONGEST_CORRELATION = 4.0  # in cells or time steps


def white_noise(values: Array, axes: list[int], where: Array | None = None) -> float:
    """The deviation of what changes from each value to the next. Smooth signal cancels."""
    values = values if where is None else np.where(where, values, np.nan)
    for used, order in ((axes, 4 if len(axes) == 1 else 2), (axes[1:], 2), (axes[-1:], 1)):
        rough = values
        for axis in used:
            rough = np.diff(rough, order, axis) / math.sqrt(math.comb(2 * order, order))
        if used and np.isfinite(rough).sum() >= _FEWEST_SAMPLES:
            return float(np.nanmedian(abs(rough)) / special.ndtri(0.75))
    return math.nan


def _parts(problem: InverseProblem, flows: list[Array]) -> list[Array]:
    """Density and each flux, as (observation, t, *cells)."""
    return [np.array(part) for part in zip(*map(problem.grid.split, flows), strict=True)]


def density_noise(problem: InverseProblem) -> float:
    """Where there are people: elsewhere it may be clipped, or there is nothing to count."""
    density = _parts(problem, problem.observed)[0]
    axes, smooth = list(range(1, density.ndim)), density.copy()
    is_known = np.isfinite(density)
    for axis in axes[1:]:
        smooth = ndimage.uniform_filter1d(np.nan_to_num(smooth), 5, axis)
    estimate = white_noise(density, axes, smooth >= 0.5 * np.mean(smooth[is_known]))
    return white_noise(density, axes) if math.isnan(estimate) else estimate


def clipping_floor(problem: InverseProblem) -> float | None:
    """Counts of people pile up at zero too, but they keep the continuity equation."""
    density = _parts(problem, problem.observed)[0]
    floor = float(np.nanmin(density))
    return floor if np.sum(density == floor) >= 5 and not problem.is_conserved else None


@dataclass(frozen=True)
class Clipping:
    """The mean, slope and relative variance of max(density + noise, floor), by table."""

    densities: Array
    offsets: Array
    variances: Array

    @classmethod
    def of(cls, noise: Array, floor: float) -> "Clipping":
        densities = floor + np.linspace(-noise.max(), -noise.min(), 200)
        clipped = np.maximum(densities[:, None] + noise, floor)
        variances = np.maximum(clipped.var(axis=1) / noise.var(), 0.05)
        return cls(densities, clipped.mean(axis=1) - densities - noise.mean(), variances)

    def expected(self, density: Array) -> Array:
        return density + np.interp(density, self.densities, self.offsets)

    def slope(self, density: Array) -> Array:
        return 1 + np.interp(density, self.densities, np.gradient(self.offsets, self.densities))

    def variance(self, density: Array) -> Array:
        return np.interp(density, self.densities, self.variances)


def _local_density(grid: Grid, flow: Array) -> Array:
    """The density at each value of a flow."""
    density = grid.split(flow)[0]
    between = grid.interpolate(density, 0, density[0])
    faces = (grid.interpolate_adjoint(between, axis) for axis in range(1, density.ndim))
    return np.maximum(grid.join([density, *faces]), 0)


def _variance_law(squares: Array, density: Array) -> tuple[float, float]:
    """The likeliest a and b in a + b * density, from a few ratios between them."""
    scale = density.mean()

    def fitted(share: float) -> tuple[float, float, float]:
        shape = share + (1 - share) * density / scale
        level = float(np.mean(squares / shape)) or 1e-300
        # The plain law is preferred until another is clearly better.
        loss = math.log(level) + float(np.mean(np.log(shape))) + 0.02 * (share < 1)
        return loss, level * share, level * (1 - share) / scale

    return min(map(fitted, (1.0, 0.7, 0.3, 0.1, 0.03)))[1:]


def _correlation_volume(residual: Array) -> float:
    """How many neighbouring values count as one."""
    volume = 1.0
    for axis in range(1, residual.ndim):
        products = residual[along(axis, slice(-1))] * residual[along(axis, slice(1, None))]
        if np.isfinite(products).sum() >= _FEWEST_SAMPLES:
            neighbours = np.nanmean(products) / (np.nanmean(residual**2) or 1.0)
            neighbours = float(np.clip(neighbours - 2 / math.sqrt(products.size), 0, 0.99))
            volume *= min((1 + neighbours) / (1 - neighbours), _LONGEST_CORRELATION)
    return volume


class NoiseModel:
    """Fitted to the misfit of the predicted flows. All arrays are (observation, value of a flow)."""

    def __init__(self, problem: InverseProblem, predicted: Array, is_plain: bool) -> None:
        grid, observed = problem.grid, np.array(problem.observed)
        self._count = count = grid.centre_count
        self._observed, is_seen = np.nan_to_num(observed), np.isfinite(observed)
        self.clipping = None if is_plain else self._clipping(problem, predicted, observed)
        local = np.array([_local_density(grid, flow) for flow in predicted])
        residual, variance = self.residual(predicted), np.ones_like(predicted)
        if self.clipping:
            variance[:, :count] = self.clipping.variance(predicted[:, :count])
        self.deviations = []
        for group in [slice(None)] if is_plain else [slice(count), slice(count, None)]:
            seen = is_seen[:, group]
            if seen.any():
                squares = (residual**2 / variance)[:, group][seen]
                squares += (1e-8 * np.abs(predicted[:, group]).max()) ** 2
                a, b = _variance_law(squares, local[:, group][seen])
                a, b = (squares.mean(), 0.0) if is_plain or self.clipping else (a, b)
                variance[:, group] *= a + b * local[:, group]
                self.deviations.append(math.sqrt(squares.mean()))
        scaled = _parts(problem, list(np.where(is_seen, residual / np.sqrt(variance), np.nan)))
        volumes = [_correlation_volume(part) for part in scaled if np.isfinite(part).any()]
        self.correlation_volume = float(np.mean(volumes))
        self.weights = is_seen / (variance * self.correlation_volume)
        self.mean_weight = float(self.weights[is_seen].mean())

    def _clipping(self, problem: InverseProblem, predicted: Array, seen: Array) -> Clipping | None:
        floor, deviation = clipping_floor(problem), density_noise(problem)
        if floor is None or not deviation > 0:
            return None
        density = predicted[:, : self._count]
        residual = (seen[:, : self._count] - density)[density > floor + 3 * deviation]
        residual = residual[np.isfinite(residual)]
        # Once the misfit is mostly noise, it shows the noise's own distribution.
        if len(residual) > 2000 and residual.std() < 1.15 * deviation:
            noise = np.quantile([residual, -residual], (np.arange(400) + 0.5) / 400)
            return Clipping.of(noise, floor)
        return Clipping.of(deviation * _NORMAL, floor)

    def expected(self, density: Array) -> Array:
        return self.clipping.expected(density) if self.clipping else density

    def slope(self, density: Array) -> Array:
        return self.clipping.slope(density) if self.clipping else np.ones_like(density)

    def residual(self, predicted: Array) -> Array:
        residual = predicted - self._observed
        density = predicted[:, : self._count]
        residual[:, : self._count] += self.expected(density) - density
        return residual

    def slopes(self, predicted: Array) -> Array:
        slopes = np.ones_like(predicted)
        slopes[:, : self._count] = self.slope(predicted[:, : self._count])
        return slopes
