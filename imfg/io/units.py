"""Units as files write them, in the grammar of UDUNITS. Pint knows what they are worth."""

import re
from functools import cache
from typing import Any

_PEOPLE = re.compile(r"\b(people|persons?|ped(estrian)?s?|pers|agents?)\b|#", re.IGNORECASE)
# To Pint these are the astronomical unit and printer's measures.
_LABELS = re.compile(r"\b(a\.?u\.?|px|pixels?|dots?)(?![^\W\d])", re.IGNORECASE)
# In UDUNITS a whole number that touches a factor is its power, and a dot after it multiplies.
_FACTOR = re.compile(
    r"(?:(?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)|(?P<name>[^\W\d]+|\)))"
    r"(?P<power>[-+]?\d+)?\.?"
)


@cache
def _registry() -> Any:
    import pint  # slow to load, and plain SI never needs it

    registry: Any = pint.UnitRegistry()
    registry.define("@alias survey_foot = US_survey_foot = US_survey_feet")  # as UDUNITS has them
    registry.define("@alias nautical_mile = nmile")
    return registry


def _for_pint(found: re.Match[str]) -> str:
    """Numbers become floats, so that a tower of powers overflows and does not hang."""
    base = found["name"] or repr(float(found["number"]))
    return f"{base}**({found['power']}.0) " if found["power"] else f"{base} "


@cache
def _quantity(unit: str) -> Any:
    """This returns one of the unit, or None for a mere label such as `a.u.`. A person is 1."""
    if not unit.strip() or _LABELS.search(unit) or "@" in unit:
        return None
    text = _FACTOR.sub(_for_pint, _PEOPLE.sub("count", unit))
    try:
        quantity = _registry().Quantity(_registry().parse_expression(text))
    except Exception:  # its parser passes on whatever Python's tokenizer raises
        return None
    return quantity if 0 < abs(quantity.magnitude) < float("inf") else None


def has_dimension(unit: str) -> bool:
    """This says whether it is a physical unit, and neither a label nor a pure number."""
    return any(getattr(_quantity(text), "dimensionality", None) for text in (unit, unit.lower()))


def factor(unit: str, wanted: str) -> float | None:
    """A value in `unit` is multiplied by this. It is None for a label, or for another kind."""
    if unit == wanted:
        return 1.0
    other = _quantity(wanted)
    for given in map(_quantity, (unit, unit.lower())):
        if given is not None and other is not None and given.dimensionality == other.dimensionality:
            return float(f"{given.to(other.units).magnitude / other.magnitude:.15g}")
    return None
