"""In these random problems the game is right, and the instrument is noisy or broken."""

from collections.abc import Callable
from functools import partial

import numpy as np
import xarray as xr

from workflow.calibration import noise
from workflow.calibration.draws import Draw, Problem
from workflow.calibration.games import random_crowd

_UNKNOWNS = {"obstacle": 0.6, "metric": 0.2, "terminal_cost": 0.2}
_OMISSIONS = {"nothing": 0.7, "flux": 0.2, "gaps": 0.1}
_NOISES: dict[str, Callable[[Draw, xr.Dataset], xr.Dataset]] = {
    "blur in time": partial(noise.with_blurred_noise, axes=[1]),
    "blur in space": partial(noise.with_blurred_noise, axes=[2]),
    "blur in both": partial(noise.with_blurred_noise, axes=[1, 2]),
    "blur in 2D": partial(noise.with_blurred_noise, axes=[2, 3]),
    "autoregressive noise": noise.with_autoregressive_noise,
    "white noise": partial(noise.with_white_noise, least=0.01, most=0.12),
    "flicker": noise.with_flicker,
    "outliers": noise.with_outliers,
}


def noisy_problem(draw: Draw, kind: str) -> Problem:
    if kind == "blur in 2D":
        draw.labels["dimension"] = 2
        unknown = "obstacle"
    else:
        unknown = draw.pick("unknown", _UNKNOWNS)
    crowd = _NOISES[kind](draw, random_crowd(draw, unknown))
    return draw.problem(noise.with_parts_missing(draw, crowd, _OMISSIONS), unknown)


def _misreading(draw: Draw, crowd: xr.Dataset, kind: str) -> Callable[[xr.DataArray], xr.DataArray]:
    """This returns the map from a density to what the broken sensor reads."""
    typical = noise.typical_density(crowd)
    is_sound = crowd["x"] != draw.random.choice(crowd["x"])
    match kind:
        case "dead cell":
            return lambda density: density.where(is_sound, 0)
        case "hot cell":
            stuck_at = draw.between(1.2, 3) * float(crowd["density"].max())
            return lambda density: density.where(is_sound, stuck_at)
        case "background":
            background = draw.between(0.05, 0.4) * typical
            return lambda density: density + background
        case "clipping":
            ceiling = float(crowd["density"].quantile(draw.random.uniform(0.7, 0.95)))
            return lambda density: density.clip(max=ceiling)
    raise ValueError(f"no fault of a sensor is named {kind}")


def _with_growing_mass(draw: Draw, crowd: xr.Dataset) -> xr.Dataset:
    """The density and the flux grow or fade by up to 40% in the course of the game."""
    rate = draw.between(0.05, 0.35) * draw.random.choice([-1, 1], p=[0.25, 0.75])
    return crowd.assign(
        density=crowd["density"] * np.exp(rate * crowd["t"]),
        flux_x=crowd["flux_x"] * np.exp(rate * crowd["t_mid"]),
    )


def broken_sensor_problem(draw: Draw, kind: str) -> Problem:
    """In half of the problems the same sensor has also recorded the ends."""
    unknown = draw.pick("unknown", _UNKNOWNS)
    crowd = random_crowd(draw, unknown)
    if draw.happens(0.15):
        draw.labels |= {"noise": "none", "level": 0.0}
    else:
        crowd = noise.with_white_noise(draw, crowd, 0.003, 0.08)
    if kind == "growing mass":
        crowd = _with_growing_mass(draw, crowd)
    else:
        misread = _misreading(draw, crowd, kind)
        names = ["density"]
        if draw.pick("ends", {"exact": 1, "misread": 1}) == "misread":
            names.append("initial_density")
            if kind != "dead cell":  # A target of zero would forbid the cell.
                names.append("target_density")
        crowd = crowd.assign({name: misread(crowd[name]) for name in names})
    return draw.problem(noise.with_parts_missing(draw, crowd, _OMISSIONS), unknown)
