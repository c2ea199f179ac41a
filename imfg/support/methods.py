"""The solvers are found by name, and each is imported only when it is asked for."""

from importlib import import_module
from types import ModuleType

from imfg.errors import InputError

FORWARD = {"newton": "imfg.equilibrium.newton", "fista": "imfg.api.paper.fista"}
INVERSE = {
    "auto": "imfg.inverse.auto",
    "agm": "imfg.api.paper.agm",
    "direct": "imfg.inverse.direct.solver",
    "gauss-newton": "imfg.inverse.gauss_newton",
    "routes": "imfg.routes.solver",
}
DEFAULT_FORWARD = "newton"
DEFAULT_INVERSE = "auto"
READING_OPTIONS = ("fps", "units", "format", "columns", "scale")  # of trajectories


def load(methods: dict[str, str], name: str) -> ModuleType:
    if name not in methods:
        raise InputError(f"method: {name!r} is not one of {', '.join(methods)}")
    return import_module(methods[name])
