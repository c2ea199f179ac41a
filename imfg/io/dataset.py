"""The grid and the flows of a dataset in imfg's format (docs/data.md)."""

import re
import reprlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.support.limits import check_size

DIMENSIONS = ("observation", "t", "t_mid", "y", "y_face", "x", "x_face")  # in a variable's order
PAPERS_ATTRIBUTES = ("entropy_weight", "terminal_weight", "quadrature", "mass_factor")
GAME_ATTRIBUTES = (
    *PAPERS_ATTRIBUTES,
    *("diffusion", "implicitness", "periodic", "crowding_weight", "crowding_power", "direction"),
)
_EVEN = 1e-4  # of a step; by so much may the steps of an axis differ


def is_clouds(data: xr.Dataset) -> bool:
    """Clouds have a `count` and a `density` at each of their own times, the first included."""
    return data.attrs.get("measured") == "clouds" and "count" in data


def flow_dimensions(grid: Grid) -> dict[str, tuple[str, ...]]:
    """This gives each part's dimensions by its variable's name, in the flow's order."""
    space = grid.axis_names
    dimensions = {"density": ("observation", "t", *space)}
    for axis in space:
        staggered = (f"{name}_face" if name == axis else name for name in space)
        dimensions[f"flux_{axis}"] = ("observation", "t_mid", *staggered)
    return dimensions


def _axis(data: xr.Dataset, name: str) -> tuple[int, float, float]:
    """This returns the count, the first value and the spacing of a coordinate."""
    if name not in data.coords or data[name].dims != (name,):
        raise InputError(f"{name}: this coordinate is missing")
    if data[name].dtype.kind not in "fiu":
        raise InputError(f"{name}: expected numbers, not {data[name].dtype}")
    values = data[name].values.astype(float)
    if len(values) < 2:
        raise InputError(f"{name}: needs two or more values to tell the spacing")
    spacing = (values[-1] - values[0]) / (len(values) - 1)
    slack = _EVEN * spacing
    if data[name].dtype == np.float32:
        slack += 4 * np.finfo(np.float32).eps * np.abs(values).max()
    if not (spacing > 0 and np.abs(np.diff(values) - spacing).max() <= slack):
        raise InputError(f"{name}: the values must rise in even steps")
    return len(values), float(values[0]), float(spacing)


def read_periodic(data: xr.Dataset) -> tuple[str, ...]:
    axes = ("y", "x") if "y" in data.dims else ("x",)
    given = data.attrs.get("periodic", "")
    letters = re.sub(r"[\s,]", "", "".join(map(str, np.ravel(given)))).lower()
    letters = {"true": "".join(axes), "false": "", "none": ""}.get(letters, letters)
    if not set(letters) <= set(axes):
        choices = "'x', 'y' or 'x y'" if len(axes) == 2 else "'x'"
        raise InputError(f"periodic: expected {choices}, not {given!r}")
    return tuple(axis for axis in axes if axis in letters)


def read_grid(data: xr.Dataset) -> Grid:
    axes = [_axis(data, name) for name in (("y", "x") if "y" in data.dims else ("x",))]
    steps, first, dt = _axis(data, "t")
    check_size([count for count, _, _ in axes], steps, data.sizes.get("observation", 1))
    grid = Grid(
        cells=tuple(count for count, _, _ in axes),
        steps=steps,
        lower=tuple(centre - h / 2 for _, centre, h in axes),
        size=tuple(count * h for count, _, h in axes),
        duration=steps * dt,
        start=first - dt,
        periodic=read_periodic(data),
        has_slopes=read_number(data, "diffusion", 0.0) > 0,
        implicitness=read_number(data, "implicitness", 0.5),
    )
    if not 0.5 <= grid.implicitness <= 1:
        raise InputError(f"implicitness: must be from 0.5 to 1, not {grid.implicitness:g}")
    if "wall" in data:
        grid = grid.with_wall(read_values(data, "wall", grid.axis_names) != 0)
    if grid.is_wall.all():
        raise InputError("wall: covers every cell; it must be 0 wherever people can be")
    return grid


def read_values(
    data: xr.Dataset, name: str, dimensions: Sequence[str], finite: bool = True
) -> Array:
    if name not in data:
        raise InputError(f"{name}: this variable is missing")
    variable = data[name].variable
    if "observation" in dimensions and "observation" not in variable.dims:
        variable = variable.set_dims(
            {"observation": data.sizes.get("observation", 1)} | dict(variable.sizes)
        )
    if set(variable.dims) != set(dimensions):
        raise InputError(f"{name}: has the dimensions {variable.dims}, not {tuple(dimensions)}")
    if variable.dtype.kind not in "fiub":
        raise InputError(f"{name}: expected numbers, not {variable.dtype}")
    values = np.array(variable.transpose(*dimensions).values, dtype=float, order="C")
    if np.isinf(values).any() or (finite and np.isnan(values).any()):
        raise InputError(f"{name}: holds values that are not finite")
    return values


def read_number(
    data: xr.Dataset, name: str, default: float | None = None, may_be_infinite: bool = False
) -> float:
    given = data.attrs.get(name, default)
    if given is None:
        raise InputError(f"{name}: this attribute is missing")
    try:
        number = float(np.asarray(given).item())
    except (ValueError, TypeError):
        number = np.nan
    if not (0 <= number < np.inf or (may_be_infinite and number == np.inf)):
        raise InputError(f"{name}: expected a number, 0 or more, not {reprlib.repr(given)}")
    return number


def read_flows(data: xr.Dataset, grid: Grid) -> list[Array]:
    """NaN marks what was not observed, which may be all of the flux. A wall always holds 0.

    Where the value function is observed, the density may be missing too.
    """
    parts: list[Array] = []
    has_flux = any(f"flux_{axis}" in data for axis in grid.axis_names)
    has_value_alone = "density" not in data and "initial_value" in data
    for (name, dimensions), shape in zip(flow_dimensions(grid).items(), grid.shapes, strict=True):
        is_unobserved = has_value_alone if name == "density" else not has_flux
        if is_unobserved:
            parts.append(np.full((data.sizes.get("observation", 1), *shape), np.nan))
            continue
        parts.append(read_values(data, name, dimensions, finite=False))
        if parts[-1].shape[1:] != shape:
            found = parts[-1].shape[1:]
            raise InputError(f"{name}: has the shape {found}, where the grid needs {shape}")
    flows = [grid.join(flow) for flow in zip(*parts, strict=True)]
    return [np.where(grid.is_closed, 0, flow) for flow in flows] if grid.packed_wall else flows


def flow_variables(grid: Grid, flows: Sequence[Array]) -> dict[str, Any]:
    parts = zip(flow_dimensions(grid).items(), grid.split_all(flows), strict=True)
    return {name: (dimensions, part) for (name, dimensions), part in parts}
