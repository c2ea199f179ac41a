"""What was seen of a crowd, as arrays. Each part of a tidy dataset is checked and unpacked once."""

from functools import cached_property

import numpy as np
import xarray as xr

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.io.dataset import read_flows, read_grid, read_number, read_values
from imfg.io.tidy import density_at_faces
from imfg.io.trajectories import read_all_tracks
from imfg.tracks import Tracks


class Observation:
    """Arrays have the crowds along their first axis, and NaN for what was not observed.

    A part that the data lack is None. The game's costs stay in `data`, for `read_games`.
    """

    def __init__(self, data: xr.Dataset, grid: Grid | None = None) -> None:
        self.data = data
        self.grid = grid or read_grid(data)

    def _on_cells(self, name: str) -> Array:
        return read_values(self.data, name, ("observation", *self.grid.axis_names), finite=False)

    def _on_floor(self, name: str) -> Array | None:
        if name not in self.data:
            return None
        return np.where(self.grid.is_wall, np.nan, self._on_cells(name))

    @cached_property
    def flows(self) -> list[Array]:
        return read_flows(self.data, self.grid)

    @cached_property
    def initial(self) -> Array:
        """This is μ0, whose value in a wall means nothing."""
        return self._on_cells("initial_density")

    @cached_property
    def start(self) -> Array:
        """The continuity equation starts from this multiple of μ0."""
        return self.initial * read_number(self.data, "mass_factor", 1.0)

    @cached_property
    def target(self) -> Array | None:
        return self._on_floor("target_density")

    @cached_property
    def source(self) -> Array | None:
        if "source" not in self.data:
            return None
        return read_values(self.data, "source", ("observation", "t_mid", *self.grid.axis_names))

    @cached_property
    def initial_values(self) -> Array | None:
        """This is the value function at the start."""
        values = self._on_floor("initial_value")
        if values is not None and any(np.isnan(one).all() for one in values):
            raise InputError("initial_value: is not observed anywhere")
        return values

    @cached_property
    def visits(self) -> Array | None:
        """They are summed over the crowds."""
        if "visits" not in self.data:
            return None
        return read_values(self.data, "visits", ("observation", *self.grid.axis_names)).sum(axis=0)

    @cached_property
    def smoothing(self) -> float | None:
        """This is the width of the Gaussian that smoothed the counts."""
        is_counted = "visits" in self.data and "smoothing" in self.data.attrs
        return read_number(self.data, "smoothing") if is_counted else None

    @cached_property
    def carriers(self) -> list[Array] | None:
        """A measured velocity times these densities, one for each axis, gave the flux."""
        if self.data.attrs.get("measured") != "velocity" or "density" not in self.data:
            return None
        axes = range(2, 2 + self.grid.dimension)
        return [density_at_faces(self.data, self.grid, axis) for axis in axes]

    @cached_property
    def times(self) -> tuple[Array, Array] | None:
        """These are the true times of density and flux, if they are not those of the steps."""
        if "density_time" not in self.data:
            return None
        of_density = read_values(self.data, "density_time", ["t"], finite=False)
        if "flux_time" in self.data:
            return of_density, self.data["flux_time"].values
        return of_density, self.grid.coordinates()["t_mid"]

    @cached_property
    def cloud_sizes(self) -> Array | None:
        if "cloud_size" not in self.data:
            return None
        return read_values(self.data, "cloud_size", ("observation", "snapshot"))

    @cached_property
    def tracks(self) -> tuple[Tracks, ...] | None:
        return read_all_tracks(self.data, self.grid)
