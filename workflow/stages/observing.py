"""What a case observes of its game's equilibrium."""

from collections.abc import Collection
from typing import Any

import numpy as np
import xarray as xr

from imfg.api.noise import add_noise
from imfg.io.dataset import read_grid
from imfg.io.tidy import density_at_faces


def _seen(crowd: xr.Dataset, observed: Collection[str]) -> xr.Dataset:
    grid = read_grid(crowd)
    seen = crowd.copy()
    if "velocity" in observed:
        for axis, name in enumerate(grid.axis_names, 2):  # after the observation's and time's
            density = density_at_faces(crowd, grid, axis)
            divisor = np.where(density > 0, density, np.inf)
            seen[f"velocity_{name}"] = crowd[f"flux_{name}"] / divisor
    if "initial_value" in observed:
        seen["initial_value"] = crowd["value_function"].isel(t_node=0, drop=True)
    if "flux" not in observed:
        seen = seen.drop_vars([f"flux_{name}" for name in grid.axis_names])
    if "density" not in observed:
        seen = seen.drop_vars("density")
    return seen


def observation_of(
    crowd: xr.Dataset, observed: Collection[str] = ("density", "flux"), **noise: Any
) -> xr.Dataset:
    """Returns the observation, with the truth still in it. `noise` goes to `add_noise`."""
    # Where no density is measured, the start is part of the game's statement.
    noise["on_initial"] = noise.get("on_initial", False) and "density" in observed
    noisy = add_noise(_seen(crowd, observed), **noise)
    if noise["level"] and "density" in observed and np.isinf(crowd.attrs["terminal_weight"]):
        return noisy.drop_vars("target_density")  # it would be the last snapshot without its noise
    return noisy
