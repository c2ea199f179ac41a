"""Noise that is independent from value to value. The paper's is uniform."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from imfg.grid import Array

_NUMPY_ORDER = ("density", "flux_x", "flux_y", "initial_density")
_FURTHER = ("velocity_x", "velocity_y", "initial_value")
_MATLAB_ORDER = ("initial_density", "density", "flux_y", "flux_x")


class MatlabStream:
    """These are the numbers that MATLAB draws after `rng(seed)`, placed as the paper's authors do.

    Their arrays are filled column by column: y runs fastest and downwards, then x, and then t.
    """

    def __init__(self, seed: int) -> None:
        self.generator = np.random.RandomState(seed % 2**32)

    def fill(self, variable: xr.DataArray, draw: Callable[..., Array]) -> Array:
        if not {"y", "y_face"} & set(variable.dims):
            return draw(size=variable.shape)
        *others, rows, columns = variable.shape
        return np.flip(draw(size=(*others, columns, rows)).swapaxes(-1, -2), -2)


def add_noise(
    observation: xr.Dataset,
    level: float,
    seed: int,
    floor: float,
    on_initial: bool = False,
    law: str = "uniform",
    stream: str = "numpy",
    scale: str = "absolute",
) -> xr.Dataset:
    """This adds `level` times a draw from the law, and then floors the densities.

    Level 0 does neither.

    The laws are `uniform`, U[-0.5, 0.5]; `normal`, N(0, 1); and `equivalent-normal`, N(0, 1/12).
    With the scale `rms`, the level is a share of each variable's root mean square.
    """
    noisy = observation.copy()
    matlab = MatlabStream(seed) if stream == "matlab" else None
    if level == 0:
        return noisy
    generator = matlab.generator if matlab else np.random.default_rng(seed)
    laws: dict[str, Any] = {
        "uniform": partial(generator.uniform, -0.5, 0.5),
        "normal": generator.standard_normal,
        "equivalent-normal": partial(generator.normal, 0, 12**-0.5),
    }
    draw = laws[law]
    for name in (*(_MATLAB_ORDER if matlab else _NUMPY_ORDER), *_FURTHER):
        if name not in noisy:
            continue
        noise = matlab.fill(noisy[name], draw) if matlab else draw(size=noisy[name].shape)
        if name == "initial_density" and not on_initial:
            continue  # its draws are still taken, so that the later ones stay the same
        if matlab and name == "flux_y":
            noise = -noise  # theirs points down
        unit = np.sqrt(np.nanmean(noisy[name].values ** 2)) if scale == "rms" else 1.0
        values = noisy[name].values + level * unit * noise
        if name.endswith("density"):
            values = np.maximum(values, floor)
        noisy[name] = noisy[name].copy(data=values)
    return noisy


def matlab_start(observation: xr.Dataset, seed: int, after_noise: bool) -> Array:
    """The start is a U[0, 1] obstacle, from that stream's beginning or after the noise."""
    stream = MatlabStream(seed)
    if after_noise:
        stream.generator.random_sample(
            sum(observation[n].size for n in _MATLAB_ORDER if n in observation)
        )
    return stream.fill(observation["initial_density"][0], stream.generator.random_sample)
