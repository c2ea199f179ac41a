"""The parameters that an inversion can be asked for, by name."""

from collections.abc import Sequence

from imfg.errors import InputError
from imfg.model.catalogue import TERMS
from imfg.model.game import Game
from imfg.model.parameter import Fields, Parameter

PARAMETERS: dict[str, Parameter] = {
    one.name: one for term in TERMS for one in (term.parameter, *term.further_parameters) if one
}
_BOTH = ["obstacle", "metric"]


def parameters_named(unknown: str | Sequence[str]) -> tuple[Parameter, ...]:
    """The unknown is one name, several in a list or apart by spaces, or "both"."""
    names = _BOTH if unknown == "both" else unknown.split() if isinstance(unknown, str) else unknown
    is_list = isinstance(names, list | tuple) and all(isinstance(name, str) for name in names)
    if not (is_list and names and set(names) <= set(PARAMETERS)):
        choices = ", ".join([*sorted(PARAMETERS), "both"])
        raise InputError(f"unknown: {unknown!r} is not one of {choices}, nor a list of them")
    return tuple(PARAMETERS[name] for name in dict.fromkeys(names))


def installed(game: Game, fields: Fields) -> Game:
    for name, value in fields.items():
        game = PARAMETERS[name].install(game, value)
    return game


def name_of(parameters: Sequence[Parameter]) -> str:
    """This is the inverse of `parameters_named`."""
    names = [parameter.name for parameter in parameters]
    return "both" if names == _BOTH else " ".join(names)
