"""Completing an observation that lacks parts of its game, as real data do."""

import numpy as np
import xarray as xr
from scipy import ndimage

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.io.dataset import read_number, read_values
from imfg.io.fields import read_fields
from imfg.io.games import has_end, terminal_weight
from imfg.model.parameter import Fields
from imfg.model.terms.entropy import ENTROPY_SHARE
from imfg.model.terms.fixed_end import PINNING
from imfg.model.terms.kinetic import METRIC

_LEAST_TARGET = 1e-3  # of the mean density

EXPLANATIONS = {
    "initial_density": "gaps in the initial density are filled from the nearest cell",
    "target_density": "where the crowd has to end is estimated with the field",
    "entropy_weight": "the entropy weight is estimated with the field",
    "unit": "nothing fixes the metric's scale, so the entropy weight is set to fix it",
}
WITH_TRACKS = EXPLANATIONS | {"target_density": "the cost of ending in each place is fitted too"}


def _filled(values: Array) -> Array:
    nearest = ndimage.distance_transform_edt(np.isnan(values), None, False, True)
    return values[tuple(nearest)]


def completed(
    data: xr.Dataset, grid: Grid, flows: list[Array], known: Fields
) -> tuple[xr.Dataset, tuple[str, ...]]:
    """Return the observation with a whole game, and the names of what had to be assumed.

    `known` has each sought field, with NaN wherever its value is not given.
    """
    data, assumed, dimensions = data.copy(), [], ("observation", *grid.axis_names)
    densities = np.where(grid.is_wall, np.nan, grid.split_all(flows)[0])
    if "density" in data and not all(np.nansum(density) > 0 for density in densities):
        raise InputError("density: has no positive mass in some observation")
    initials = read_values(data, "initial_density", dimensions, finite=False)
    initials[:, grid.is_wall] = 0
    if np.isnan(initials).any():
        if np.isnan(initials).all(axis=tuple(range(1, initials.ndim))).any():
            raise InputError("initial_density: is not observed anywhere")
        initials = np.array([_filled(initial) for initial in initials])
        assumed.append("initial_density")
    data["initial_density"] = dimensions, np.maximum(initials, 0)
    diagonal = (read_fields(data, [METRIC], grid) | known).get("metric", np.ones((1, 1)))[::2]
    is_metric_free = bool(np.isnan(diagonal).all())
    metric = 1.0 if is_metric_free else float(np.nanmean(diagonal))
    energy, is_ended = metric * grid.mean_speed(flows) ** 2, has_end(data)
    is_held = not is_ended or np.isinf(terminal_weight(data))
    if is_metric_free and "entropy_weight" in data.attrs:
        metric = read_number(data, "entropy_weight") / (ENTROPY_SHARE * energy) or 1.0
    elif is_metric_free and not is_held:
        energy = terminal_weight(data) / (3 * grid.duration) or energy
    if is_ended and is_held:  # noise may have made a fixed end negative
        data["target_density"] = data["target_density"].clip(0)
    if not is_ended:
        if np.isnan(densities[:, -1]).all(axis=tuple(range(1, initials.ndim))).any():
            raise InputError("density: is needed at the last time, since there is no target")
        least = _LEAST_TARGET * np.nanmean(densities)
        data["target_density"] = dimensions, np.maximum([_filled(d[-1]) for d in densities], least)
        data.attrs["terminal_weight"] = PINNING * metric * max(grid.size) ** 2 / grid.duration
        assumed.append("target_density")
    if "entropy_weight" not in data.attrs:
        data.attrs["entropy_weight"] = ENTROPY_SHARE * energy
        has_unit = "crowding_weight" in data.attrs or "kernel" in data
        is_scale_free = is_metric_free and is_held and not has_unit
        assumed.append("unit" if is_scale_free else "entropy_weight")
    return data, tuple(assumed)
