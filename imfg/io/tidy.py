"""Bringing gridded data, laid out as their makers chose, to imfg's format (docs/data.md)."""

import warnings
from typing import Any

import numpy as np
import xarray as xr

from imfg.errors import InputError
from imfg.grid import Array, Grid, along
from imfg.io.agreement import in_one_system, labelled
from imfg.io.axes import ascending, evened, without_repeated_end
from imfg.io.cf import decoded
from imfg.io.dataset import GAME_ATTRIBUTES, flow_dimensions, is_clouds, read_grid, read_number
from imfg.io.names import misplaced, misspellings, standard_names
from imfg.io.snapshots import at_flux_times, on_even_times


def _without_time_zero(data: xr.Dataset, notes: list[str]) -> tuple[xr.Dataset, xr.Dataset]:
    """This returns the data from the second snapshot on, if the first is the start, and all."""
    if "density" not in data:
        begins_at_zero = "t" in data.indexes and data.sizes["t"] and data["t"].values[0] == 0
        has_extra_node = begins_at_zero and data.sizes.get("t_mid") != data.sizes["t"]
        return data.isel(t=slice(1, None)) if has_extra_node else data, data
    if "t" not in data["density"].dims or not data.sizes["t"]:
        return data, data
    first = data["density"].isel(t=0, drop=True)
    if "initial_density" not in data:
        notes.append("the first snapshot is the initial density")
        data = data.assign(initial_density=first / data.attrs.get("mass_factor", 1))
        if "t" in data.indexes and "t_mid" not in data.coords:
            data = data.assign_attrs(start_time=data["t"].values[0].item())
    elif "t_mid" in data.dims:
        if data.sizes["t_mid"] != data.sizes["t"] - 1:
            return data, data
    elif not ("t" in data.coords and data["t"].values[0] == 0):
        return data, data
    if data.sizes.get("t_mid") == data.sizes["t"]:
        data = data.isel(t_mid=slice(1, None))
    return data.isel(t=slice(1, None)), data


def _between(values: Array, axis: int, wraps: bool = False) -> Array:
    if wraps:
        return (values + np.roll(values, -1, axis)) / 2
    return (values[along(axis, slice(-1))] + values[along(axis, slice(1, None))]) / 2


def _staggered(name: str, variable: xr.DataArray, grid: Grid, notes: list[str]) -> Array:
    """This moves a flux, a velocity or a source to its place, by its dimensions."""
    wanted = flow_dimensions(grid).get(
        f"flux_{name[-1]}", ("observation", "t_mid", *grid.axis_names)
    )
    if "observation" not in variable.dims:
        variable = variable.expand_dims("observation")
    by_axis = {str(dimension).partition("_")[0]: dimension for dimension in variable.dims}
    order = [by_axis.get(dimension.partition("_")[0]) for dimension in wanted]
    if None in order or len(order) != variable.ndim or variable.dtype.kind not in "fiu":
        raise InputError(f"{name}: expected numbers over {wanted}, not over {variable.dims}")
    values = variable.transpose(*order).values.astype(float)
    if order[1] == "t":
        notes.append(f"{name} is averaged from the time nodes to the steps between them")
        earlier = [] if values.shape[1] > grid.steps else [values[:, :1]]
        values = _between(np.concatenate([*earlier, values], axis=1), 1)
    expected = grid.shapes[0]
    hint = ""
    if name != "source":
        axis = wanted.index(f"{name[-1]}_face")
        cells = grid.cells[axis - 2]
        wraps = grid.wraps[axis - 2]
        expected = grid.shapes[axis - 1]
        if order[axis] != wanted[axis]:
            notes.append(f"{name} is averaged from the cell centres to the faces")
            values = _between(values, axis, wraps)
        elif values.shape[axis] == cells + 1:
            if not wraps:
                notes.append(f"{name} through the outer walls is left out")
            values = values[along(axis, slice(1, None if wraps else -1))]
        elif (
            wraps
            and values.shape[axis] == cells
            and _begins_at_seam(variable[order[axis]], grid, axis - 2)
        ):
            values = np.roll(values, -1, axis)
        elif values.shape[axis] == cells - wraps:
            hint = "; a periodic axis, as the attribute `periodic` names it, has one face more"
    if values.shape[1:] != expected:
        raise InputError(
            f"{name}: has the shape {values.shape[1:]}, where the grid needs {expected}{hint}"
        )
    return values


def _begins_at_seam(faces: xr.DataArray, grid: Grid, axis: int) -> bool:
    first = faces.values[0] if faces.name in faces.coords else np.inf
    return bool(first < grid.lower[axis] + grid.spacing[axis] / 4)


def density_at_faces(data: xr.Dataset, grid: Grid, axis: int) -> Array:
    """This interpolates the density to the places and times of a flux."""
    first = read_number(data, "mass_factor", 1.0) * data["initial_density"]
    first = first.expand_dims(t=1).drop_vars("t", errors="ignore")
    both = xr.concat([first, data["density"].drop_vars("t")], "t")
    both = both if "observation" in both.dims else both.expand_dims("observation")
    values = both.transpose("observation", "t", *grid.axis_names).values
    is_uneven = "density_time" in data
    values = at_flux_times(values, data, grid) if is_uneven else _between(values, 1)
    return _between(values, axis, grid.wraps[axis - 2])


def _own_or(data: xr.Dataset, name: str, grid: Grid) -> Any:
    """A staggered coordinate stays as it was given, if that is the grid's up to rounding."""
    exact = grid.coordinates()[name]
    given = data[name].variable if name in data.coords else None
    if given is None or given.shape != exact.shape or given.dtype.kind not in "fiu":
        return exact
    return given if np.allclose(given, exact, 0, 1e-3 * min(grid.dt, *grid.spacing)) else exact


def _with_numbers_as_attributes(data: xr.Dataset) -> xr.Dataset:
    told = {name: data[name].values[()] for name in GAME_ATTRIBUTES if name in data}
    for name in told.keys() & data.attrs.keys():
        if not np.array_equal(told[name], data.attrs[name]):
            raise InputError(f"{name}: is given twice, as a variable and as another attribute")
    return data.drop_vars(told).assign_attrs(told | data.attrs)


def has_descending_axis(given: xr.Dataset, grid: Grid) -> bool:
    """`tidied` reverses such an axis, so an array with no coordinates could run either way."""
    axes = [index for name, index in given.indexes.items() if str(name).lower() in grid.axis_names]
    return not all(axis.is_monotonic_increasing for axis in axes)


def warn_of(notes: list[str]) -> None:
    for note in dict.fromkeys(notes):
        if note.startswith("warning: "):
            warnings.warn(note.removeprefix("warning: "), stacklevel=3)


def tidied(data: xr.Dataset, notes: list[str] | None = None) -> xr.Dataset:
    """Data that are in the format already stay as they are. `notes` is told what was changed."""
    if not isinstance(data, xr.Dataset):
        raise InputError(f"expected an xarray Dataset, not {type(data).__name__}; see imfg.convert")
    if notes is None:
        notes = []
        data = tidied(data, notes)
        warn_of(notes)
        return data
    names = standard_names({*data.variables, *data.dims})
    data = decoded(data).rename({old: new for old, new in names.items() if old != new})
    notes += misspellings([*data.variables, *data.attrs]) + misplaced(data)
    data = in_one_system(evened(_with_numbers_as_attributes(data), notes), notes)
    data = without_repeated_end(ascending(data), notes)
    if is_clouds(data):
        return data
    data, with_start = _without_time_zero(on_even_times(data, notes), notes)
    grid = read_grid(data)
    if "metric" in data and grid.dimension == 2:
        if "metric_xx" in data:
            raise InputError("metric: is given twice, also as metric_xx")
        notes.append("the metric is the same in every direction")
        scalar = data["metric"]
        data = data.drop_vars("metric").assign(
            metric_xx=scalar, metric_xy=0 * scalar, metric_yy=scalar
        )
    if "density" not in data and "source" not in data:
        return data
    moved = {}
    for axis, letter in enumerate(grid.axis_names, 2):
        flux, velocity = f"flux_{letter}", f"velocity_{letter}"
        if flux in data:
            moved[flux] = _staggered(flux, with_start[flux], grid, notes)
        elif velocity in data:
            notes.append(f"{flux} is density times {velocity}")
            speeds = _staggered(velocity, with_start[velocity], grid, notes)
            density = density_at_faces(data, grid, axis)
            moved[flux] = np.where(density == 0, 0.0, speeds * density)
            data = data.assign_attrs(measured="velocity")
    if "source" in data:
        moved["source"] = _staggered("source", with_start["source"], grid, notes)
    dimensions = flow_dimensions(grid) | {"source": ("observation", "t_mid", *grid.axis_names)}
    staggered = ("t_mid", *(f"{letter}_face" for letter in grid.axis_names))
    places = {name: _own_or(data, name, grid) for name in staggered}
    if not moved and "t_mid" not in data.coords:
        del places["t_mid"]  # snapshots alone do not say what steps their game takes
    data = data.drop_vars([*moved, "velocity_x", "velocity_y"], errors="ignore")
    times = {name: data[name].variable for name in ("flux_time",) if name in data}
    data = data.drop_dims([name for name in staggered if name in data.dims]).assign(times)
    count = data.sizes.get("observation", 1)
    for name, values in moved.items():
        data[name] = dimensions[name], np.broadcast_to(values, (count, *values.shape[1:])).copy()
    return labelled(data.assign_coords(places), data)
