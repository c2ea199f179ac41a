"""Running a user's own inversion method, so that its result looks like a built-in one's."""

import json
import time
from typing import Any

import numpy as np
import xarray as xr

from imfg.api.problem import grid_for
from imfg.errors import InputError, SolverError
from imfg.io.dataset import GAME_ATTRIBUTES
from imfg.io.fields import read_fields
from imfg.io.games import without_truth
from imfg.model.parameter import Parameter
from imfg.model.unknowns import parameters_named
from workflow.config import plugins
from workflow.config.field_files import real_values

_SAME = 1e-3  # of a cell's width; single precision moves a centre by less


def _blinded(observation: xr.Dataset, unknown: str) -> xr.Dataset:
    """Returns a copy without the truth, the generator's history, and the recorded settings."""
    blind = without_truth(observation, parameters_named(unknown))
    blind = blind.drop_vars(["stationarity", "iterations"], errors="ignore")
    blind = blind.drop_dims("iteration", errors="ignore").drop_encoding().copy(deep=True)
    kept = *GAME_ATTRIBUTES, "measured"
    blind.attrs = {key: blind.attrs[key] for key in kept if key in blind.attrs}
    return blind


def _table(returned: xr.Dataset, parameter: Parameter, observation: xr.Dataset) -> xr.DataArray:
    """Checks a number, or values at offsets or levels of the plugin's own choice."""
    field = returned[parameter.name].reset_coords(drop=True)
    field = field.copy(data=real_values(field.values, parameter.name))
    read_fields(field.to_dataset(), [parameter], grid_for(observation, [parameter]))
    return field


def _field(returned: xr.Dataset, name: str, observation: xr.Dataset) -> xr.DataArray:
    field = returned[name]
    sizes = {axis: observation.sizes[axis] for axis in "yx" if axis in observation.dims}
    if dict(field.sizes) != sizes:
        raise InputError(f"{name} with the shape {dict(field.sizes)}, where {sizes} is needed")
    for axis in sizes.keys() & field.coords.keys():
        field = field.sortby(axis)
        centres = observation[axis].values
        if not np.allclose(field[axis], centres, rtol=0, atol=_SAME * (centres[1] - centres[0])):
            raise InputError(f"{name} on other cells than the observation's, along {axis}")
    values = real_values(field.transpose(*sizes).values, name)
    return xr.DataArray(values, [observation[axis] for axis in sizes])


def _result(returned: Any, observation: xr.Dataset, unknown: str) -> xr.Dataset:
    if not isinstance(returned, xr.Dataset):
        raise InputError(f"{type(returned).__name__}, where an xarray Dataset is needed")
    result = xr.Dataset()
    dimension = 2 if "y" in observation.dims else 1
    for parameter in parameters_named(unknown):
        for name in parameter.variables(dimension):
            if name not in returned:
                raise InputError(f"a Dataset without the variable {name!r}")
            if parameter.is_local:
                result[name] = _field(returned, name, observation)
            else:
                result[name] = _table(returned, parameter, observation)
    if "misfit" in returned:
        history = returned["misfit"]
        if history.dims != ("iteration",) or not history.size:
            raise InputError("a misfit that is not a history over the dimension 'iteration'")
        result["misfit"] = "iteration", real_values(history.values, "misfit")
        result["iteration"] = np.arange(1, history.size + 1)
    status = str(returned.attrs.get("status", "finished"))
    return result.assign_attrs(status=status, iterations=result.sizes.get("iteration", 1))


def run_own_method(
    observation: xr.Dataset, unknown: str, name: str, settings: dict[str, Any]
) -> xr.Dataset:
    solve = plugins.find(name)
    blind = _blinded(observation, unknown)
    stored_settings = json.dumps(settings)
    began = time.perf_counter()
    with plugins.blaming(name, SolverError):
        returned = solve(blind, unknown, **json.loads(stored_settings))
    seconds = time.perf_counter() - began
    try:
        result = _result(returned, observation, unknown)
    except InputError as error:
        raise SolverError(f"plugin {name} returned {error}") from None
    return result.assign_attrs(
        method=name, unknown=unknown, solver_settings=stored_settings, seconds=seconds
    )
