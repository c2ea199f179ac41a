"""The solvers by name. Each is imported only when it is asked for."""

from importlib import import_module
from types import ModuleType

from imfg.errors import InputError

FORWARD = {"fista": "imfg.equilibrium.fista"}
INVERSE = {"agm": "imfg.inverse.agm"}
UNKNOWNS = ("obstacle", "metric")
DEFAULT_FORWARD, DEFAULT_INVERSE = "fista", "agm"


def load(methods: dict[str, str], name: str) -> ModuleType:
    if name not in methods:
        raise InputError(f"method: {name!r} is not one of {', '.join(methods)}")
    return import_module(methods[name])
