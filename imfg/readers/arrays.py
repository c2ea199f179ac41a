"""From named arrays with no named dimensions to a dataset. The shapes tell the axes apart."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import permutations, product
from typing import Any

import numpy as np
import xarray as xr

from imfg.errors import InputError
from imfg.io.balance import Balance
from imfg.io.dataset import GAME_ATTRIBUTES
from imfg.io.names import misspellings, standard_names
from imfg.io.observation import Observation
from imfg.io.tidy import tidied
from imfg.readers.containers import Arrays

_COORDINATES = ("t", "t_mid", "x", "y", "x_face", "y_face")
_IN_TIME = ("density", "flux_x", "flux_y", "velocity_x", "velocity_y", "source")
_FOR_EACH_CROWD = ("initial_density", "target_density")
_ROUNDING = 1e-6  # a reading that breaks the balance by this share keeps it, in single precision
_DOUBTFUL = 1e-3  # one that breaks it by more proves nothing


def _from_authors(arrays: Arrays) -> Arrays:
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
    if values.dtype.kind not in "fiubmM":
        raise InputError(f"{name}: expected numbers, not {values.dtype}")
    return np.squeeze(values)


def _axis_of(values: Any) -> Any:
    """A coordinate may be given as its part of a mesh."""
    if values.ndim == 2:
        return values[0] if np.ptp(values[0]) > 0 else values[:, 0]
    return np.atleast_1d(values)


def _dimensions(name: str, shape: Sequence[int], sizes: dict[str, int]) -> tuple[str, ...] | None:
    """The array's axes lie in the density's order. This returns None if it does not fit."""
    axes = [axis for axis in sizes if axis != "t" or name in _IN_TIME]
    if name not in (*_IN_TIME, *_FOR_EACH_CROWD) or len(shape) < len(axes):
        axes = [axis for axis in axes if axis != "observation"]
    if len(axes) != len(shape):
        return None
    dimensions = []
    for axis, size in zip(axes, shape, strict=True):
        excess = size - sizes[axis]
        if excess == 0:
            dimensions.append(axis)
        elif axis == "t" and excess == -1:
            dimensions.append("t_mid")
        elif name in _IN_TIME and name.endswith(f"_{axis}") and abs(excess) == 1:
            dimensions.append(f"{axis}_face")
        else:
            return None
    is_staggered = any(d.endswith("_face") for d in dimensions) or name == "source"
    return tuple("t_mid" if d == "t" and is_staggered else d for d in dimensions)


def _readings(fields: Arrays, coordinates: Arrays) -> Iterator[xr.Dataset]:
    """This yields every reading that the shapes allow, the likelier first."""
    shape = fields["density"].shape
    endings = {name[-1] for name in (*fields, *coordinates) if "density" not in name}
    spaces: list[tuple[str, ...]] = [("y", "x")] if "y" in endings else [("x",)]
    if not endings & {"x", "y"}:
        spaces.append(("y", "x"))
    for crowds, space in product([(), ("observation",)], spaces):
        axes = (*crowds, "t", *space)
        if len(axes) != len(shape):
            continue
        for order in dict.fromkeys([axes, (*crowds, *space, "t"), *permutations(axes)]):
            sizes = dict(zip(order, shape, strict=True))
            layout = {name: _dimensions(name, v.shape, sizes) for name, v in fields.items()}
            excess = {a: len(coordinates[a]) - sizes[a] for a in axes if a in coordinates}
            is_fitting = all(n == 0 or (n == 1 and axis in space) for axis, n in excess.items())
            if is_fitting and all(layout.values()):
                with suppress(ValueError):  # two arrays disagree on a staggered dimension
                    yield xr.Dataset({name: (layout[name], fields[name]) for name in fields})


def _with_coordinates(data: xr.Dataset, given: Arrays, spans: dict[str, Any]) -> xr.Dataset:
    """They come from centres, from edges, from a spacing such as `dx`, or else from `spans`."""
    coordinates = {name: given[name] for name in given if data.sizes.get(name) == len(given[name])}
    for axis in (spans.keys() & data["density"].dims) - coordinates.keys():
        count = data.sizes[axis]
        if axis in given:
            coordinates[axis] = (given[axis][:-1] + given[axis][1:]) / 2
            continue
        places = np.arange(count) + 0.5
        if axis == "t":
            has_start = "initial_density" not in data or data.sizes.get("t_mid") == count - 1
            places = np.arange(count) + (0.0 if has_start else 1.0)
            count = max(int(places[-1]), 1)
        low, high = spans[axis]
        if f"d{axis}" in given:
            coordinates[axis] = places * given[f"d{axis}"]
        else:
            coordinates[axis] = low + (high - low) / count * places
    return data.assign_coords(coordinates)


def as_dataset(
    content: xr.Dataset, spans: dict[str, Any], notes: list[str]
) -> tuple[xr.Dataset, list[str]]:
    """This also returns the unused names. `spans` has the ends of axes with no coordinates."""
    arrays = {str(name): variable.values for name, variable in content.variables.items()}
    if "rhotilde_cell" in arrays:
        notes.append("the layout of the paper's authors: rows run down y")
        arrays = _from_authors(arrays)
    # A number or a text may have one of our names by chance, as a duration T does.
    names = standard_names(
        n for n, v in arrays.items() if v.size > 1 or (v.size and v.dtype == object)
    )
    unused = [name for name, values in arrays.items() if values.size > 1 and name not in names]
    fields = {new: _numeric(old, arrays[old]) for old, new in names.items() if new != "observation"}
    coordinates = {name: _axis_of(fields.pop(name)) for name in _COORDINATES if name in fields}
    for axis in spans.keys() - coordinates.keys():
        if np.size(arrays.get(f"d{axis}", ())) == 1:
            coordinates[f"d{axis}"] = _numeric(f"d{axis}", arrays[f"d{axis}"]).ravel()
            names[f"d{axis}"] = axis
    if "density" not in fields:
        raise InputError(
            f"density: this variable is missing; there are {', '.join(list(arrays)[:20])}. "
            "Say which it is with --columns density=NAME"
        )
    told = {
        name: np.squeeze(arrays[name])
        for name in (*GAME_ATTRIBUTES, "start_time")
        if name in arrays
    }
    readings = []
    for data in _readings(fields, coordinates):
        own_notes = [f"the arrays' axes are read as ({', '.join(map(str, data['density'].dims))})"]
        data = _with_coordinates(data, coordinates, spans)
        data.attrs = {name: v.item() if v.size == 1 else v for name, v in told.items()}
        for old, new in names.items():
            if new in data.variables and old in content and "units" in content[old].attrs:
                data[new].attrs["units"] = content[old].attrs["units"]
        data = tidied(data, own_notes)
        balance = Balance(Observation(data))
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
    if fault > _DOUBTFUL and sum(other[0] < 2 * fault for other in readings) > 1:
        notes.append(
            f"warning: {own_notes[0]}, which is a guess; to settle it, give coordinates of "
            "different lengths, or use NetCDF"
        )
    lacking = [axis for axis in spans if axis in data.dims and axis not in names.values()]
    if lacking:
        ranges = ", ".join(f"{a} from {spans[a][0]:g} to {spans[a][1]:g}" for a in lacking)
        notes.append(f"no coordinates in the file: {ranges} (see --region and --time)")
    return data, unused
