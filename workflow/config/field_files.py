"""A field from a user's file: a NumPy array, a NetCDF variable or a grey image."""

from pathlib import Path
from typing import Any

import numpy as np

from imfg.errors import InputError
from imfg.grid import Array
from imfg.support.limits import check_stored_values

_METRIC_ENTRIES = ["metric_xx", "metric_xy", "metric_yy"]
_WHITE = {"1": 1, "I;16": 65535, "I;16B": 65535, "I": 65535, "F": 1}  # by Pillow's mode


def real_values(values: Any, what: str) -> Array:
    if not isinstance(values, np.ndarray) or values.dtype.kind not in "fiub":
        kind = values.dtype if isinstance(values, np.ndarray) else type(values).__name__
        raise InputError(f"{what} of the type {kind}, where an array of real numbers is needed")
    if np.ma.is_masked(values) or not np.isfinite(values).all():
        raise InputError(f"{what} with values that are not finite")
    return np.array(values, dtype=float, order="C")


def field_from_file(entry: dict[str, Any], shapes: list[tuple[int, ...]], role: str) -> Array:
    """Returns the field, which must have one of these shapes. The first is that of the cells."""
    path = Path(entry["file"])
    cells = shapes[0]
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
        fault = f"has the shape {values.shape}, where the grid needs {cells}"
        if values.ndim == len(cells):
            fault += "; add `resample: true` to stretch it over the grid"
        raise InputError(fault)
    return np.asarray(entry.get("offset", 0.0) + entry.get("height", 1.0) * values)


def _read_npy(path: Path) -> Array:
    """The file is mapped, which refuses pickles, and a header that claims too much."""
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
    if names == ["metric"] and set(_METRIC_ENTRIES) <= set(stored):
        names = _METRIC_ENTRIES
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
    """Returns each cell's mean, when the stored values are stretched over the whole domain."""
    for axis, count in enumerate(cells, values.ndim - len(cells)):
        stored = values.shape[axis]
        # The edges of both sets of cells are whole multiples of 1 / (stored · count).
        old = np.arange(stored + 1) * count
        new = np.arange(count + 1)[:, None] * stored
        overlap = np.minimum(old[1:], new[1:]) - np.maximum(old[:-1], new[:-1])
        values = np.moveaxis(np.tensordot(overlap.clip(0) / stored, values, (1, axis)), 0, axis)
    return np.ascontiguousarray(values)
