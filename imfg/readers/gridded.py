"""Data that are on a grid already, as an observation."""

from typing import Any

import xarray as xr

from imfg.errors import InputError
from imfg.io.balance import Balance
from imfg.io.cf import decoded, described
from imfg.io.dataset import DIMENSIONS, GAME_ATTRIBUTES, read_periodic
from imfg.io.names import standard_name, unknown_fields
from imfg.io.tidy import tidied
from imfg.io.units import factor
from imfg.readers import arrays
from imfg.readers.columns import pairs_in
from imfg.support.settings import Settings

_LENGTHS = ("x", "y", "x_face", "y_face", "x_offset", "y_offset", "dx", "dy", "track_x", "track_y")
_MOTIONS = ("flux_x", "flux_y", "velocity_x", "velocity_y")


def _renamed(content: Any, columns: Any) -> Any:
    """As `columns` says. To name one variable of a group or a struct is to choose that group."""
    is_dataset = isinstance(content, xr.Dataset)
    present = [*content.variables, *content.dims] if is_dataset else list(content)
    given = {}
    for pair in pairs_in(columns):
        role, name = standard_name(pair[0].strip()), str(pair[-1]).strip()
        if len(pair) == 1 or role is None:
            raise InputError(
                f"columns: {pair[0]!r} is not one of imfg's variables; for data on a grid, write "
                "as in --columns density=NAME,flux_x=NAME"
            )
        if name not in present:
            raise InputError(f"columns: there is no {name!r} among {', '.join(map(str, present))}")
        given[name] = role
    if not given:
        return content
    groups, names = {"", *(name.rpartition(".")[0] for name in given)}, {}
    for name in sorted(present, key=lambda name: "." in str(name)):
        group, _, short = str(name).rpartition(".")
        if group in groups and standard_name(short) not in given.values():
            names[short] = name
    names = {old: new for new, old in names.items()} | given
    if not is_dataset:
        return {new: content[old] for old, new in names.items()}
    content = content.drop_dims(set(content.dims) - names.keys())
    content = content.drop_vars(set(content.variables) - names.keys())
    return content.rename(
        {
            old: new
            for old, new in names.items()
            if old != new and old in (*content.variables, *content.dims)
        }
    )


def _scaled(content: Any, metres: float) -> Any:
    """A motion with no unit of its own is in that of the positions."""
    is_dataset, content = isinstance(content, xr.Dataset), content.copy()
    for name, values in list((content.variables if is_dataset else content).items()):
        role = standard_name(str(name).rpartition(".")[2]) or name
        if role in _LENGTHS or (role in _MOTIONS and "units" not in getattr(values, "attrs", ())):
            unit = {"units": "m"} if role in _LENGTHS else {}
            content[name] = (
                (values.dims, metres * values.values, unit) if is_dataset else metres * values
            )
    return content


def from_grid(content: Any, options: Settings, notes: list[str]) -> xr.Dataset:
    content = _renamed(content, options["columns"])
    if metres := options["scale"] or (options["units"] and factor(options["units"], "m")):
        content = _scaled(decoded(content) if isinstance(content, xr.Dataset) else content, metres)
    is_dataset = isinstance(content, xr.Dataset)
    is_bare = not is_dataset and not any(
        standard_name(name.rpartition(".")[2]) == "x" for name in content
    )
    for name in ("grid", "smoothing", "fps", *(() if is_bare else ("region", "time"))):
        if options[name] is not None:
            raise InputError(f"{name}: these data are on a grid already, so this option has no use")
    if is_dataset:
        data, unused = tidied(content, notes), unknown_fields(content)
    else:
        if "rhotilde_cell" in content:
            notes.append("the layout of the paper's authors: rows run down y")
            content = arrays.from_authors(content)
        region = options["region"] or [-0.5, 0.5]
        spans = {"x": region[:2], "y": region[-2:], "t": options["time"] or [0.0, 1.0]}
        data, unused = arrays.as_dataset(content, spans, notes)
    if unused:
        doubt = "" if "flux_x" in data else "warning: there is no flux, and these are "
        notes.append(f"{doubt}not used: {', '.join(unused)}" + "; see --columns" * bool(doubt))
    data = data.drop_vars([name for name in data.data_vars if standard_name(name) != name])
    data = data.drop_dims([d for d in data.dims if standard_name(d) != d])
    for name in ("density", "initial_density", "target_density"):
        if name in data and "observation" not in data[name].dims:
            data[name] = data[name].expand_dims(observation=data.sizes.get("observation", 1))
    data = data.transpose(*DIMENSIONS, ..., missing_dims="ignore")
    kept = [*GAME_ATTRIBUTES, "measured"]
    kept += ["featureType", "people", "smoothing"] * ("track_size" in data)
    data.attrs = {name: data.attrs[name] for name in kept if name in data.attrs}
    if periodic := read_periodic(data):
        data.attrs["periodic"] = " ".join(sorted(periodic))
    elif "periodic" in data.attrs:
        del data.attrs["periodic"]
    if "mass_factor" not in data.attrs and (multiple := Balance(data).initial_factor()):
        data.attrs["mass_factor"] = float(f"{multiple:.7g}")
        notes.append(
            f"the flow starts from {multiple:.7g} times the initial density: kept as mass_factor"
        )
    return described(data)
