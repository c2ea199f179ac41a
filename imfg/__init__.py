"""Inverse mean-field games: from a crowd's density and flux to the costs it was responding to.

The names in `__all__` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from imfg.errors import ImfgError

if TYPE_CHECKING:
    from imfg.api.agents import sample_agents
    from imfg.api.forward import forward
    from imfg.api.gradients import misfit, pullback
    from imfg.api.inversion import invert
    from imfg.api.prediction import predict
    from imfg.io.centred import centred
    from imfg.plot.crowds import animate, plot_crowd, plot_fit
    from imfg.plot.results import plot_result
    from imfg.readers.conversion import convert

__version__ = "0.2.0"
__all__ = [
    "ImfgError",
    "animate",
    "centred",
    "convert",
    "forward",
    "invert",
    "misfit",
    "plot_crowd",
    "plot_fit",
    "plot_result",
    "predict",
    "pullback",
    "sample_agents",
]

# Loaded on first use, so that `imfg --help` and Snakemake start without the numerical libraries.
_HOMES = {
    "animate": "imfg.plot.crowds",
    "centred": "imfg.io.centred",
    "convert": "imfg.readers.conversion",
    "forward": "imfg.api.forward",
    "invert": "imfg.api.inversion",
    "misfit": "imfg.api.gradients",
    "plot_crowd": "imfg.plot.crowds",
    "plot_fit": "imfg.plot.crowds",
    "plot_result": "imfg.plot.results",
    "predict": "imfg.api.prediction",
    "pullback": "imfg.api.gradients",
    "sample_agents": "imfg.api.agents",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'imfg' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
