"""A Gaussian crowd in the obstacle b = k x² / 2 solves the continuous game exactly.

With the entropy weight γ and the diffusion ν, its mean and width obey μ'' = k μ and
s'' = k s − γ / s − ν² / s³, and its flux is ρ v with v = μ' + (x − μ) s' / s. It is the equilibrium
for the target ρ(1) exp(p / γ_T), where ∂p/∂x = v + ν ∂(log ρ)/∂x at time 1. The value function is
−p plus a function of time. A product of two such crowds solves the game in 2D.
"""

import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np
import xarray as xr
from scipy.integrate import quad, solve_ivp

from imfg.grid import Array, Grid

_WIDTHS_TO_A_WALL = 6  # The density there is 1e-8 of its peak, so the walls change nothing.


class _Axis:
    """The crowd's mean and width evolve along one axis."""

    def __init__(
        self, stiffness: float, entropy_weight: float, diffusion: float, start: Sequence[float]
    ) -> None:
        def slope(_: float, state: Array) -> list[float]:
            mean, speed, width, growth = state
            spreading = entropy_weight / width + diffusion**2 / width**3
            return [speed, stiffness * mean, growth, stiffness * width - spreading]

        self._stiffness = stiffness
        self._weight = entropy_weight
        self._diffusion = diffusion
        self._path = solve_ivp(slope, (0, 1), start, rtol=1e-12, atol=1e-14, dense_output=True).sol
        mean, _, width, _ = self._path(np.linspace(0, 1, 50))
        self.lower = float((mean - _WIDTHS_TO_A_WALL * width).min())
        self.size = float((mean + _WIDTHS_TO_A_WALL * width).max()) - self.lower

    def at(self, times: xr.DataArray, places: xr.DataArray) -> tuple[xr.DataArray, ...]:
        """This returns ρ, v and p."""
        mean, speed, width, growth = (times.copy(data=row) for row in self._path(times.values))
        offset = places - mean
        density = np.exp(-((offset / width) ** 2) / 2) / (width * np.sqrt(2 * np.pi))
        chosen = growth / width - self._diffusion / width**2
        velocity = speed + growth / width * offset
        potential = (speed + chosen * offset / 2) * offset
        return density, velocity, potential

    def _cost_at_mean(self, time: float) -> float:
        """The Hamilton-Jacobi equation gives this cost, −dφ/dt along the mean."""
        mean, speed, width, growth = self._path(time)
        crowding = -self._weight * np.log(width * np.sqrt(2 * np.pi))
        spreading = self._diffusion * (growth / width - self._diffusion / width**2)
        return float((speed**2 + self._stiffness * mean**2) / 2 + crowding - spreading)

    def value(self, times: xr.DataArray, places: xr.DataArray) -> xr.DataArray:
        ahead = times.copy(data=[quad(self._cost_at_mean, time, 1)[0] for time in times.values])
        return ahead - self.at(times, places)[2]


def gaussian_crowd(
    cells: Sequence[int],
    steps: int,
    starts: Sequence[Sequence[float]],
    stiffness: float = 2.0,
    entropy_weight: float = 0.05,
    diffusion: float = 0.0,
    has_value: bool = False,
) -> xr.Dataset:
    """The crowd is sampled on a grid, with γ_T = 1. Each axis starts with its μ, μ', s and s'."""
    axes = [_Axis(stiffness, entropy_weight, diffusion, start) for start in starts]
    grid = Grid(tuple(cells), steps, tuple(a.lower for a in axes), tuple(a.size for a in axes))
    weights = {"entropy_weight": entropy_weight, "terminal_weight": 1.0}
    data = xr.Dataset(coords=grid.coordinates(), attrs=weights)
    named = dict(zip(grid.axis_names, axes, strict=True))

    def density(times: xr.DataArray, face: str = "") -> xr.DataArray:
        places = {name: data[f"{name}_face" if name == face else name] for name in named}
        return reduce(operator.mul, [named[name].at(times, places[name])[0] for name in named])

    data["initial_density"] = density(xr.DataArray([0.0], dims="t")).isel(t=0)
    data["density"] = density(data["t"])
    potential = sum(axis.at(data["t"], data[name])[2] for name, axis in named.items())
    data["target_density"] = (data["density"] * np.exp(potential)).isel(t=-1, drop=True)
    data["obstacle"] = sum(stiffness * data[name] ** 2 / 2 for name in named)
    for name, axis in named.items():
        velocity = axis.at(data["t_mid"], data[f"{name}_face"])[1]
        data[f"flux_{name}"] = density(data["t_mid"], name) * velocity
    if has_value:  # The derivative of each ρ log ρ adds a constant.
        times = data.coords.assign(t_node=np.append(0, data["t"]))["t_node"]
        values = sum(axis.value(times, data[name]) for name, axis in named.items())
        data["value_function"] = values + 1 + entropy_weight * (1 - times)
    return data.assign_attrs(diffusion=diffusion) if diffusion else data
