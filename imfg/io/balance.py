"""How well gridded data keep their mass and the continuity equation, and why not."""

from functools import cached_property

import numpy as np
import xarray as xr

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.io.observation import Observation

_BALANCED = 1e-4  # of the density's rate of change
_EXPLAINED = 0.3  # a cause is named if it leaves less than this share of the imbalance
_SAME_FACTOR = 0.05  # averaging a flux to the faces changes it by about this share


def _size(values: Array) -> float:
    """This is the norm of the values that are not NaN."""
    is_missing = np.isnan(values)
    return float(np.linalg.norm(values[~is_missing] if is_missing.any() else values))


class Balance:
    """These are the terms of ∂ρ/∂t − source + div m = 0, as (observation, t, *cells)."""

    def __init__(self, seen: Observation) -> None:
        self.grid = grid = seen.grid
        self.parts = grid.split_all(seen.flows)
        self.initial = seen.initial
        self.start = seen.start
        self.source = np.zeros_like(self.parts[0]) if seen.source is None else seen.source
        change = np.diff(self.parts[0], axis=1, prepend=self.start[:, None])
        self.rate = change / grid.dt - self.source
        self.spreads = _spreads(grid, self.parts[1:])
        self.residual = self.rate + sum(self.spreads)

    @cached_property
    def share(self) -> float:
        """It is the residual over the largest term, or NaN if no equation has all its terms."""
        is_known = np.isfinite(self.residual)
        terms = max(_size(term[is_known]) for term in (self.rate, self.source, *self.spreads))
        return _size(self.residual) / (terms or 1.0) if is_known.any() else np.nan

    def initial_factor(self) -> float | None:
        """The flow starts from this multiple of the initial density, if it is plainly not 1."""
        first = self.grid.dt * self.residual[:, 0]
        initial = np.where(np.isnan(first), np.nan, self.initial)
        extra = float(np.nansum(first * initial) / (np.nansum(initial**2) or 1))
        is_clear = _size(first - extra * self.initial) < 0.01 * _size(first)
        is_alone = _size(self.residual[:, 1:]) < 0.05 * _size(self.residual[:, 0])
        return 1 + extra if is_clear and is_alone and abs(extra) > 1e-3 and extra > -1 else None

    def _wrong_factors(self) -> str | None:
        is_known = np.isfinite(self.residual)
        rate = self.rate[is_known]
        columns = np.transpose([spread[is_known] for spread in self.spreads])
        factors = np.linalg.lstsq(columns, -rate)[0]
        # Noise in the flux is also "explained" by a factor near zero, but that leaves the rate.
        if _size(rate + columns @ factors) >= _EXPLAINED * min(_size(self.residual), _size(rate)):
            return None
        is_near_one = abs(factors - 1) <= _SAME_FACTOR
        fixes = []
        for axis, factor, is_right in zip(self.grid.axis_names, factors, is_near_one, strict=True):
            if abs(factor + 1) < _SAME_FACTOR:
                fixes.append(f"flux_{axis} has the wrong sign")
            elif not is_right or is_near_one.all():
                fixes.append(f"flux_{axis} needs a constant factor of {factor:.3g}")
        return " and ".join(fixes)

    def _swapped_axes(self) -> str | None:
        grid = self.grid
        if grid.dimension == 1:
            return None
        along_y, along_x = self.parts[1:]
        exchanged = [
            np.array([grid.interpolate_adjoint(grid.interpolate(one, 2), 1) for one in along_x]),
            np.array([grid.interpolate_adjoint(grid.interpolate(one, 1), 2) for one in along_y]),
        ]
        guesses = [exchanged]
        if grid.cells[0] == grid.cells[1]:
            guesses.append([along_x.swapaxes(2, 3), along_y.swapaxes(2, 3)])
        left = min(_size(self.rate + sum(_spreads(grid, guess))) for guess in guesses)
        # Moving a flux to the other faces blurs it, so more may be left. That removes much of its
        # noise too, but then leaves the rate.
        is_explained = left < 2 * _EXPLAINED * min(_size(self.residual), _size(self.rate))
        return "the x and y axes are swapped between density and flux" if is_explained else None

    def slip(self) -> str | None:
        """This names a mistake in the data that would explain their imbalance, if there is one."""
        return (self._wrong_factors() or self._swapped_axes()) if self.share > _BALANCED else None

    @property
    def unevenness(self) -> float:
        """This is the spread of the total mass over time, as a share of it."""
        densities = np.ma.masked_invalid(np.hstack([self.start[:, None], self.parts[0]]))
        masses = densities.reshape(*densities.shape[:2], -1).mean(axis=2)
        if not masses.any():
            return 0.0
        return float(masses.std(axis=1).mean() / (abs(masses.mean()) or 1.0))


def _spreads(grid: Grid, fluxes: list[Array]) -> list[Array]:
    return [np.array([grid.difference(one, a) for one in flux]) for a, flux in enumerate(fluxes, 1)]


def balance_notes(data: xr.Dataset) -> list[str]:
    balance = Balance(Observation(data))
    density = balance.parts[0]
    if "density" not in data:
        return ["only the value function at the start is observed"]
    if not np.nanmax(density, initial=0) > 0:
        raise InputError("density: is nowhere positive; is anyone inside the region?")
    if np.nanmin(density) < -np.nanmax(density):
        raise InputError(
            f"density: holds {np.nanmin(density):g}; write NaN for what was not observed"
        )
    counts = {
        "values of density are unobserved": np.isnan(density).sum(),
        "values of flux are unobserved": sum(np.isnan(part).sum() for part in balance.parts[1:]),
        "values of density are zero": (density == 0).sum(),
        "values of density are negative": (density < 0).sum(),
    }
    notes = [f"{count:,} {what}" for what, count in counts.items() if count]
    start = balance.grid.cell_area * float(balance.start.sum())
    end = balance.grid.cell_area * float(density[:, -1].sum())
    arrived = balance.grid.cell_volume * float(balance.source.sum())
    if np.isfinite(start + end):
        net = f", net inflow {round(arrived, 9) + 0:.6g}" if "source" in data else ""
        drift = (end - start - arrived) / max(abs(start), abs(end), 1e-300)
        notes.append(
            f"mass {start:.6g} at the start and {end:.6g} at the end{net}: drift {drift:.2g}"
        )
    if balance.share > _BALANCED:
        cause = balance.slip() or "noise, averaging, or people who come and go with no `source`"
        notes.append(
            f"warning: the continuity equation is off by {balance.share:.2g} of its terms; "
            f"likely cause: {cause}"
        )
    elif balance.share >= 0:
        notes.append(f"the continuity equation holds to {balance.share:.0e}")
    return notes
