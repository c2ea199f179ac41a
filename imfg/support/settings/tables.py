"""The settings' models as text: tables for the manual, and lines for a command's help."""

import json
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo

from imfg.support.settings.checking import Model


def _as_yaml(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value)


def choices_of(annotation: Any) -> list[str]:
    """Returns the words that a type allows, at any depth."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    words = (word for part in get_args(annotation) for word in choices_of(part))
    return list(dict.fromkeys(words))


def _meaning(field: FieldInfo) -> str:
    """Returns the description, followed by the choices unless it names them all."""
    description = field.description or ""
    choices = [f"`{word}`" for word in choices_of(field.annotation)]
    if all(choice in description for choice in choices):
        return description
    return f"{description} The choices are {', '.join(choices)}."


def markdown_table(model: type[Model]) -> str:
    """Returns a table with a row for each key. It has defaults only if the model has any."""
    defaults = {
        key: f"`{_as_yaml(field.default)}`"
        for key, field in model.model_fields.items()
        if not field.is_required() and field.default is not None
    }
    headings = ["Key", "Default", "Meaning"] if defaults else ["Key", "Meaning"]
    rows = [headings, ["---"] * len(headings)]
    for key, field in model.model_fields.items():
        cells = {"Key": f"`{key}`", "Default": defaults.get(key, ""), "Meaning": _meaning(field)}
        rows.append([cells[heading] for heading in headings])
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def defaults_line(model: type[Model]) -> str:
    """Returns each key with its default, as in `iterations: 200, tolerance: 1e-09`."""
    return ", ".join(f"{key}: {_as_yaml(value)}" for key, value in model.defaults().items())
