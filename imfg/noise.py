"""The paper's noise: uniform, and independent from value to value."""

import numpy as np
import xarray as xr


def add_noise(
    observation: xr.Dataset, level: float, seed: int, floor: float, on_initial: bool = False
) -> xr.Dataset:
    """Adds level * U[-0.5, 0.5], then floors the densities. Level 0 changes nothing."""
    noisy = observation.copy()
    if level == 0:
        return noisy
    generator = np.random.default_rng(seed)
    for name in ["density", "flux_x", "flux_y", *(["initial_density"] if on_initial else [])]:
        if name in noisy:
            values = noisy[name].values + level * generator.uniform(-0.5, 0.5, noisy[name].shape)
            values = np.maximum(values, floor) if name.endswith("density") else values
            noisy[name] = noisy[name].copy(data=values)
    return noisy
