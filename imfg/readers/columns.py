"""What a trajectory table's columns mean, by their headings or by the option `columns`."""

import re
import shlex
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from imfg.errors import InputError

# These only tell a unit from any other word, as in x_mm and x_max. Pint knows what they are worth.
LENGTH = r"[kcdmuµμn]?m|(?:kilo|centi|milli|micro)?met(?:er|re)s?|microns?|ft|feet|inch(?:es)?"
LENGTH += r"|px|pix|pixels?|deg|degrees?"
DURATION = r"[muµμn]?s(?:ecs?)?|(?:milli|micro|nano)?seconds?|min(?:ute)?s?|h|hours?"

_WHO = "ped|pedestrian|person|pers|agent|track|traj|trajectory|particle|object|subject"
_PLACE = f"({_WHO}|pos|position|coord|coordcent|center|centre|location|start)?"
_HEADINGS = {
    "id": rf"({_WHO}|p)?id|({_WHO})(no|nr|p)?|name|individual(localidentifier)?",
    "frame": r"(frame|fr|trackf)(s|id|no|nr|num|number|index|idx)?",
    "time": r"(position)?t|(date|sim|timestep)?time|times|timestamp|seconds|simsec",
    **{axis: rf"{_PLACE}{axis}(pos|position|coord|coordinate|pid\d+)?" for axis in "xyz"},
    "lon": r"(location|gps)?(lon|long|lng|longitude)",
    "lat": r"(location|gps)?(lat|latitude)",
    "date": r"date",
    "floor": r"(floor|level|storey|story|deck)(id|no|nr|name|number)?",
    "lost": r"(is)?(lost|missing|invalid|outside)",
}
_ROLES_WITH_UNITS = {
    "lon": ("x", "degrees_east"),
    "lat": ("y", "degrees_north"),
    "day_first": ("time", "day_first"),
    "month_first": ("time", "month_first"),
}
ROLES = ("id", "frame", "time", "x", "y", "z", "lost")


class Column(NamedTuple):
    place: int
    name: str  # empty if the table has no headings
    role: str | None = None
    unit: str | None = None

    @property
    def label(self) -> str:
        return repr(self.name) if self.name else f"column {self.place + 1}"

    def meaning(self, role: str) -> "Column":
        role, unit = _ROLES_WITH_UNITS.get(role, (role, self.unit))
        return self._replace(role=role, unit=unit)


Reading = dict[str, list[Column]]  # by role; several columns are joined, as a date and a time are


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def role_of(name: str) -> str | None:
    return next((r for r, form in _HEADINGS.items() if re.fullmatch(form, _letters(name))), None)


def column_headed(heading: Any, place: int = 0) -> Column:
    name = heading.strip().strip("\"'").lstrip("#% ") if isinstance(heading, str) else ""
    marked = re.fullmatch(r"(.+?)\s*[/\[(]\s*(?:in )?([^\])]+?)\s*[\])]?", name.lower())
    joined = re.fullmatch(rf"(.+?)(?:[_ ]in)?[_ .-]({LENGTH}|{DURATION})", name.lower())
    for stem, unit in [(name, None), *((one[1], one[2]) for one in (marked, joined) if one)]:
        is_lowest = unit == "min" and role_of(stem) != "time"
        if (role := role_of(stem)) and not is_lowest:
            return Column(place, name, unit=unit).meaning(role)
    return Column(place, name, unit=marked[2] if marked else joined and joined[2])


def names_columns(headings: Iterable[Any]) -> bool:
    roles = {column_headed(heading).role for heading in headings} & {*ROLES}
    return len(roles) >= 3 or {"x", "y"} <= roles


def _find(name: str, columns: list[Column]) -> list[Column]:
    found = [column for column in columns if column.name == name]
    found = found or [c for c in columns if c.name and _letters(c.name) == _letters(name)]
    found = found or [column for column in columns if str(column.place + 1) == name]
    if not found and "+" in name:
        return [column for part in name.split("+") for column in _find(part.strip(), columns)]
    if len(found) != 1:
        cause = f"{len(found)} columns are" if found else "no column is"
        raise InputError(
            f"columns: {cause} called {name!r} among {listed(columns)}; --columns also takes a "
            "column's number, as in x=3"
        )
    return found


def pairs_in(option: Any) -> Any:
    items = option.split(",") if isinstance(option, str) else option or []
    return items.items() if isinstance(items, Mapping) else [i.split("=", 1) for i in items]


def roles_in(option: Any) -> set[str]:
    return {pair[0].strip().lower() for pair in pairs_in(option)}


def given_columns(option: Any, columns: list[Column]) -> Reading:
    """A role with no column is ruled out. One that is absent is left to the headings."""
    pairs = pairs_in(option)
    is_by_place = all(len(pair) == 1 for pair in pairs)
    if is_by_place and len(pairs) > len(columns):
        raise InputError(f"columns: --columns has {len(pairs)} roles for {len(columns)} columns")
    if not is_by_place and any(len(pair) == 1 for pair in pairs):
        raise InputError("columns: give --columns all by position, or all as role=name")
    reading: Reading = {role: [] for role in ROLES if is_by_place}
    for place, pair in enumerate(pairs):
        word, name = pair[0].strip().lower(), str(pair[-1]).strip()
        role = word if word in _ROLES_WITH_UNITS else role_of(word.replace("date", "time"))
        if is_by_place and (word in ("_", "") or role == "floor"):
            continue
        known = [*ROLES, *_ROLES_WITH_UNITS]
        if role is None or role not in known:
            raise InputError(f"columns: {word!r} is no role; --columns takes {', '.join(known)}, _")
        found = [columns[place]] if is_by_place else [] if name == "_" else _find(name, columns)
        mine = reading.setdefault(Column(0, "").meaning(role).role or role, [])
        mine += [column.meaning(role) for column in found]
    places = [column.place for mine in reading.values() for column in mine]
    if len(set(places)) < len(places):
        raise InputError("columns: --columns gives one column two roles")
    if many := [r for r, mine in reading.items() if len(mine) > 1 and r not in ("id", "time")]:
        raise InputError(f"columns: --columns gives {many[0]} more than one column")
    has_clock = reading.get("frame") or reading.get("time")
    return {"frame": [], "time": [], **reading} if has_clock else reading


def listed(columns: list[Column]) -> str:
    return ", ".join(column.label for column in columns[:20])


def as_option(reading: Reading) -> str:
    """What to type for this reading."""
    words = {meaning: word for word, meaning in _ROLES_WITH_UNITS.items()}
    reading = {words.get((r, c[0].unit or ""), r): c for r, c in reading.items() if c}
    roles = {column.place: role for role, mine in reading.items() for column in mine}
    if not any(column.name for mine in reading.values() for column in mine):
        return "--columns " + ",".join(roles.get(place, "_") for place in range(max(roles) + 1))
    names = {
        role: "+".join(c.name if re.fullmatch("[^,]+", c.name) else str(c.place + 1) for c in mine)
        for role, mine in reading.items()
    }
    return "--columns " + shlex.quote(",".join(f"{r}={n}" for r, n in names.items()))
