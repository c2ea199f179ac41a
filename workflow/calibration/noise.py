"""A working instrument adds noise to a crowd, and leaves some values out."""

from collections.abc import Callable, Sequence

import numpy as np
import xarray as xr
from scipy import ndimage, signal

from imfg.grid import Array
from workflow.calibration.draws import Draw

FLUXES = ("flux_x", "flux_y")
_LAWS = ("normal", "uniform", "Laplace", "proportional", "clipped")
_FLUX_NOISE = 0.3  # of the density's noise; it is the typical speed in these games
_MARGIN = 12  # cells; the widest blur, of 3 cells, reaches four widths


def flows_of(crowd: xr.Dataset) -> list[str]:
    return [name for name in ("density", *FLUXES) if name in crowd]


def typical_density(crowd: xr.Dataset) -> float:
    """This is the density that the average person sees, ∫ρ² / ∫ρ."""
    return float((crowd["density"] ** 2).sum() / crowd["density"].sum())


def with_noise(
    crowd: xr.Dataset, level: float, sample: Callable[[tuple[int, ...]], Array]
) -> xr.Dataset:
    """Each flow gains a sample of unit variance, scaled to `level` times the typical density."""
    noisy = crowd.copy()
    size = level * typical_density(crowd)
    for name in flows_of(crowd):
        unit = size if name == "density" else _FLUX_NOISE * size
        noisy[name] = crowd[name].copy(data=crowd[name].values + unit * sample(crowd[name].shape))
    return noisy


def with_white_noise(draw: Draw, crowd: xr.Dataset, least: float, most: float) -> xr.Dataset:
    level = draw.between(least, most)
    draw.labels |= {"noise": "normal", "level": level}
    return with_noise(crowd, level, draw.random.standard_normal)


def with_independent_noise(draw: Draw, crowd: xr.Dataset, most: float = 0.2) -> xr.Dataset:
    """The noise follows one of five laws, and a quarter of the crowds get none."""
    law = draw.pick("noise", {"none": 1.7, **dict.fromkeys(_LAWS, 1)})
    level = draw.between(0.002, most)
    if law == "none":
        level = 0.0
    draw.labels["level"] = level
    if law == "uniform":
        return with_noise(crowd, level, lambda shape: draw.random.uniform(-1.7, 1.7, shape))
    if law == "Laplace":
        return with_noise(crowd, level, lambda shape: draw.random.laplace(0, 0.7, shape))
    if law == "proportional":
        noisy = crowd.copy()
        for name in flows_of(crowd):
            gains = 1 + level * draw.random.standard_normal(crowd[name].shape)
            noisy[name] = crowd[name].copy(data=gains * crowd[name].values)
        return noisy
    noisy = with_noise(crowd, level, draw.random.standard_normal)
    if law == "clipped":
        noisy["density"] = noisy["density"].clip(0.02 * float(crowd["density"].mean()))
    return noisy


def _with_shared_noise(
    draw: Draw, crowd: xr.Dataset, smoothed: Callable[[Array], Array]
) -> xr.Dataset:
    """The noise is smoothed white noise, and half of the crowds get a white floor as well.

    It is smoothed either within the frame, or over a wider scene of which the frame is a part.
    """
    floor = draw.between(0.1, 0.7)
    if draw.pick("white floor", {"with": 1, "without": 1}) == "without":
        floor = 0.0
    margin = _MARGIN if draw.happens(0.5) else 0
    level = draw.between(0.01, 0.12)
    draw.labels |= {"noise": "correlated", "level": level}

    def sample(shape: tuple[int, ...]) -> Array:
        crowds, *sides = shape
        scene = draw.random.standard_normal((crowds, *(side + 2 * margin for side in sides)))
        scene = smoothed(scene)
        frame = scene[:, *(slice(margin, margin + side) for side in sides)]
        return frame / np.sqrt(np.mean(scene**2)) + floor * draw.random.standard_normal(shape)

    return with_noise(crowd, level, sample)


def with_blurred_noise(draw: Draw, crowd: xr.Dataset, axes: Sequence[int]) -> xr.Dataset:
    """A Gaussian blurs the noise along some axes of (observation, t, y, x)."""
    width = draw.pick("width", dict.fromkeys((0.7, 1.0, 2.0, 3.0), 1))
    return _with_shared_noise(
        draw, crowd, lambda white: ndimage.gaussian_filter(white, width, axes=axes)
    )


def with_autoregressive_noise(draw: Draw, crowd: xr.Dataset) -> xr.Dataset:
    """Along each axis, a value of the noise keeps a random share of the one before it."""
    memories = draw.random.uniform(0.3, 0.85, 1 + draw.dimension)

    def smoothed(noise: Array) -> Array:
        for axis, memory in enumerate(memories, start=1):
            noise = signal.lfilter([1], [1, -memory], noise, axis)
        return noise

    return _with_shared_noise(draw, crowd, smoothed)


def with_flicker(draw: Draw, crowd: xr.Dataset) -> xr.Dataset:
    """Each frame of each flow has a gain of its own, on top of a little white noise."""
    noisy = with_white_noise(draw, crowd, 0.003, 0.03)
    flicker = draw.between(0.015, 0.08)
    for name in flows_of(noisy):
        gains = draw.random.normal(1, flicker, noisy[name].shape[:2])
        noisy[name] = noisy[name] * xr.DataArray(gains, dims=noisy[name].dims[:2])
    return noisy


def with_outliers(draw: Draw, crowd: xr.Dataset) -> xr.Dataset:
    """Up to a twentieth of the values are off by about as much as the density itself."""
    share = draw.between(0.005, 0.05)

    def spikes(shape: tuple[int, ...]) -> Array:
        return np.where(draw.random.random(shape) < share, draw.random.standard_normal(shape), 0)

    noisy = with_white_noise(draw, crowd, 0.003, 0.05)
    return with_noise(noisy, draw.between(0.3, 1.5), spikes)


def with_parts_missing(draw: Draw, crowd: xr.Dataset, odds: dict[str, float]) -> xr.Dataset:
    """The crowd lacks "nothing", its "flux", its "entropy weight", or some values ("gaps")."""
    missing = draw.pick("missing", odds)
    share = draw.random.uniform(0.1, 0.4)
    crowd = crowd.copy()
    if missing == "flux":
        return crowd.drop_vars(FLUXES, errors="ignore")
    if missing == "entropy weight":
        del crowd.attrs["entropy_weight"]
    if missing == "gaps":
        for name in flows_of(crowd):
            crowd[name] = crowd[name].where(draw.random.random(crowd[name].shape) > share)
    return crowd
