"""What a table's columns mean, by their headings or by the option `columns`."""

import re
import shlex
from collections.abc import Iterable, Mapping
from fnmatch import fnmatch
from typing import Any, NamedTuple

from imfg.errors import InputError

# These only tell a unit from any other word, as in x_mm and x_max. Pint knows what they are worth.
LENGTH = r"[kcdmuµμn]?m|(?:kilo|centi|milli|micro)?met(?:er|re)s?|microns?|ft|feet|inch(?:es)?"
LENGTH += r"|px|pix|pixels?|deg|degrees?"
DURATION = r"[muµμn]?s(?:ecs?)?|(?:milli|micro|nano)?seconds?|min(?:ute)?s?|h|hours?|d|days?"

_WHO = "ped|pedestrian|person|pers|agent|track|traj|trajectory|particle|object|subject"
_PLACE = f"({_WHO}|pos|position|coord|coordcent|center|centre|location|start)?"
_HEADINGS = {
    "id": rf"({_WHO}|p)?id|({_WHO})(no|nr|p)?|name|individual(localidentifier)?",
    "frame": r"(frame|fr|trackf)(s|id|no|nr|num|number|index|idx)?",
    "time": r"(position)?t|(date|sim|timestep)?time|times|timestamp|seconds|simsec",
    **{axis: rf"{_PLACE}{axis}(pos|position|coord|coordinate|pid\d+)?" for axis in "xyz"},
    **{f"end_{name}": rf"end{name}(pid\d+)?" for name in ("time", "x", "y")},  # of a footstep
    "left": r"(bb|b?box)?left|(bb|b?box)x",
    "top": r"(bb|b?box)?top|(bb|b?box)y",
    "width": r"(bb|b?box)?w(idth)?",
    "height": r"(bb|b?box)?h(eight)?",
    "lon": r"(location|gps)?(lon|long|lng|longitude)",
    "lat": r"(location|gps)?(lat|latitude)",
    "date": r"date",
    "period": r"(hour|day|week|month|year|snapshot|stage|(time)?step|timepoint|tp)s?",  # of a cloud
    "row": r"index|idx|obs|row|point|sample|unnamed0",
    "floor": r"(floor|level|storey|story|deck)(id|no|nr|name|number)?",
    "lost": r"(is)?(lost|missing|invalid|outside)",
}
_CLOCKS = ("time", "frame", "date", "period")
TIME_ORDERS = ("day_first", "month_first", "year_first", "hours_first")
_ROLES_WITH_UNITS = {"lon": ("x", "degrees_east"), "lat": ("y", "degrees_north")}
_ROLES_WITH_UNITS |= {order: ("time", order) for order in TIME_ORDERS}
ROLES = ("id", "frame", "time", "x", "y", "z", "width", "height", "lost")


class Column(NamedTuple):
    place: int
    name: str  # empty if the table has no headings
    role: str | None = None
    unit: str | None = None

    @property
    def label(self) -> str:
        return repr(self.name) if self.name else f"column {self.place + 1}"

    @property
    def words(self) -> list[str]:
        name = re.sub(r"(?i)(?<![a-z])([xy])(?=min|max|tl|br)", r"\1 ", self.name)
        return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]

    @property
    def axis(self) -> str | None:
        """It is x or y if any word of the heading says so, as in `x_3` or `mouse2 nose x`."""
        for word in self.words:
            if role := {"lon": "x", "lat": "y", "x": "x", "y": "y"}.get(role_of(word) or ""):
                return role
        return self.role if self.role in ("x", "y") else None

    def meaning(self, role: str) -> "Column":
        role, unit = _ROLES_WITH_UNITS.get(role, (role, self.unit))
        return self._replace(role=role, unit=unit)


# The columns of each role. Those of an id or a time are joined. Those of an axis are averaged or,
# if there is no id, belong to one person each.
Reading = dict[str, list[Column]]


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def role_of(name: str) -> str | None:
    letters = _letters(name)
    return next((role for role, form in _HEADINGS.items() if re.fullmatch(form, letters)), None)


def column_headed(heading: Any, place: int = 0) -> Column:
    """A tuple holds the headings of several rows. A clock is named by the lowest that names one."""
    if isinstance(heading, tuple):
        parts = [str(part) for part in heading if part != ""]
        clocks = [n for n, part in enumerate(parts) if column_headed(part).role in ROLES[1:3]]
        heading = " ".join(parts[max(clocks, default=0) :])
    name = heading.strip().strip("\"'").lstrip("#% ") if isinstance(heading, str) else ""
    marked = re.fullmatch(r"(.+?)\s*[/\[(]\s*(?:in )?([^\])]+?)\s*[\])]?", name.lower())
    if marked and re.fullmatch(r"\d+|[xy]", marked[2]):  # as in x[3] or 3/x, which name a person
        marked = None
    joined = re.fullmatch(rf"(.+?)(?:[_ ]in)?[_ .-]({LENGTH}|{DURATION})", name.lower())
    for stem, unit in [(name, None), *(found.groups() for found in (marked, joined) if found)]:
        role = role_of(stem or "")
        if role and (unit != "min" or role == "time"):  # x_min is no x in minutes
            return Column(place, name, unit=unit).meaning(role)
    inside = re.search(rf"[\[(/_ ]({LENGTH})(?![^\W_])", name.lower())
    return Column(place, name, unit=marked[2] if marked else inside and inside[1])


def is_wide(columns: list[Column]) -> bool:
    """This says whether the headings give each person columns of their own."""
    roles = [column.role for column in columns]
    xs, ys = ([column for column in columns if column.axis == axis] for axis in "xy")
    is_paired = len(xs) == len(ys) or (not ys and ("time" in roles or "frame" in roles))
    # Beside a plain x, x.1 is the next person's, and vel_x is nobody's.
    is_lone = roles.count("x") == 1 and not all(c.words[-1].isdigit() for c in xs if not c.role)
    return len(xs) > 1 and is_paired and not is_lone and "id" not in roles


def names_columns(headings: Iterable[Any]) -> bool:
    columns = [column_headed(heading) for heading in headings]
    roles = {column.role for column in columns} & {*ROLES[:6], "left", "top", "lost"}
    others = [c.role in _CLOCKS for c in columns if c.name and c.role not in ("x", "row")]
    is_line = "x" in roles and others == [True]  # of clouds
    return len(roles) >= 3 or is_line or {"x", "y"} <= roles or is_wide(columns)


def _find(name: str, role: str, columns: list[Column]) -> list[Column]:
    found = [column for column in columns if column.name == name]
    if not found and "*" in name:
        found = [c for c in columns if c.axis == role and fnmatch(c.name.lower(), name.lower())]
        if found:
            return found
    found = found or [c for c in columns if c.name and _letters(c.name) == _letters(name)]
    found = found or [column for column in columns if str(column.place + 1) == name]
    if not found and "+" in name:
        return [column for part in name.split("+") for column in _find(part.strip(), role, columns)]
    if len(found) != 1:
        cause = f"{len(found)} columns are" if found else "no column is"
        raise InputError(
            f"columns: {cause} called {name!r} among {listed(columns)}; --columns also takes a "
            "column's number, as in x=3"
        )
    return found


def pairs_in(option: Any) -> Any:
    items = option.split(",") if isinstance(option, str) else option or []
    return items.items() if isinstance(items, Mapping) else [item.split("=", 1) for item in items]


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
    reading: Reading = {role: [] for role in ROLES} if is_by_place else {}
    known = [*ROLES, *_ROLES_WITH_UNITS]
    for place, pair in enumerate(pairs):
        word = pair[0].strip().lower()
        role = word if word in known else role_of(word.replace("date", "time"))
        if is_by_place and (word in ("_", "") or role == "floor"):
            continue
        if role is None or role not in known:
            raise InputError(f"columns: {word!r} is no role; --columns takes {', '.join(known)}, _")
        name = str(pair[-1]).strip()
        plain = _ROLES_WITH_UNITS.get(role, [role])[0]
        own = reading.setdefault(plain, [])
        if is_by_place:
            own.append(columns[place].meaning(role))
        elif name != "_":
            own += [column.meaning(role) for column in _find(name, plain, columns)]
    places = [column.place for own in reading.values() for column in own]
    if len(set(places)) < len(places):
        raise InputError("columns: --columns gives one column two roles")
    is_paired = len(reading.get("x", [])) == len(reading.get("y", [])) or not reading.get("id")
    for role, own in reading.items():
        if len(own) > 1 and role not in ("id", "time") and not (role in "xy" and is_paired):
            raise InputError(f"columns: --columns gives {role} more than one column")
    has_clock = reading.get("frame") or reading.get("time")
    return {"frame": [], "time": [], **reading} if has_clock else reading


def listed(columns: list[Column]) -> str:
    return ", ".join(column.label for column in columns[:20])


def as_option(reading: Reading) -> str:
    """This returns what to type for a reading."""
    words = {meaning: word for word, meaning in _ROLES_WITH_UNITS.items()}
    reading = {words.get((r, own[0].unit or ""), r): own for r, own in reading.items() if own}
    roles = {column.place: role for role, own in reading.items() for column in own}
    if not any(column.name for own in reading.values() for column in own):
        return "--columns " + ",".join(roles.get(place, "_") for place in range(max(roles) + 1))
    pairs = []
    for role, own in reading.items():
        names = [c.name if re.fullmatch("[^,]+", c.name) else str(c.place + 1) for c in own]
        pairs.append(f"{role}={'+'.join(names)}")
    return "--columns " + shlex.quote(",".join(pairs))
