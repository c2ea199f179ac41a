"""Choosing a reading of the columns, and checking what was guessed against the first rows."""

import re
from itertools import product

import numpy as np
import pandas as pd

from imfg.errors import InputError
from imfg.grid import Array
from imfg.readers.columns import ROLES, Column, Reading, as_option, is_wide, listed, role_of

MOST_DOUBLES = 0.02  # the share of rows that may give a second position for an id and time
_BETTER = 0.7  # a misfit must be this share of another to be preferred
_POOR = 0.5  # a misfit at which steps are half as long as the crowd is wide
_COLUMNS_TRIED = 12  # every pair of them is tried as id and clock
_FEW_STEPS, _UNRELATED = 200, 0.2  # by chance, so many steps rarely reach this correlation
_EXAMPLE = "--columns id,frame,x,y by position, or --columns id=NAME,time=NAME,x=NAME,y=NAME"
_FLAG = r"^$|lost|valid|visible|tracked|detected|missing"
_STEP_END = ("end_time", "end_x", "end_y")
_VATIC = ("id", "x", "y", "x", "y", "frame", "lost")  # boxes, as in the Stanford Drone data


class _Sample:
    """These are the first rows, as numbers. Text counts as its rank, which keeps ids apart."""

    def __init__(self, rows: pd.DataFrame) -> None:
        self.values: list[pd.Series] = []
        self.is_text: list[bool] = []
        for _, cells in rows.items():
            numbers = pd.to_numeric(cells, errors="coerce").astype(float)
            self.is_text.append(cells.dtype.kind in "mM" or 2 * numbers.count() < cells.count())
            if self.is_text[-1]:
                numbers = cells.astype("string").rank(method="dense")
            self.values.append(numbers.astype(float).replace([np.inf, -np.inf], np.nan))

    def spread(self, column: Column) -> float:
        return 0.0 if self.is_text[column.place] else float(self.values[column.place].std())

    def is_whole(self, column: Column) -> bool:
        return bool((self.values[column.place].dropna() % 1 == 0).all())

    def misfit(self, reading: Reading) -> float:
        """It is near 0 for short steps at regular times, and infinite for no tracks at all."""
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

    def is_shuffled(self, reading: Reading) -> bool:
        """The ids are shuffled if x, less its mean at the time, does not persist along a track."""
        clock = reading.get("frame") or reading["time"]
        person, time, x = (
            self.values[own[-1].place] for own in (reading["id"], clock, reading["x"])
        )
        rows = pd.DataFrame({"id": person.values, "time": time.values, "x": x.values})
        rows["x"] -= rows.groupby("time")["x"].transform("mean")
        rows["before"] = rows.sort_values("time").groupby("id")["x"].shift()
        return bool(rows.corr(min_periods=_FEW_STEPS).loc["x", "before"] < _UNRELATED)

    def is_height(self, x: Column, y: Column, z: Column) -> bool:
        """A height is a y along which the crowd is flat, while it spreads over x and z."""
        along, up, across = map(self.spread, (x, y, z))
        is_length = z.role == "z" or across < 10 * along
        return is_length and up < min(along / 3, across / 3, max(along, across) / 10)

    def likeliest(self, columns: list[Column], kept: Reading) -> tuple[float, Reading]:
        """This returns the best way to fill the roles that are not kept, after its misfit."""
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
            reading = kept | {"id": person} | clock
            (when,) = clock.values()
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
    """These are the roles that any word of the heading would have."""
    return {role for role in (column.role, *map(role_of, column.words)) if role}


def _wide(columns: list[Column]) -> Reading:
    """The nth x goes with the nth y. Headings that could mean something else get a message."""
    reading = {axis: [c for c in columns if c.axis == axis] for axis in "xy"}
    xs = reading["x"]
    words = pd.DataFrame([column.words for column in xs]).fillna("")
    levels = [level for level, count in words.nunique().items() if 1 < count < len(xs)]
    if len(levels) > 1:
        parts = [word for word in words.loc[0, levels] if word.isalpha()]
        part = parts[-1] if parts else "NAME"
        raise InputError(
            f"x: the columns {listed(xs[:6])} may hold several points of each person; choose one, "
            f"as with --columns 'x=*{part}*,y=*{part}*', or make each a person with 'x=*,y=*'"
        )
    owners = [[sorted(set(c.words) - {axis}) for c in reading[axis]] for axis in "xy"]
    if owners[0] != owners[1] and sorted(owners[0]) == sorted(owners[1]):
        reading["y"] = [reading["y"][owners[1].index(owner)] for owner in owners[0]]
    if not reading["y"] and len(xs) == 2:
        raise InputError(
            f"x: {listed(xs)} may be two people on a line, or x and y; give --columns 'x=*' or "
            f"--columns x={xs[0].place + 1},y={xs[1].place + 1}"
        )
    for axis, word in (("x", "lon"), ("y", "lat")):
        reading[axis] = [c.meaning(word) if word in _hints(c) else c for c in reading[axis]]
    return reading


def _box(columns: list[Column]) -> Reading:
    """The centre of a detector's box is the position."""
    named = {column.role: [column] for column in columns}
    if {"left", "top", "width", "height"} <= named.keys():
        return {"x": named["left"], "y": named["top"], **{r: named[r] for r in ("width", "height")}}
    corners = {axis: [c for c in columns if c.axis == axis] for axis in "xy"}
    for own in corners.values():
        marks = set(own[0].words) ^ set(own[1].words) if len(own) == 2 else None
        if marks not in ({"min", "max"}, {"1", "2"}, {"tl", "br"}):
            return {}
    return corners


def _by_headings(columns: list[Column], given: Reading, sample: _Sample) -> Reading:
    taken = {column.place for own in given.values() for column in own}
    free = [column for column in columns if column.place not in taken]
    reading = dict(given)
    if "x" not in given and not given.get("id") and is_wide(free):
        reading = _wide(free) | reading
    elif "x" not in given and not any(column.role == "x" for column in free):
        reading = _box(free) | reading
    roles = [role for role in (*ROLES[:6], "lost", "date") if role not in reading]
    offers = {role: [column for column in free if column.role == role] for role in roles}
    for role, own in offers.items():
        lengths = [c for c in own if not (c.unit or "").startswith(("deg", "px", "pix"))]
        own = [c for c in own if c.name.lower() == role] or lengths or own
        differ = any(not sample.values[c.place].equals(sample.values[own[0].place]) for c in own)
        if differ and role in ("frame", "time", "x", "y"):
            raise InputError(
                f"{role}: could be any of the columns {listed(own)}; choose one, as with "
                f"--columns {role}={own[0].place + 1}"
            )
        if own:
            reading[role] = own[:1]
    date = reading.pop("date", [])
    time = reading.get("time", [])
    if date and "time" in offers and all(sample.is_text[c.place] for c in date + time):
        reading["time"] = date + time
    if len(offers.get("id", [])) > 1 and not _missing(reading, []):
        misfits = {c: sample.misfit(reading | {"id": [c]}) for c in offers["id"]}
        if min(misfits.values()) < _BETTER * misfits[reading["id"][0]]:
            reading["id"] = [min(misfits, key=misfits.__getitem__)]
    return reading


def _missing(reading: Reading, columns: list[Column], may_lack_id: bool = False) -> str | None:
    if not (reading.get("frame") or reading.get("time")):
        return "frame or time"
    if not (reading.get("id") or may_lack_id):
        return "id"
    if not reading.get("x"):
        return "x"
    # Only a table with nothing else in it is taken as 1D; elsewhere y has a name that we missed.
    used = {column.place for role in ROLES[:4] for column in reading.get(role, [])}
    is_bare = all(
        c.place in used or c.role in ("id", "row") or (c.place, c.name) == (0, "") for c in columns
    )
    return None if "y" in reading or is_bare else "y"


def _has_boxes(sample: _Sample) -> bool:
    """VATIC writes an id, two corners, a frame, three flags and a label."""
    if len(sample.values) < 10 or not sample.is_text[9]:
        return False
    left, top, right, bottom = sample.values[1:5]
    has_flags = all(flag.isin([0, 1]).all() for flag in sample.values[6:9])
    return bool(has_flags and (left <= right).all() and (top <= bottom).all())


def by_habit(columns: list[Column], rows: pd.DataFrame, notes: list[str]) -> Reading:
    """Columns with no names are read in the usual order, unless another fits the rows better."""
    sample = _Sample(rows)
    if _has_boxes(sample):
        notes.append(f"the rows are boxes, whose centres are read by --columns {','.join(_VATIC)}")
        notes.append("the boxes' labels are not used, so every kind of object is counted")
        return {r: [c for c, its in zip(columns, _VATIC, strict=False) if its == r] for r in _VATIC}
    reading = {role: [c] for role, c in zip(("id", "frame", "x", "y"), columns, strict=False)}
    misfit, best = sample.likeliest(columns, {})
    if len(columns) < 4:
        cause = "are too few for id, frame, x and y (for clouds, give --columns time,x,y or time,x)"
    elif best and (
        misfit < _BETTER * sample.misfit(reading)
        or best.get("time") == reading["frame"]
        or (best["x"] == reading["x"] and best.get("y", reading["y"]) != reading["y"])
    ):
        cause = "do not fit the usual order id, frame, x, y"
    else:
        notes.append("the columns have no known names, so they are taken as id, frame, x, y")
        return reading
    # The MOT Challenge's files have a frame, an id, a box's corner and size, and 3 or 4 more.
    if len(columns) in (9, 10) and best.get("id") == columns[1:2] and best.get("frame"):
        corner = {"x": columns[2:3], "y": columns[3:4]}
        if (sample.values[4] >= 1).all() and (sample.values[5] >= 1).all():
            best |= corner | {"width": columns[4:5], "height": columns[5:6]}
    advice = f"they fit {as_option(best)}" if best else f"give {_EXAMPLE}"
    raise InputError(f"the columns have no known names, and {cause}; {advice}")


def _checked_wide(reading: Reading, columns: list[Column], sample: _Sample) -> Reading:
    """A first column with no known name counts the frames, if it holds whole numbers."""
    if len(reading.get("y") or reading["x"]) != len(reading["x"]):
        raise InputError(f"y: needs one column for each of {listed(reading['x'])}; see --columns")
    first = columns[0]
    is_taken = any(first.place == column.place for own in reading.values() for column in own)
    if not (is_taken or reading.get("frame") or reading.get("time")):
        if sample.is_text[0] or not sample.is_whole(first):
            raise InputError(f"time: no such column among {listed(columns)}; give --columns time=1")
        reading["frame"] = [first]
    return {role: own for role, own in reading.items() if own}


def _as_clouds(reading: Reading, columns: list[Column]) -> Reading:
    """A reading with a clock and positions needs no id. A day or a month may be that clock."""
    periods = [column for column in columns if column.role in ("period", "date")]
    if "time" not in reading and "frame" not in reading and len(periods) == 1:
        unit = "date" if periods[0].role == "date" else periods[0].unit
        reading = reading | {"time": [periods[0]._replace(unit=unit)]}
    if _missing(reading, columns, may_lack_id=True):
        return {}
    return {role: reading[role] for role in ROLES if reading.get(role)}


def could_be_id(cells: pd.Series, time: Array, position: Array) -> bool:
    """A column could if its values recur but rarely at one time, or if each keeps to a path."""
    codes = pd.factorize(cells)[0]
    rows = np.flatnonzero((codes >= 0) & np.isfinite(time) & np.isfinite(position).all(axis=0))
    table = pd.DataFrame({"code": codes[rows], "time": time[rows]})
    repeats = table.duplicated("code").sum()
    if not repeats or table["code"].nunique() == 1:
        return False
    is_label = not (pd.to_numeric(cells, errors="coerce") % 1 > 0).any()
    if is_label and table.duplicated().sum() <= MOST_DOUBLES * repeats:
        return True
    # Ids may start again in each run, and a coarse clock may give one id several rows at a time.
    by_code = rows[np.argsort(codes[rows], kind="stable")]
    is_step = (np.diff(codes[by_code]) == 0) & (np.diff(time[by_code]) != 0)
    steps = np.linalg.norm(np.diff(position[:, by_code]), axis=0)[is_step]
    points = pd.DataFrame(position[:, rows].T)
    spread = np.linalg.norm(points - points.groupby(time[rows]).transform("mean"), axis=1)
    return len(steps) > len(rows) / 50 and bool(np.median(steps) < _POOR * np.median(spread))


def chosen(columns: list[Column], rows: pd.DataFrame, given: Reading, notes: list[str]) -> Reading:
    """The headings supply the roles that were not given. What was given is never doubted."""
    sample = _Sample(rows)
    reading = _by_headings(columns, given, sample)
    if not reading.get("id") and len(reading.get("x", [])) > 1:
        notes.append(f"each person has columns of their own, from {reading['x'][0].label} on")
        return _checked_wide(reading, columns, sample)
    if not reading.get("id") and (clouds := _as_clouds(reading, columns)):
        notes.append(f"read as {as_option(clouds | {'z': []})}")
        return clouds
    if missing := _missing(reading, columns, may_lack_id="id" in given):
        kept = {role: own for role, own in reading.items() if own and role != "z"}
        best = sample.likeliest(columns, kept)[1]
        advice = f"the data fit {as_option(best)}" if best else f"give {_EXAMPLE}"
        if _missing(reading, columns, may_lack_id=True) == "y" and not (best and missing == "id"):
            missing = "y"
            advice += ". For positions along a line, add y=_ to --columns"
        cause = "is not in --columns, for" if missing in given else "no such column among"
        raise InputError(f"{missing}: {cause} {listed(columns)}; {advice}")
    axes = [reading[axis][0] for axis in "xyz" if reading.get(axis)]
    if len(axes) == 3 and "y" not in given and sample.is_height(*axes):
        raise InputError(
            f"y: the crowd is flat along {axes[1].label}, which looks like a height; the "
            f"data fit {as_option(reading | {'y': axes[2:], 'z': []})}"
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
        if sample.is_shuffled(reading):
            notes.append(
                "warning: a person's place in the crowd says nothing of their next; if the points "
                "at each time are independent samples, give --columns id=_"
            )
    reading = {role: reading[role] for role in ROLES if reading.get(role)}
    notes.append(f"read as {as_option(reading | {'z': []})}")
    ends = {column.role: [column] for column in columns if column.role in _STEP_END}
    if len(ends) == 3 and {"time", "y"} <= reading.keys() and "start" in reading["x"][0].words:
        reading |= {role: ends[role] for role in _STEP_END}
    return reading


def ignored_meanings(columns: list[Column], reading: Reading, rows: pd.DataFrame) -> list[str]:
    """This warns of the unused columns that may change what the rows mean."""
    taken = {column.place for own in reading.values() for column in own}
    notes = []
    for column in columns:
        if column.place in taken:
            continue
        is_flag = "lost" not in reading and re.search(_FLAG, column.name.lower())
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
