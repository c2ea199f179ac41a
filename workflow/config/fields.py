"""A field on a grid, from a built-in shape, a formula, a plugin's function or a user's file."""

from contextlib import suppress
from typing import Any

import numpy as np

from imfg.errors import InputError, naming, suggestion
from imfg.grid import Array, Grid
from imfg.model.parameter import Coefficient
from imfg.model.unknowns import PARAMETERS
from workflow.config import plugins
from workflow.config.field_files import field_from_file, real_values
from workflow.config.formulas import evaluated
from workflow.config.shapes import SHAPES

Entry = dict[str, Any]

# The costs that a game states as a field. The others are numbers, or have numbers that state them.
COST_FIELDS = tuple(
    name
    for name, parameter in PARAMETERS.items()
    if isinstance(parameter, Coefficient) and not parameter.attributes
)


def sample(entry: Entry, grid: Grid, role: str) -> Array:
    """Returns a field's values in the cells. `role` is its variable in imfg's files."""
    shapes = [grid.cells]
    if role == "metric" and grid.dimension == 2:
        shapes.append((3, *grid.cells))
    arguments = dict(entry)
    arguments.pop("outside_obstacle", None)
    if not plugins.is_plugin(entry.get("shape", "")):  # a plugin's `mass` is its own argument
        arguments.pop("mass", None)
    if "file" in entry:
        with naming(entry["file"]):
            return field_from_file(arguments, shapes, role)
    if "formula" in entry:
        with naming("formula"):
            return _from_formula(entry["formula"], grid, shapes)
    name = arguments.pop("shape", "")
    if plugins.is_plugin(name):
        return _from_plugin(name, arguments, grid, shapes)
    return _from_shape(name, arguments, grid, shapes)


def _from_shape(name: str, arguments: Entry, grid: Grid, shapes: list[tuple[int, ...]]) -> Array:
    if name not in SHAPES:
        raise InputError(f"unknown shape {name!r}; {suggestion(name, SHAPES)}")
    plugins.check_call(name, SHAPES[name], grid.mesh(), **arguments)
    with suppress(ValueError):  # a shape fails to unpack the axes of another dimension
        values = SHAPES[name](grid.mesh(), **arguments)
        if values.shape in shapes:
            return values
    raise InputError(f"{name} with these arguments does not fit {grid.dimension}D")


def _from_formula(formula: Any, grid: Grid, shapes: list[tuple[int, ...]]) -> Array:
    if not isinstance(formula, list):
        return evaluated(formula, grid.mesh())
    if (len(formula), *grid.cells) not in shapes:
        raise InputError("only a 2D metric takes a list, of its entries xx, xy and yy")
    return np.array([evaluated(entry, grid.mesh()) for entry in formula])


def _from_plugin(name: str, arguments: Entry, grid: Grid, shapes: list[tuple[int, ...]]) -> Array:
    function = plugins.find(name)
    mesh = [np.array(axis) for axis in grid.mesh()]  # copies, which the plugin may change
    plugins.check_call(f"plugin {name}", function, mesh, **arguments)
    with plugins.blaming(name):
        returned = function(mesh, **arguments)
    values = real_values(returned, f"plugin {name} returned a field")
    if values.shape not in shapes:
        raise InputError(
            f"plugin {name} returned the shape {values.shape}, where the grid needs {grid.cells}"
        )
    return values
