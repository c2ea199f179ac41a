"""A parameter's value in a dataset: a field on the cells, a table or a number."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.io.axes import unrounded
from imfg.io.dataset import read_values
from imfg.model.parameter import Fields, Parameter
from imfg.model.unknowns import PARAMETERS
from imfg.resampling import interpolation
from imfg.stencils import Matrix

_MOST_LEVELS = 2000  # of a curve whose own are uneven


def variables_of(parameters: Iterable[Parameter], dimension: int) -> list[str]:
    return [name for parameter in parameters for name in parameter.variables(dimension)]


def _own_places(data: xr.Dataset, name: str, dimensions: Iterable[str]) -> list[Array]:
    places = []
    for dimension in dimensions:
        if dimension not in data.coords or dimension not in data[name].dims:
            raise InputError(f"{name}: needs the dimension {dimension}, with a coordinate")
        places.append(read_values(data, dimension, [dimension]))
        if len(np.unique(places[-1])) < max(len(places[-1]), 2):
            raise InputError(f"{dimension}: needs two or more values, and none of them twice")
    return places


def with_tables(grid: Grid, data: xr.Dataset) -> Grid:
    """A curve keeps its own levels if they are even, and gets many more if they are not."""
    for name, parameter in PARAMETERS.items():
        if name in data and parameter.dimensions(grid) == ("density_level",):
            levels = np.sort(_own_places(data, name, ["density_level"])[0])
            is_even = np.allclose(np.diff(levels), np.diff(levels).mean(), 1e-6, 0)
            count = len(levels) if is_even else _MOST_LEVELS
            step = float(np.ptp(levels)) / (count - 1)
            grid = grid.with_table(
                name, Grid((count,), 1, (levels[0] - step / 2,), (count * step,))
            )
    return grid


def table_reading(data: xr.Dataset, name: str, parameter: Parameter, grid: Grid) -> Matrix:
    """This matrix interpolates the dataset's flattened table linearly to the parameter's own.

    An offset that the table lacks is looked up across a seam, or with its signs changed. If that
    fails too, the kernel is 0 there. A curve runs straight on.
    """
    own = _own_places(data, name, parameter.dimensions(grid))
    wanted = np.array(np.meshgrid(*parameter.places(grid).values(), indexing="ij"))
    points = wanted.reshape(len(own), -1).T
    if not parameter.is_even:
        return interpolation(own, points)
    slack = 1e-3 * min(grid.spacing)
    low = [places.min() - slack for places in own]
    high = [places.max() + slack for places in own]
    periods = [
        (0, size, -size) if wraps else (0,)
        for size, wraps in zip(grid.size, grid.wraps, strict=True)
    ]
    found = points.copy()
    is_found = np.zeros(len(points), bool)
    mirrors = (points, -points, abs(points))
    for mirrored, shift in itertools.product(mirrors, itertools.product(*periods)):
        trial = mirrored + shift
        is_new = ~is_found & ((trial >= low) & (trial <= high)).all(axis=1)
        found[is_new] = trial[is_new]
        is_found |= is_new
    return scipy.sparse.diags_array(1.0 * is_found) @ interpolation(own, found)


def _entry(data: xr.Dataset, name: str, parameter: Parameter, grid: Grid, neutral: Array) -> Array:
    dimensions = parameter.dimensions(grid)
    if parameter.is_local:
        values = read_values(data, name, dimensions, finite=not grid.packed_wall)
        if np.isnan(values[~grid.is_wall]).any():
            raise InputError(f"{name}: holds values that are not finite")
        return np.where(np.isnan(values), neutral, values)
    if not dimensions:
        return read_values(data, name, ())
    reading = table_reading(data, name, parameter, grid)
    return (reading @ read_values(data, name, dimensions).ravel()).reshape(neutral.shape)


def read_fields(
    data: xr.Dataset, parameters: Iterable[Parameter], grid: Grid, suffix: str = ""
) -> Fields:
    """This reads the parameters of which the dataset holds any entry. Walls may hold NaN."""
    fields = {}
    for parameter in parameters:
        names = [name + suffix for name in parameter.variables(grid.dimension)]
        if any(name in data for name in names):
            pairs = zip(names, parameter.neutral(grid), strict=True)
            fields[parameter.name] = np.array(
                [_entry(data, n, parameter, grid, v) for n, v in pairs]
            )
    return fields


def on_cells(field: xr.DataArray, grid: Grid, name: str) -> xr.DataArray:
    """The field must lie on the grid's cells. It gets the grid's axes last, and ascending."""
    for axis in grid.axis_names:
        if axis not in field.coords or axis not in field.dims:
            raise InputError(f"{name}: has no coordinate {axis}")
        field = field.sortby(axis)
        centres = grid.coordinates()[axis]
        places = unrounded(field[axis].values, axis)
        if axis in grid.periodic and len(places) == len(centres) + 1:  # its end repeats its start
            field = field.isel({axis: slice(-1)})
            places = places[:-1]
        slack = 1e-3 * min(grid.spacing)
        if len(places) != len(centres) or not np.allclose(places, centres, 0, slack):
            raise InputError(f"{name}: its {axis} is not the observation's")
    return field.transpose(..., *grid.axis_names)


def fields_on(grid: Grid, result: xr.Dataset, parameters: Sequence[Parameter]) -> Fields:
    """This reads a result's fields, which must all be there and lie on the grid's cells."""
    placed = xr.Dataset()
    for one in parameters:
        for name in one.variables(grid.dimension):
            if name not in result:
                raise InputError(f"{name}: this variable is missing")
            placed[name] = (
                on_cells(result[name], grid, name).variable if one.is_local else result[name]
            )
    return read_fields(placed, parameters, grid)


def field_variables(grid: Grid, fields: Fields, suffix: str = "") -> dict[str, Any]:
    """The variables come with the coordinates of any table."""
    variables: dict[str, Any] = {}
    for name, value in fields.items():
        parameter = PARAMETERS[name]
        if not parameter.is_local:
            variables |= parameter.places(grid)
        for variable, entry in zip(parameter.variables(grid.dimension), value, strict=True):
            variables[variable + suffix] = parameter.dimensions(grid), entry
    return variables
