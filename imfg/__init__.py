"""Inverse mean-field games: from a crowd's density and flux to the costs it was responding to.

The names in `__all__` are the public interface. Every submodule is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from imfg.errors import ImfgError

if TYPE_CHECKING:
    from imfg.equilibrium.api import forward
    from imfg.inverse.api import invert

__version__ = "0.1.0"
__all__ = ["ImfgError", "forward", "invert"]

# Loaded on first use, so that `imfg --help` and Snakemake start without the numerical libraries.
_HOMES = {"forward": "imfg.equilibrium.api", "invert": "imfg.inverse.api"}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'imfg' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
