"""Data that are on a grid already, as an observation."""

from typing import Any

import xarray as xr

from imfg.errors import InputError
from imfg.io.balance import Balance
from imfg.io.cf import described
from imfg.io.dataset import DIMENSIONS, GAME_ATTRIBUTES, is_clouds, read_periodic
from imfg.io.names import standard_name, unknown_fields
from imfg.io.observation import Observation
from imfg.io.tidy import tidied
from imfg.io.units import factor
from imfg.readers.arrays import as_dataset
from imfg.readers.columns import pairs_in
from imfg.readers.containers import has_named_axes
from imfg.support.settings import Settings

_LENGTHS = [form.format(a) for form in ("{}", "{}_face", "{}_offset", "d{}") for a in "xy"]
_LENGTHS += ["track_x", "track_y", "cloud_x", "cloud_y"]
_MOTIONS = ("flux_x", "flux_y", "velocity_x", "velocity_y")


def _renamed(data: xr.Dataset, columns: Any) -> xr.Dataset:
    """To name one variable of a group or a struct in `columns` is to choose that group."""
    present = [str(name) for name in (*data.variables, *data.dims)]
    given = {}
    for pair in pairs_in(columns):
        role, name = standard_name(pair[0].strip()), str(pair[-1]).strip()
        if len(pair) == 1 or role is None:
            raise InputError(
                f"columns: {pair[0]!r} is not one of imfg's variables; for data on a grid, write "
                "as in --columns density=NAME,flux_x=NAME"
            )
        if name not in present:
            raise InputError(f"columns: there is no {name!r} among {', '.join(map(str, data))}")
        given[name] = role
    if not given:
        return data
    groups = {"", *(name.rpartition(".")[0] for name in given)}
    origins = {}
    for name in sorted(present, key=lambda name: "." in name):
        group, _, short = name.rpartition(".")
        if group in groups and standard_name(short) not in given.values():
            origins[short] = name
    names = {old: new for new, old in origins.items()} | given
    data = data.drop_dims(set(data.dims) - names.keys())
    data = data.drop_vars(set(data.variables) - names.keys())
    kept = {*data.variables, *data.dims}
    return data.rename({old: new for old, new in names.items() if old != new and old in kept})


def _scaled(data: xr.Dataset, metres: float) -> xr.Dataset:
    """A motion with no unit of its own is in that of the positions."""
    for name, variable in list(data.variables.items()):
        role = standard_name(str(name).rpartition(".")[2]) or name
        if role in _LENGTHS:
            data = data.assign({name: (variable.dims, metres * variable.values, {"units": "m"})})
        elif role in _MOTIONS and "units" not in variable.attrs:
            data = data.assign({name: (variable.dims, metres * variable.values)})
    return data


def from_grid(content: xr.Dataset, options: Settings, notes: list[str]) -> xr.Dataset:
    """This brings decoded data to imfg's format, and keeps only what that format has."""
    content = _renamed(content, options["columns"])
    if metres := options["scale"] or (options["units"] and factor(options["units"], "m")):
        content = _scaled(content, metres)
    useless = ["grid", "smoothing", "fps"]
    names = [standard_name(str(name).rpartition(".")[2]) for name in content]
    if has_named_axes(content) or "x" in names:
        useless += ["region", "time"]
    for name in useless:
        if options[name] is not None:
            raise InputError(f"{name}: these data are on a grid already, so this option has no use")
    if has_named_axes(content):
        data = tidied(content, notes)
        unused = unknown_fields(content)
    else:
        region = options["region"] or [-0.5, 0.5]
        spans = {"x": region[:2], "y": region[-2:], "t": options["time"] or [0.0, 1.0]}
        data, unused = as_dataset(content, spans, notes)
    if unused and "flux_x" in data:
        notes.append(f"not used: {', '.join(unused)}")
    elif unused:
        doubt = "warning: there is no flux, and these are not used"
        notes.append(f"{doubt}: {', '.join(unused)}; see --columns")
    data = data.drop_vars([name for name in data.data_vars if standard_name(name) != name])
    data = data.drop_dims([d for d in data.dims if standard_name(d) != d])
    for name in ("density", "initial_density", "target_density"):
        if name in data and "observation" not in data[name].dims:
            data[name] = data[name].expand_dims(observation=data.sizes.get("observation", 1))
    data = data.transpose(*DIMENSIONS, ..., missing_dims="ignore")
    kept = [*GAME_ATTRIBUTES, "measured", "start_time"]
    if "track_size" in data:
        kept += ["featureType", "people", "smoothing", "floor"]
    data.attrs = {name: data.attrs[name] for name in kept if name in data.attrs}
    if periodic := read_periodic(data):
        data.attrs["periodic"] = " ".join(sorted(periodic))
    elif "periodic" in data.attrs:
        del data.attrs["periodic"]
    if is_clouds(data):
        return described(data)
    if "mass_factor" not in data.attrs and (
        multiple := Balance(Observation(data)).initial_factor()
    ):
        data.attrs["mass_factor"] = float(f"{multiple:.7g}")
        notes.append(
            f"the flow starts from {multiple:.7g} times the initial density: kept as mass_factor"
        )
    return described(data)
