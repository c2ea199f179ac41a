"""Inverse mean-field games: from a crowd's density and flux to the costs it was responding to.

The names in `__all__` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from imfg.errors import ImfgError

if TYPE_CHECKING:
    from imfg.agents import sample_agents
    from imfg.equilibrium.api import forward
    from imfg.inverse.api import invert, predict
    from imfg.pictures import animate, plot_fit, plot_result
    from imfg.reading.api import convert

__version__ = "0.1.0"
__all__ = [
    "ImfgError",
    "animate",
    "convert",
    "forward",
    "invert",
    "plot_fit",
    "plot_result",
    "predict",
    "sample_agents",
]

# Loaded on first use, so that `imfg --help` and Snakemake start without the numerical libraries.
_HOMES = {
    "animate": "imfg.pictures",
    "convert": "imfg.reading.api",
    "forward": "imfg.equilibrium.api",
    "invert": "imfg.inverse.api",
    "plot_fit": "imfg.pictures",
    "plot_result": "imfg.pictures",
    "predict": "imfg.inverse.api",
    "sample_agents": "imfg.agents",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'imfg' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
