"""Inverse mean-field games: from a crowd's density and flux to the costs it was responding to.

The names in `__all__` are the public interface. Every submodule is internal.
"""

import lazy_loader

__version__ = "0.2.0"

# __init__.pyi lists the names. Each is loaded on first use, so that `imfg --help` and Snakemake
# start without the numerical libraries.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
