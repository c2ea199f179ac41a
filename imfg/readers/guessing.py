"""Choosing a reading of the columns, and checking what was guessed against the first rows."""

import re
from itertools import product

import numpy as np
import pandas as pd

from imfg.errors import InputError
from imfg.readers.columns import ROLES, Column, Reading, as_option, listed, role_of

MOST_DOUBLES = 0.02  # the share of rows that may give a second position for an id and time
_BETTER, _POOR = 0.7, 0.5  # a misfit as a share of another, and one that is not worth showing
_COLUMNS_TRIED = 12
_EXAMPLE = "--columns id,frame,x,y by position, or --columns id=NAME,time=NAME,x=NAME,y=NAME"


class _Sample:
    """Text counts as its rank, which keeps ids apart and dates in order."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.values, self.is_text = [], []
        for _, cells in rows.items():
            numbers = pd.to_numeric(cells, errors="coerce").astype(float)
            self.is_text.append(cells.dtype.kind in "mM" or 2 * numbers.count() < cells.count())
            numbers = cells.astype("string").rank(method="dense") if self.is_text[-1] else numbers
            self.values.append(numbers.astype(float).replace([np.inf, -np.inf], np.nan))

    def spread(self, column: Column) -> float:
        return 0.0 if self.is_text[column.place] else float(self.values[column.place].std())

    def is_whole(self, column: Column) -> bool:
        return bool((self.values[column.place].dropna() % 1 == 0).all())

    def misfit(self, reading: Reading) -> float:
        """Near 0 for short steps at regular times, and infinite if these are no tracks at all."""
        clock = reading.get("frame") or reading["time"]
        mine = [reading["id"][-1], clock[-1], *reading["x"], *reading.get("y", [])]
        rows = np.array([self.values[column.place] for column in mine])
        rows = rows[:, np.isfinite(rows).all(axis=0) & (rows[0] != -1)]
        changes = np.diff(rows[:, np.lexsort(rows[1::-1])])
        changes = changes[1:, (changes[0] == 0) & changes.any(axis=0)]
        steps = changes[:, changes[0] > 0]
        doubles = changes.shape[1] - steps.shape[1]
        if steps.shape[1] <= rows.shape[1] / 5 or doubles > max(MOST_DOUBLES * rows.shape[1], 2):
            return np.inf
        ticks = steps[0] / np.quantile(steps[0], 0.5, method="lower")
        lengths = np.abs(steps[1:]).mean(axis=1) / np.maximum(rows[2:].std(axis=1), 1e-300)
        return float(lengths.max() + (np.abs(ticks - ticks.round()) > 0.1).mean())

    def is_height(self, x: Column, y: Column, z: Column) -> bool:
        """Whether the crowd is flat along y, and spread over x and z."""
        along, up, across = map(self.spread, (x, y, z))
        is_length = z.role == "z" or across < 10 * along
        return is_length and up < min(along / 3, across / 3, max(along, across) / 10)

    def likeliest(self, columns: list[Column], kept: Reading) -> tuple[float, Reading]:
        """The best way to fill the roles that are not kept, with its misfit."""
        taken = {column.place for mine in kept.values() for column in mine}
        free = [c for c in columns if c.place not in taken and self.values[c.place].nunique() > 1]
        # A row's number passes for a clock or for a smooth coordinate.
        free = [c for c in free if not (self.values[c.place].dropna().diff()[1:] == 1).all()]
        free = sorted(free, key=lambda column: not _hints(column))[:_COLUMNS_TRIED]
        ids = [kept["id"]] if kept.get("id") else [[c] for c in free if self.is_whole(c)]
        clocks = [{role: kept[role]} for role in ("frame", "time") if kept.get(role)] or [
            {"frame" if self._counts_frames(column) else "time": [column]} for column in free
        ]
        best: tuple[float, Reading] = (np.inf, {})
        for person, clock in product(ids, clocks):
            reading, (when,) = kept | {"id": person} | clock, clock.values()
            rest = [c for c in free if c not in person + when and self.spread(c)]
            if len(rest) > 2 and not rest[0].name and self.is_height(*rest[:3]):
                del rest[1]
            for axis in "xy":
                if axis not in kept and rest:
                    reading[axis] = [next((c for c in rest if axis in _hints(c)), rest[0])]
                    rest.remove(reading[axis][0])
            if person != when and reading.get("x") and (misfit := self.misfit(reading)) < best[0]:
                best = misfit, {role: reading[role] for role in ROLES if reading.get(role)}
        return best

    def _counts_frames(self, column: Column) -> bool:
        is_time = self.is_text[column.place] or "time" in _hints(column)
        return self.is_whole(column) and not is_time and not self.values[column.place].max() > 1e9


def _hints(column: Column) -> set[str]:
    """The roles that any word of the heading would have."""
    words = re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])", column.name)
    return {role for role in (column.role, *map(role_of, words)) if role}


def _by_headings(columns: list[Column], given: Reading, sample: _Sample) -> Reading:
    taken = {column.place for mine in given.values() for column in mine}
    offers = {
        role: [c for c in columns if c.role == role and c.place not in taken]
        for role in (*ROLES, "date")
        if role not in given
    }
    reading = dict(given)
    for role, mine in offers.items():
        lengths = [c for c in mine if not (c.unit or "").startswith(("deg", "px", "pix"))]
        mine = [c for c in mine if c.name.lower() == role] or lengths or mine
        differ = any(not sample.values[c.place].equals(sample.values[mine[0].place]) for c in mine)
        if differ and role in ("frame", "time", "x", "y"):
            raise InputError(
                f"{role}: could be any of the columns {listed(mine)}; choose one, as with "
                f"--columns {role}={mine[0].place + 1}"
            )
        reading |= {role: mine[:1]} if mine else {}
    date, time = reading.pop("date", []), reading.get("time", [])
    if date and "time" in offers and all(sample.is_text[c.place] for c in date + time):
        reading["time"] = date + time
    if len(offers.get("id", [])) > 1 and not _missing(reading, []):
        misfits = {c: sample.misfit(reading | {"id": [c]}) for c in offers["id"]}
        if min(misfits.values()) < _BETTER * misfits[reading["id"][0]]:
            reading["id"] = [min(misfits, key=misfits.__getitem__)]
    return reading


def _missing(reading: Reading, columns: list[Column]) -> str | None:
    if not (reading.get("frame") or reading.get("time")):
        return "frame or time"
    # Only a table with nothing else in it is taken as 1D; elsewhere y has a name that we missed.
    is_1d = "y" in reading or len(columns) <= sum(len(reading.get(r, [])) for r in ROLES[:4])
    return next((r for r in ("id", "x") if not reading.get(r)), None if is_1d else "y")


def by_habit(columns: list[Column], rows: pd.DataFrame, notes: list[str]) -> Reading:
    """For columns with no names."""
    sample = _Sample(rows)
    reading = {role: [c] for role, c in zip(("id", "frame", "x", "y"), columns, strict=False)}
    misfit, best = sample.likeliest(columns, {})
    if len(columns) < 4:
        cause = "are too few for id, frame, x and y"
    elif best and (
        misfit < _BETTER * sample.misfit(reading)
        or best.get("time") == reading["frame"]
        or (best["x"] == reading["x"] and best.get("y", reading["y"]) != reading["y"])
    ):
        cause = "do not fit the usual order id, frame, x, y"
    else:
        notes.append("the columns have no known names, so they are taken as id, frame, x, y")
        return reading
    advice = f"they fit {as_option(best)}" if best else f"give {_EXAMPLE}"
    raise InputError(f"the columns have no known names, and {cause}; {advice}")


def chosen(columns: list[Column], rows: pd.DataFrame, given: Reading, notes: list[str]) -> Reading:
    """What was given is never doubted."""
    sample = _Sample(rows)
    reading = _by_headings(columns, given, sample)
    if missing := _missing(reading, columns):
        best = sample.likeliest(columns, {r: c for r, c in reading.items() if c and r != "z"})[1]
        advice = f"the data fit {as_option(best)}" if best else f"give {_EXAMPLE}"
        cause = "is not in --columns, for" if missing in given else "no such column among"
        line = ". For tracks along a line, add y=_ to --columns" * (missing == "y")
        raise InputError(f"{missing}: {cause} {listed(columns)}; {advice}{line}")
    height = reading.get("z")
    if height and "y" not in given and sample.is_height(*reading["x"], *reading["y"], *height):
        raise InputError(
            f"y: the crowd is flat along {reading['y'][0].label}, which looks like a height; the "
            f"data fit {as_option(reading | {'y': height, 'z': []})}"
        )
    if "id" not in given and (own := sample.misfit(reading)) > _POOR:
        misfit, best = sample.likeliest(columns, given | {a: reading.get(a, []) for a in "xy"})
        # Uneven times are no fault, so a better clock alone counts only if ours gives no tracks.
        rival = sample.misfit(best | {"id": reading["id"]}) if best and own < np.inf else own
        if misfit < min(_POOR, _POOR * rival, _POOR * own):
            raise InputError(
                "id: read by their headings, the columns give no tracks that people could walk; "
                f"the data fit {as_option(best)}"
            )
    reading = {role: reading[role] for role in ROLES if reading.get(role)}
    notes.append(f"read as {as_option(reading | {'z': []})}")
    return reading


def ignored_meanings(columns: list[Column], reading: Reading, rows: pd.DataFrame) -> list[str]:
    """Warnings of the unused columns that may change what the rows mean."""
    taken, notes = {column.place for mine in reading.values() for column in mine}, []
    for column in (column for column in columns if column.place not in taken):
        is_flag = re.search(r"^$|lost|valid|visible|tracked|detected|missing", column.name.lower())
        found = rows.iloc[:, column.place].dropna()
        if column.role == "floor" and (count := found.nunique()) > 1:
            notes.append(
                f"warning: {column.label} holds {count} floors, which are merged into one map; "
                "convert each floor's rows on their own"
            )
        elif is_flag and set(found.astype(str)) in ({"0", "1"}, {"0.0", "1.0"}, {"False", "True"}):
            notes.append(
                f"warning: {column.label} looks like a flag, and is ignored; remove the rows that "
                "hold no real position or, if 1 marks those, give it the role lost in --columns"
            )
    return notes
