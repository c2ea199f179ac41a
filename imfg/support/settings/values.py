"""The types of single values.

Each takes text that spells such a value, since YAML reads 1e-5 as text, and so does Snakemake with
everything inside a nested `--config` value.
"""

import math
from contextlib import suppress
from typing import Annotated, Any, TypeVar

from pydantic import AfterValidator, BeforeValidator, Field

T = TypeVar("T")

# The default of a key that has none. `Model.checked` leaves such a key out unless it was given.
ABSENT: Any = None

_MOST_COUNT = 10_000_000  # more iterations or tries than this are a slip of the finger


def spelled_number(value: Any) -> Any:
    """Returns the number that a text spells, and any other value as it is."""
    if isinstance(value, str):
        with suppress(ValueError):
            return float(value.lower().replace(".inf", "inf").replace(".nan", "nan"))
    return value


def finite_number(value: Any) -> Any:
    number = spelled_number(value)
    if isinstance(number, float) and not math.isfinite(number):
        raise ValueError(f"{number} is not a finite number")
    return number


def _whole_number(value: Any) -> Any:
    if isinstance(value, str) and value.isdecimal():
        return int(value)  # a long seed would lose digits as a float
    number = finite_number(value)
    return int(number) if isinstance(number, float) and number.is_integer() else number


def _spelled_null(value: Any) -> Any:
    if isinstance(value, str) and value.strip().lower() in ("null", "none"):
        return None
    number = spelled_number(value)
    if isinstance(number, float) and not math.isfinite(number):
        raise ValueError(f"{number} is not a finite number; for none, write null (None in Python)")
    return value


def _without_repeats(items: list[Any]) -> list[Any]:
    for index, item in enumerate(items):
        if item in items[:index]:
            raise ValueError(f"{item!r} is listed twice")
    return items


# `strict` keeps true and false from passing for 1 and 0.
Number = Annotated[float, Field(strict=True), BeforeValidator(finite_number)]
Positive = Annotated[float, Field(strict=True, gt=0), BeforeValidator(finite_number)]
NonNegative = Annotated[float, Field(strict=True, ge=0), BeforeValidator(finite_number)]
Whole = Annotated[int, Field(strict=True), BeforeValidator(_whole_number)]
Natural = Annotated[Whole, Field(ge=0)]
Count = Annotated[Whole, Field(ge=1, le=_MOST_COUNT)]
CellCount = Annotated[Whole, Field(ge=2)]

OrNull = Annotated[T | None, BeforeValidator(_spelled_null)]
Pair = Annotated[list[T], Field(min_length=2, max_length=2)]
NonEmpty = Annotated[list[T], Field(min_length=1)]
Distinct = Annotated[list[T], AfterValidator(_without_repeats)]
