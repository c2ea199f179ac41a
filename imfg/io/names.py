"""The names under which a variable is recognized."""

import difflib
from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

import xarray as xr

from imfg.errors import InputError
from imfg.io.dataset import GAME_ATTRIBUTES
from imfg.io.fields import variables_of
from imfg.io.trajectories import TRACK_NAMES
from imfg.model.unknowns import PARAMETERS

_ALIASES = {
    "density": ("rho",),
    "initial_density": ("rho0", "rho_0", "mu0", "mu_0"),
    "target_density": ("rho1", "rho_1", "mu1", "mu_1"),
    "flux_x": ("mx", "m_x", "jx", "j_x", "flux", "m"),
    "flux_y": ("my", "m_y", "jy", "j_y"),
    "velocity_x": ("vx", "v_x", "u", "velocity"),
    "velocity_y": ("vy", "v_y", "v"),
    "t": ("time",),
    "observation": ("obs",),
}
_SYNONYMS = {  # too uncertain to be taken for the attribute
    "diffusion": ("nu", "viscosity", "diffusivity", "diffusion_coefficient"),
    "periodic": ("bc", "boundary", "boundary_condition", "boundary_conditions"),
    "crowding_weight": ("crowding", "congestion", "congestion_weight"),
}
_COUNTED = (*TRACK_NAMES, "count", "cloud_point", "cloud_time", "cloud_x", "cloud_y")
_OTHER_NAMES = (
    *("x", "y", "t_mid", "x_face", "y_face", "t_node", "density_time", "flux_time"),
    *("source", "visits", "wall", "damping", "initial_value", "value_function"),
    *("x_offset", "y_offset", "density_level", "cloud_size", *_COUNTED),
)
# imfg writes these itself, and they are close to a name above.
_WRITTEN = ("iteration", "iterations", "obstacle_fitted")
_NAMES = {alias: name for name, aliases in _ALIASES.items() for alias in (name, *aliases)}
_FIELDS = [name for dimension in (1, 2) for name in variables_of(PARAMETERS.values(), dimension)]
_NAMES |= {name: name for name in (*_OTHER_NAMES, *_FIELDS)}


def standard_name(name: Any) -> str | None:
    return _NAMES.get(str(name).lower())


def unknown_fields(data: xr.Dataset) -> list[str]:
    """These are the variables over space whose names mean nothing to imfg."""
    bounds = [variable.attrs.get("bounds") for variable in data.variables.values()]
    return [
        str(name)
        for name, variable in data.data_vars.items()
        if not standard_name(name)
        and name not in ("obstacle_fitted", *bounds)
        and any(str(d).lower().startswith("x") for d in variable.dims)
    ]


def standard_names(present: Iterable[Any]) -> dict[Any, str]:
    """This maps names to ours. Our own name beats an alias, and lower case beats upper."""
    rivals: dict[str, list[Any]] = {}
    for name in sorted(present, key=str):
        if standard := standard_name(str(name).rpartition(".")[2]):
            rivals.setdefault(standard, []).append(name)
    chosen = {}
    for standard, names in rivals.items():
        best = [n for n in names if n == standard] or [n for n in names if n in _NAMES] or names
        if len(best) > 1:
            raise InputError(
                f"{standard}: is given twice, as {best[0]!r} and {best[1]!r}; choose one with "
                f"`imfg convert --columns {standard}={best[0]}`"
            )
        chosen[best[0]] = standard
    return chosen


def short_names(names: Collection[str]) -> dict[str, str]:
    """`group.name` becomes `name`, unless that repeats or the group holds one of several crowds."""
    parts = {name: name.rpartition(".")[::2] for name in names}
    uses = Counter(short for _, short in parts.values())
    crowds = {group for group, short in parts.values() if standard_name(short) == "density"}
    return {
        name: name if uses[short] > 1 or (group in crowds and len(crowds) > 1) else short
        for name, (group, short) in parts.items()
    }


def misplaced(data: xr.Dataset) -> list[str]:
    """This warns of each attribute or lone number that seems to state a part of the game."""
    lone = (name for name, variable in data.variables.items() if not variable.ndim)
    meant = {word: name for name in GAME_ATTRIBUTES for word in (name, *_SYNONYMS.get(name, ()))}
    notes = [
        f"warning: {name!r} is not used; did you mean {near!r}?"
        for name in (*data.attrs, *lone)
        if (near := meant.get(str(name).lower())) and near not in (*data.attrs, *data.variables)
    ]
    fields = {"wall", "initial_density", "target_density", *_FIELDS} - {*GAME_ATTRIBUTES}
    return notes + [
        f"warning: the attribute {name!r} is not used, since it must be a variable"
        for name in sorted(fields & data.attrs.keys() - data.variables.keys())
    ]


def misspellings(present: Collection[Any]) -> list[str]:
    """This warns of each name that is close to one of ours which is absent."""
    ours = {*_NAMES.values(), *GAME_ATTRIBUTES} - {*_COUNTED}
    absent = [name for name in ours - {standard_name(n) or n for n in present} if len(name) > 4]
    return [
        f"warning: {name!r} is not used; did you mean {near[0]!r}?"
        for name in present
        if not standard_name(name) and name not in (*ours, *_WRITTEN)
        if (near := difflib.get_close_matches(str(name).lower(), sorted(absent), 1, 0.82))
    ]
