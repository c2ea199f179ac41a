"""The settings of the solvers and of `convert`.

The models in `solvers` and `conversion` are the one source of their defaults, their checks, the
commands' help and the manual's tables.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from imfg.support.settings.checking import Model

Settings = dict[str, Any]


def model_of(method: str) -> "type[Model]":
    """Returns the model of a solver's settings, or of the options of `convert`."""
    # Most jobs import this module for `Settings` alone, and should not wait for pydantic.
    from imfg.support.settings.conversion import Conversion
    from imfg.support.settings.solvers import SOLVERS

    return Conversion if method == "convert" else SOLVERS[method]


def complete(method: str, given: Mapping[str, Any], origin: str = "settings") -> Settings:
    """Checks the given settings, and adds the defaults of the others.

    An error's message begins with `origin`, which says where the settings come from.
    """
    model = model_of(method)
    objects = {key: value for key, value in given.items() if model.takes_as_it_is(key, value)}
    data = {key: value for key, value in given.items() if key not in objects}
    return model.defaults() | model.checked(data, f"{origin} for {method}") | objects
