"""Checking data against a pydantic model, with one message that names the key and the cause."""

from collections.abc import Mapping
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator
from pydantic_core import ErrorDetails

from imfg.errors import InputError, suggestion

# What a value should have been, by pydantic's name for the fault.
_EXPECTED = {
    "bool_parsing": "true or false",
    "bool_type": "true or false",
    "dict_type": "lines of 'key: value'",
    "float_type": "a number",
    "int_type": "a whole number",
    "list_type": "a list",
    "model_type": "lines of 'key: value'",
    "string_type": "text",
}
# The other faults, as they follow the value. Each is filled in from the fault's context.
_CAUSES = {
    "greater_than": "is less than or equal to the minimum of {gt:g}",
    "greater_than_equal": "is less than the minimum of {ge:g}",
    "less_than": "is greater than or equal to the maximum of {lt:g}",
    "less_than_equal": "is greater than the maximum of {le:,}",
    "too_long": "is too long; give at most {max_length}",
    "too_short": "is too short; give at least {min_length}",
}


class Model(BaseModel):
    """A set of keys, each with its type. Any other key is refused."""

    # A job uses one model or two, so each is built when it is first used.
    model_config = ConfigDict(extra="forbid", defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, given: Any) -> Any:
        if isinstance(given, dict) and cls.model_config["extra"] == "forbid":
            for key in given:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}; {suggestion(key, cls.model_fields)}")
        return given

    @classmethod
    def takes_as_it_is(cls, key: str, value: Any) -> bool:
        """Says whether this value is one of the Python objects that no file could give."""
        return False

    @classmethod
    def defaults(cls) -> dict[str, Any]:
        return {key: field.get_default() for key, field in cls.model_fields.items()}

    @classmethod
    def checked(cls, given: Any, origin: str) -> dict[str, Any]:
        """Returns a copy in which each value has its type, and adds no default."""
        data = _plain(given)
        try:
            return dict(_plain(cls.model_validate(data)))
        except ValidationError as error:
            raise InputError(f"{origin}: {_first_fault(error.errors(), data)}") from None


def _plain(value: Any) -> Any:
    """Returns the value as dicts with text for keys, lists, and Python's own numbers."""
    if isinstance(value, BaseModel):
        return {key: _plain(item) for key, item in value if key in value.model_fields_set}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    is_numpy_scalar = getattr(value, "ndim", None) == 0
    return value.item() if is_numpy_scalar else value


def _place(fault: ErrorDetails, data: Any) -> list[str]:
    """Returns the keys that lead to a fault, without pydantic's labels for a union's members."""
    keys = []
    for key in fault["loc"]:
        is_key = isinstance(data, dict) and key in data
        is_index = isinstance(data, list) and isinstance(key, int)
        if is_key or is_index:
            keys.append(str(key))
            data = data[key]
    return keys


def _first_fault(faults: list[ErrorDetails], data: Any) -> str:
    """Words the first fault.

    A value that may take several forms fails once for each. The form that it came nearest to is
    the one that failed deepest inside it.
    """
    places = [_place(fault, data) for fault in faults]
    place = max((one for one in places if one[: len(places[0])] == places[0]), key=len)
    cause = _cause([fault for fault, one in zip(faults, places, strict=True) if one == place])
    return f"{'.'.join(place)}: {cause}" if place else cause


def _cause(faults: list[ErrorDetails]) -> str:
    """Words the faults of one value."""
    value = faults[0]["input"]
    expected = []
    for fault in faults:
        kind = fault["type"]
        context = fault.get("ctx", {})
        if kind in _EXPECTED:
            expected.append(_EXPECTED[kind])
        elif kind == "literal_error":
            choices = context["expected"]
            expected.append(f"one of {choices}" if " or " in choices else choices)
        elif kind == "missing":
            return f"the key {fault['loc'][-1]!r} is missing"
        elif kind == "value_error":
            return str(context["error"])
        elif kind in _CAUSES:
            return f"{value!r} {_CAUSES[kind].format(**context)}"
        else:
            return f"{value!r}: {fault['msg']}"
    shown = repr(value) if isinstance(value, str) else str(value)
    cause = f"{shown} is not {', nor '.join(dict.fromkeys(expected))}"
    if expected == ["text"] and not isinstance(value, list | dict | None):
        return f"{cause}; put it in quotes"
    return cause
