"""A field on a grid, from a built-in shape, a formula, a plugin's function or a user's file."""

from pathlib import Path
from typing import Any

import numpy as np

from imfg.errors import InputError, naming, suggestion
from imfg.grid import Array, Grid
from imfg.model.parameter import Coefficient
from imfg.model.unknowns import PARAMETERS
from imfg.support.limits import check_stored_values
from workflow.config import plugins
from workflow.config.formulas import evaluated
from workflow.config.shapes import SHAPES

Entry = dict[str, Any]

# The costs that a game states as a field. The others are numbers, or have numbers that state them.
COST_FIELDS = tuple(
    name
    for name, parameter in PARAMETERS.items()
    if isinstance(parameter, Coefficient) and not parameter.attributes
)
METRIC_ENTRIES = ["metric_xx", "metric_xy", "metric_yy"]
_WHITE = {"1": 1, "I;16": 65535, "I;16B": 65535, "I": 65535, "F": 1}  # by Pillow's mode


def real_values(values: Any, what: str) -> Array:
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "fiub":
        kind = values.dtype if isinstance(values, np.ndarray) else type(values).__name__
        raise InputError(f"{what} of the type {kind}, where an array of real numbers is needed")
    if np.ma.is_masked(values) or not np.isfinite(values).all():
        raise InputError(f"{what} with values that are not finite")
    return np.array(values, dtype=float, order="C")


def sample(entry: Entry, grid: Grid, role: str) -> Array:
    """`role` is the field's variable in imfg's files. A 2D metric may have three entries."""
    shapes = [grid.cells, *([(3, *grid.cells)] if (role, grid.dimension) == ("metric", 2) else [])]
    # A plugin's `mass` is its own argument.
    ours = ["outside_obstacle", *["mass"] * (not plugins.is_plugin(entry.get("shape", "")))]
    arguments = {key: value for key, value in entry.items() if key not in ours}
    if "file" in entry:
        with naming(entry["file"]):
            return _from_file(arguments, shapes, role)
    if "formula" in entry:
        with naming("formula"):
            return _from_formula(entry["formula"], grid, shapes)
    name = arguments.pop("shape", "")
    if plugins.is_plugin(name):
        return _from_plugin(name, arguments, grid, shapes)
    if name not in SHAPES:
        raise InputError(f"unknown shape {name!r}; {suggestion(name, list(SHAPES))}")
    plugins.check_call(name, SHAPES[name], grid.mesh(), **arguments)
    try:
        values = SHAPES[name](grid.mesh(), **arguments)
    except ValueError:
        values = np.empty(0)
    if values.shape not in shapes:
        raise InputError(f"{name} with these arguments does not fit {grid.dimension}D")
    return values


def _from_formula(formula: Any, grid: Grid, shapes: list[tuple[int, ...]]) -> Array:
    if not isinstance(formula, list):
        return evaluated(formula, grid.mesh())
    if (len(formula), *grid.cells) not in shapes:
        raise InputError("only a 2D metric takes a list, of its entries xx, xy and yy")
    return np.array([evaluated(entry, grid.mesh()) for entry in formula])


def _from_plugin(name: str, arguments: Entry, grid: Grid, shapes: list[tuple[int, ...]]) -> Array:
    function, mesh = plugins.find(name), [np.array(axis) for axis in grid.mesh()]
    plugins.check_call(f"plugin {name}", function, mesh, **arguments)
    with plugins.blaming(name):
        returned = function(mesh, **arguments)
    values = real_values(returned, f"plugin {name} returned a field")
    if values.shape not in shapes:
        raise InputError(
            f"plugin {name} returned the shape {values.shape}, where the grid needs {grid.cells}"
        )
    return values


def _from_file(entry: Entry, shapes: list[tuple[int, ...]], role: str) -> Array:
    path, cells = Path(entry["file"]), shapes[0]
    try:
        if path.suffix.lower() == ".npy":
            stored = _read_npy(path)
        elif path.suffix.lower() in (".nc", ".nc4", ".cdf"):
            stored = _read_netcdf(path, entry.get("variable"), role)
        else:
            stored = _read_image(path, len(cells))
    except InputError:
        raise
    except (OSError, ValueError, EOFError) as error:
        raise InputError(f"cannot be read ({getattr(error, 'strerror', '') or error})") from None
    values = real_values(stored, "holds a field")
    if entry.get("resample") and values.ndim >= len(cells) and values.size:
        values = _cell_means(values, cells)
    if values.shape not in shapes:
        hint = "; add `resample: true` to stretch it over the grid" * (values.ndim == len(cells))
        raise InputError(f"has the shape {values.shape}, where the grid needs {cells}{hint}")
    return np.asarray(entry.get("offset", 0.0) + entry.get("height", 1.0) * values)


def _read_npy(path: Path) -> Array:
    """Mapped and not loaded, which refuses pickles, and a header that claims too much."""
    stored = np.lib.format.open_memmap(path, mode="r")
    check_stored_values(stored.size, "the array", stored.shape)
    return np.asarray(stored)


def _read_netcdf(path: Path, variable: str | None, role: str) -> Array:
    from imfg.io.netcdf import read_dataset

    try:
        data = read_dataset(path)
    except InputError as error:
        raise InputError(str(error).removeprefix(f"{path}: ")) from None
    stored = [str(name) for name in data.data_vars]
    names = [variable or (stored[0] if len(stored) == 1 else role)]
    if names == ["metric"] and set(METRIC_ENTRIES) <= set(stored):
        names = METRIC_ENTRIES
    if names[0] not in stored:
        raise InputError(f"has no variable {names[0]!r}; set `variable` to one of {stored}")
    fields = data[names].squeeze()
    fields = fields.rename({f"{a}_offset": a for a in "xy" if f"{a}_offset" in fields.dims})
    if set(fields.dims) not in ({"x"}, {"x", "y"}):
        raise InputError(f"{names[0]}: has the dimensions {tuple(fields.dims)}, not y and x")
    for axis in set(fields.dims) & set(fields.coords):
        fields = fields.sortby(axis)
    entries = [fields[name].transpose(..., "x").values for name in names]
    return entries[0] if len(entries) == 1 else np.array(entries)


def _read_image(path: Path, dimension: int) -> Array:
    """Black is 0 and white is 1. An image's first row is its top, and a field's is its bottom."""
    from PIL import Image, ImageOps

    try:
        with Image.open(path, formats=["PNG", "JPEG", "TIFF", "BMP", "GIF", "PPM"]) as opened:
            image = ImageOps.exif_transpose(opened) or opened
            image.load()
    except (Image.UnidentifiedImageError, Image.DecompressionBombError) as error:
        raise InputError(f"is no .npy file, NetCDF file or image to use ({error})") from None
    if image.mode in _WHITE:
        grey = np.asarray(image) / _WHITE[image.mode]
    else:
        red, green, blue, opacity = np.moveaxis(np.asarray(image.convert("RGBA")), -1, 0)
        if (red != green).any() or (red != blue).any() or (opacity < 255).any():
            raise InputError("has colours or transparent pixels; save it as a grey image")
        grey = red / 255
    return grey[0] if dimension == 1 and len(grey) == 1 else grey[::-1]


def _cell_means(values: Array, cells: tuple[int, ...]) -> Array:
    """Each cell's mean, when the stored values are stretched over the whole domain."""
    for axis, count in enumerate(cells, values.ndim - len(cells)):
        stored = values.shape[axis]
        old, new = np.arange(stored + 1) * count, np.arange(count + 1)[:, None] * stored
        overlap = np.minimum(old[1:], new[1:]) - np.maximum(old[:-1], new[:-1])
        values = np.moveaxis(np.tensordot(overlap.clip(0) / stored, values, (1, axis)), 0, axis)
    return np.ascontiguousarray(values)
