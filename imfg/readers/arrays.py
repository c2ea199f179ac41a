"""From named arrays with no named dimensions to a dataset. The shapes tell the axes apart."""

from collections.abc import Iterator, Sequence
from itertools import permutations
from typing import Any

import numpy as np
import xarray as xr

from imfg.errors import InputError
from imfg.io.balance import Balance
from imfg.io.dataset import GAME_ATTRIBUTES
from imfg.io.names import misspellings, standard_names
from imfg.io.tidy import tidied
from imfg.readers.containers import Arrays

_COORDINATES = ("t", "t_mid", "x", "y", "x_face", "y_face")
_IN_TIME = ("density", "flux_x", "flux_y", "velocity_x", "velocity_y", "source")
_FOR_EACH_CROWD = ("initial_density", "target_density")
_ROUNDING, _DOUBTFUL = 1e-6, 1e-3  # shares by which a reading breaks the balance

Layout = dict[str, tuple[str, ...]]


def from_authors(arrays: Arrays) -> Arrays:
    """Their arrays are (y downwards, x, t), and their first flux runs down the rows."""

    def stacked(name: str, column: int = 0) -> Any:
        if name not in arrays or arrays[name].dtype != object:
            raise InputError(f"{name}: this cell array is missing")
        cells = arrays[name].reshape(count, -1)[:, column]
        return np.array([np.squeeze(cell) for cell in cells], dtype=float)

    count = arrays["rhotilde_cell"].size
    density = np.moveaxis(stacked("rhotilde_cell"), -1, 1)
    found = {"density": density, "initial_density": stacked("rho0_cell")}
    found["target_density"] = stacked("rho1_cell")
    found["flux_x"] = np.moveaxis(stacked("mtilde_cell", -1), -1, 1)
    if "b_true" in arrays:
        found["obstacle"] = np.squeeze(arrays["b_true"])
    if density.ndim == 4:
        found["flux_y"] = -np.moveaxis(stacked("mtilde_cell"), -1, 1)
        found = {name: np.flip(values, -2) for name, values in found.items()}
    weights = {"entropy_weight": "lambdaF", "terminal_weight": "lambdaG"}
    return found | {ours: arrays[theirs] for ours, theirs in weights.items() if theirs in arrays}


def _numeric(name: str, values: Any) -> Any:
    """A cell array holds one array for each observation."""
    values = np.asarray(values)
    try:
        if values.dtype == object:
            values = np.array([np.squeeze(cell) for cell in values.ravel()])
    except ValueError:
        raise InputError(f"{name}: its cells have different shapes") from None
    if values.dtype.kind not in "fiub":
        raise InputError(f"{name}: expected numbers, not {values.dtype}")
    return np.squeeze(values)


def _is_cells(values: Any) -> bool:
    return np.size(values) == 1 and np.asarray(values).dtype == object


def _axis_of(values: Any) -> Any:
    """A coordinate from itself, or from its part of a mesh."""
    for line in (values[0], values[:, 0]) if values.ndim == 2 else ():
        if np.ptp(line) > 0:
            return line
    return np.atleast_1d(values)


def _dimensions(name: str, shape: Sequence[int], sizes: dict[str, int]) -> tuple[str, ...] | None:
    """Of an array whose axes lie in the density's order, or None if it does not fit."""
    skipped = (
        () if name in _IN_TIME else ("t",) if name in _FOR_EACH_CROWD else ("t", "observation")
    )
    axes = [axis for axis in sizes if axis not in skipped]
    if len(shape) < len(axes):
        axes = [axis for axis in axes if axis != "observation"]
    if len(axes) != len(shape):
        return None
    dimensions = []
    for axis, size in zip(axes, shape, strict=True):
        excess, is_own = size - sizes[axis], name in _IN_TIME and name.endswith(f"_{axis}")
        if excess and not (is_own and abs(excess) == 1) and (axis, excess) != ("t", -1):
            return None
        dimensions.append(axis if not excess else "t_mid" if axis == "t" else f"{axis}_face")
    is_staggered = any(d.endswith("_face") for d in dimensions) or name == "source"
    return tuple("t_mid" if d == "t" and is_staggered else d for d in dimensions)


def _layouts(fields: Arrays, coordinates: Arrays) -> Iterator[Layout]:
    """Every reading that the shapes allow, the likelier first."""
    shape, names = fields["density"].shape, fields.keys() | coordinates.keys()
    is_plane = any(name.endswith("y") and "density" not in name for name in names)
    is_line = not is_plane and any(name.endswith("x") for name in names)
    for axes in (
        ("t", "x"),
        ("t", "y", "x"),
        ("observation", "t", "x"),
        ("observation", "t", "y", "x"),
    ):
        if len(axes) != len(shape) or (is_line if "y" in axes else is_plane):
            continue
        time_last = (*(axis for axis in axes if axis != "t"), "t")
        for order in dict.fromkeys([axes, time_last, *permutations(axes)]):
            sizes = dict(zip(order, shape, strict=True))
            layout = {name: _dimensions(name, v.shape, sizes) for name, v in fields.items()}
            fits = all(
                len(coordinates.get(a, range(n))) in (n, n + (a in "xy")) for a, n in sizes.items()
            )
            if fits and all(layout.values()):
                found = {
                    p for n, v in fields.items() for p in zip(layout[n] or (), v.shape, strict=True)
                }
                if len(found) == len(dict(found)):
                    yield layout  # type: ignore[misc]


def _with_coordinates(data: xr.Dataset, given: Arrays, spans: dict[str, Any]) -> xr.Dataset:
    coordinates = {name: given[name] for name in given if data.sizes.get(name) == len(given[name])}
    for axis in data["density"].dims:
        if axis in ("x", "y") and len(given.get(axis, ())) == data.sizes[axis] + 1:
            coordinates[axis] = (given[axis][:-1] + given[axis][1:]) / 2  # from the cells' edges
        elif axis in spans and axis not in coordinates:
            (low, high), count = spans[axis], data.sizes[axis]
            has_start = "initial_density" not in data or data.sizes.get("t_mid") == count - 1
            places = np.arange(count) + (0.5 if axis != "t" else 1 - has_start)
            spacing = (high - low) / max(count - (axis == "t" and has_start), 1)
            coordinates[axis] = (
                places * given[f"d{axis}"] if f"d{axis}" in given else low + spacing * places
            )
    return data.assign_coords(coordinates)


def as_dataset(
    arrays: Arrays, spans: dict[str, Any], notes: list[str]
) -> tuple[xr.Dataset, list[str]]:
    """Also returns the unused names. `spans` has the ends of axes with no coordinates."""
    # A number or a text may have one of our names by chance, as a duration T does.
    names = standard_names(n for n, v in arrays.items() if np.size(v) > 1 or _is_cells(v))
    fields = {new: _numeric(old, arrays[old]) for old, new in names.items() if new != "observation"}
    unused = [name for name, values in arrays.items() if np.size(values) > 1 and name not in names]
    coordinates = {name: _axis_of(fields.pop(name)) for name in _COORDINATES if name in fields}
    spacings = {
        n: _numeric(n, arrays[n]).ravel()
        for n in ("dx", "dy", "dt")
        if np.size(arrays.get(n, ())) == 1
    }
    if "density" not in fields:
        raise InputError(
            f"density: this variable is missing; there are {', '.join(list(arrays)[:20])}. "
            "Say which it is with --columns density=NAME"
        )
    told = {name: np.squeeze(arrays[name]) for name in GAME_ATTRIBUTES if name in arrays}
    attributes = {name: value.item() if value.size == 1 else value for name, value in told.items()}
    readings = []
    for layout in _layouts(fields, coordinates):
        data = xr.Dataset({name: (layout[name], fields[name]) for name in fields}, attrs=attributes)
        own_notes = [f"the arrays' axes are read as ({', '.join(layout['density'])})"]
        data = tidied(_with_coordinates(data, coordinates | spacings, spans), own_notes)
        balance = Balance(data)
        fault = balance.unevenness if np.isnan(balance.share) else balance.share
        readings.append((max(fault, _ROUNDING), data, own_notes))
    if not readings:
        shapes = ", ".join(f"{name} {np.shape(v)}" for name, v in (fields | coordinates).items())
        raise InputError(f"density: the shapes disagree: {shapes}")
    # Where shapes leave a doubt, the reading that plainly keeps the continuity equation wins;
    # with no flux, the one that keeps the mass.
    best = min(readings, key=lambda reading: reading[0])
    fault, data, own_notes = best if best[0] < 0.5 * readings[0][0] else readings[0]
    notes += [*own_notes, *misspellings(arrays)]
    if fault > _DOUBTFUL and any(
        other[0] < 2 * fault and other[1] is not data for other in readings
    ):
        notes.append(
            f"warning: {own_notes[0]}, which is a guess; to settle it, give coordinates of "
            "different lengths, or use NetCDF"
        )
    if lacking := [
        axis
        for axis in spans
        if axis in data.dims and axis not in coordinates and f"d{axis}" not in spacings
    ]:
        ranges = ", ".join(
            f"{axis} from {spans[axis][0]:g} to {spans[axis][1]:g}" for axis in lacking
        )
        notes.append(f"no coordinates in the file: {ranges} (see --region and --time)")
    return data, unused
