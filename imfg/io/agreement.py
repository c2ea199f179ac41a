"""One system of units for a whole dataset, so that the continuity equation holds in its numbers."""

import itertools
from numbers import Real

import numpy as np
import xarray as xr

from imfg.errors import InputError
from imfg.io.units import factor, has_dimension

# For each variable: the powers of the density's unit, of length and of time in its own unit.
_POWERS = {
    **dict.fromkeys(["x", "y", "x_face", "y_face", "x_offset", "y_offset"], (0, 1, 0)),
    **dict.fromkeys(["t", "t_mid", "t_node", "density_time", "flux_time"], (0, 0, 1)),
    **dict.fromkeys(["density", "initial_density", "target_density", "density_level"], (1, 0, 0)),
    **dict.fromkeys(["flux_x", "flux_y"], (1, 1, -1)),
    **dict.fromkeys(["velocity_x", "velocity_y"], (0, 1, -1)),
    **dict.fromkeys(["track_x", "track_y", "cloud_x", "cloud_y"], (0, 1, 0)),
    **dict.fromkeys(["track_t", "cloud_time"], (0, 0, 1)),
    "source": (1, 0, -1),
    **dict.fromkeys(["obstacle", "interaction"], (0, 2, -2)),
    **dict.fromkeys(["terminal_cost", "value_function", "initial_value", "diffusion"], (0, 2, -1)),
}
# What coordinates with no unit may be in, as judged by the units of the other variables.
_LENGTHS = ("m", "cm", "mm", "um", "km", "ft")
_TIMES = ("s", "min", "h", "ms", "d")


def _stated(data: xr.Dataset) -> dict[str, str]:
    told = {name: data.variables[name].attrs.get("units") for name in _POWERS if name in data}
    return {name: str(unit).strip() for name, unit in told.items() if unit}


def _raised(unit: str, power: int) -> str:
    if power == 1:
        return unit
    return f"{unit}{power}" if unit.isalpha() else f"({unit}){power}"


def _system(length: str, time: str, density: str, dimension: int) -> dict[str, str]:
    """This gives each variable's unit. With none of its own, density is people in an area."""

    def unit(of_density: int, of_length: int, of_time: int) -> str:
        if not density:
            of_length -= of_density * dimension
        powers = (density, of_density), (length, of_length), (time, of_time)
        return " ".join(_raised(base, power) for base, power in powers if base and power)

    return {name: unit(*powers) for name, powers in _POWERS.items()}


def _with_durations(data: xr.Dataset) -> xr.Dataset:
    """Dates count from the earliest of `t`."""
    for name in ("t_mid", "t"):
        if name in data.coords and (values := data[name].values).size:
            if values.dtype.kind == "M" or hasattr(values.flat[0], "calendar"):
                values = np.array(values - data.get("t", data[name]).values.min(), "m8[ns]")
            if values.dtype.kind == "m":
                seconds = data[name].dims, values / np.timedelta64(1, "s"), {"units": "s"}
                data = data.assign_coords({name: seconds})
    return data


def in_one_system(data: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """Units that agree are kept. Otherwise all are converted, to metres and seconds if need be."""
    data = _with_durations(data)
    dimension = 2 if "y" in data.dims else 1
    stated = _stated(data)
    if stated.items() <= _system("m", "s", "", dimension).items():
        return data
    physical = {name: unit for name, unit in stated.items() if has_dimension(unit)}
    density = next((unit for name, unit in physical.items() if name.endswith("density")), "")
    own_density = "" if factor(density, f"m-{dimension}") else density
    metric = _system("m", "s", own_density, dimension)
    for name in [name for name in physical if not factor(physical[name], metric[name])]:
        # The unit of cost is free, and so is that of the crowd unless its density has one.
        if _POWERS[name][1] != 2 and (density or not _POWERS[name][0]):
            raise InputError(
                f"{name}: its unit {physical[name]!r} is no multiple of {metric[name]}; correct "
                "its attribute `units`, or see --columns and --scale"
            )
        del physical[name]
    for name in sorted(stated.keys() - physical.keys()):
        notes.append(f"the unit {stated[name]!r} of {name} is kept as a label, and not converted")

    # The weights have no unit of their own, so they hold the data to the units that they came in.
    bare = [n for n in data if n in _POWERS and _POWERS[str(n)][2] and n not in physical]
    bare += [name for name in data.attrs if str(name).endswith(("_weight", "diffusion"))]
    lengths = [physical[axis] for axis in ("x", "y") if axis in physical] or _LENGTHS
    times = [physical["t"] if bare else "s"] if "t" in physical else _TIMES
    for length, time in itertools.product(lengths, times):
        wanted = _system(length, time, own_density, dimension)
        if all(factor(unit, wanted[name]) == 1 for name, unit in physical.items()):
            return data
    for name, unit in physical.items():
        if (times_as_large := factor(unit, metric[name])) != 1:
            variable = data.variables[name]
            values = variable.values.astype(np.result_type(variable.dtype, np.float32))
            values *= times_as_large
            data = data.assign({name: (variable.dims, values, {"units": metric[name]})})
            if name == "t" and isinstance(data.attrs.get("start_time"), Real):
                data = data.assign_attrs(start_time=data.attrs["start_time"] * times_as_large)
            notes.append(f"{name} is converted from {unit} to {metric[name]}")
    if bare:
        notes.append(
            f"warning: the units disagree, so {', '.join(map(str, bare))} are taken in m and s"
        )
    return data


def labelled(made: xr.Dataset, origin: xr.Dataset) -> xr.Dataset:
    """The dataset gets the units that follow from those of its origin, which are in one system."""
    made = made.copy()
    stated = _stated(origin)
    length = stated.get("x", stated.get("y", ""))
    time = stated.get("t", "")
    density = stated.get("density", stated.get("initial_density", ""))
    dimension = 2 if "y" in origin.dims else 1
    own_density = "" if density == f"{length}-{dimension}" else density
    units = _system(length, time, own_density, dimension)
    for name, powers in _POWERS.items():
        bases = [unit for unit, power in zip((density, length, time), powers, strict=True) if power]
        # A label, such as a.u., cannot be raised to a power.
        is_known = all(bases) and (len(bases) == 1 or all(map(_is_plain, bases)))
        if name in made and (is_known or name in stated):
            made.variables[name].attrs.setdefault("units", stated.get(name, units[name]))
    for name in made.attrs.get("unknown", "").split():
        spread = f"{name}_uncertainty" if " " in made.attrs["unknown"] else "uncertainty"
        if spread in made and name in made and "units" in made[name].attrs:
            made[spread].attrs["units"] = made[name].attrs["units"]
    return made


def _is_plain(unit: str) -> bool:
    return unit in ("m", "s", "m-1", "m-2") or has_dimension(unit)
