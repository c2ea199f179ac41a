"""A table's columns as arrays with a row for each person and time, whatever it was read from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from imfg.errors import InputError
from imfg.readers.clock import frame_rates, seconds_of
from imfg.readers.columns import (
    Column,
    Reading,
    as_option,
    column_headed,
    given_columns,
    listed,
    roles_in,
)
from imfg.readers.guessing import by_habit, chosen, could_be_id, ignored_meanings
from imfg.support.limits import check_rows

MISSING = ["", "nan", "NaN", "NAN", "NA", "N/A", "n/a", "#N/A", "null", "NULL", "None", "-"]
_ROWS_SAMPLED = 20_000
_CHUNK_VALUES = 4_000_000  # 32 MB as numbers


@dataclass
class Sheet:
    """These are rows whose meaning is open. `chunks` takes a size, and the places kept as text."""

    columns: list[Column]
    chunks: Callable[[int, list[int]], Iterator[pd.DataFrame]]
    rates: list[float]  # every frame rate that the file states
    unit: str | None  # of length, from anywhere but the headings
    decimal: str = "."
    may_be_title: bool = False  # what stands in the place of the headings
    notes: list[str] = field(default_factory=list)


@dataclass
class Table:
    """Values are as they were written. `id` holds places in `names`, or -1 where there is none.

    Clouds have no `id`.
    """

    values: dict[str, Any]
    names: list[Any]
    units: dict[str, str | None]
    rates: list[float]
    height: float  # the range of z
    is_clock_given: bool  # by the option `columns`
    notes: list[str]


def sheet_of(frame: pd.DataFrame) -> Sheet:
    """Its `attrs` may give `fps` and `units`."""
    told = {str(key).lower(): value for key, value in frame.attrs.items()}
    if frame.index.dtype.kind in "mM" and not frame.index.name:
        frame = frame.rename_axis("time")
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    frame = frame.reset_index(levels)
    stated = [f"{key}: {value}" for key in told for value in np.ravel(told[key])[:2]]
    unit = told.get("units", told.get("unit"))
    return Sheet(
        [column_headed(heading, place) for place, heading in enumerate(frame.columns)],
        lambda size, _: (frame.iloc[n : n + size] for n in range(0, len(frame), size)),
        frame_rates("\n".join(text for text in stated if text.startswith(("fps", "frame")))),
        None if unit is None else str(unit),
    )


def _text(cells: pd.Series) -> pd.Series:
    return cells.astype("string").str.strip().str.replace("\N{MINUS SIGN}", "-").replace("", None)


def _refuse_unread(role: str, numbers: Any, cells: pd.Series, before: int, wanted: str) -> None:
    is_unread = np.isnan(numbers) & cells.notna().to_numpy(bool)
    if is_unread.any():
        row = int(is_unread.argmax())
        raise InputError(
            f"{role}: {str(cells.iloc[row])[:40]!r} in row {before + row + 1} of the data is not "
            f"{wanted}; mend it or, if this is the wrong column, give --columns"
        )


def _numbers(cells: pd.Series, decimal: str) -> Any:
    if cells.dtype.kind not in "fiub":
        text = _text(cells)
        if decimal == ",":
            text = text.str.translate(str.maketrans(",.", ".,"))
        cells = pd.to_numeric(text, errors="coerce")
    return cells.to_numpy(float, na_value=np.nan)


def _joined(chunk: pd.DataFrame, columns: list[Column]) -> pd.Series:
    first, *others = (chunk.iloc[:, column.place] for column in columns)
    return _text(first).str.cat([_text(cells) for cells in others], sep=" ") if others else first


def _is_dated(sample: pd.DataFrame, reading: Reading, decimal: str) -> bool:
    if "time" not in reading:
        return False
    cells = _joined(sample, reading["time"]).dropna()
    return cells.dtype.kind in "mM" or np.isnan(_numbers(cells, decimal)).sum() > len(cells) / 2


def _checked_numbers(role: str, cells: pd.Series, decimal: str, before: int) -> Any:
    numbers = _numbers(cells, decimal)
    if cells.dtype.kind not in "fiub":
        text = _text(cells)
        _refuse_unread(role, numbers, text.mask(text.isin(MISSING)), before, "a number")
    return numbers


def _read_columns(sheet: Sheet, reading: Reading, is_dated: bool) -> tuple[Any, list[Any], Any]:
    """This returns each role's values, the ids' names, and some thousand rows of each chunk."""
    parts: dict[str, list[Any]] = {role: [] for role in reading if role != "z"}
    places: dict[Any, int] = {}
    thinned = []
    rows = 0
    as_text = [column.place for column in reading.get("id", [])]
    for chunk in sheet.chunks(_CHUNK_VALUES // len(sheet.columns), as_text):
        check_rows((rows + len(chunk)) * len(reading["x"]))
        thinned.append(chunk.iloc[:: len(chunk) // 5000 * 2 + 1].copy())  # an odd stride
        for role, own in parts.items():
            if role in ("x", "y"):
                each = [chunk.iloc[:, column.place] for column in reading[role]]
                own.append(np.array([_checked_numbers(role, c, sheet.decimal, rows) for c in each]))
                continue
            cells = _joined(chunk, reading[role])
            if role == "id":
                codes, names = pd.factorize(cells)
                names = (" ".join(n.split()) if isinstance(n, str) else n for n in names)
                known = [places.setdefault(name, len(places)) for name in names]
                own.append(np.array([*known, -1], np.int32)[codes])
            elif role == "lost":
                own.append(_text(cells).str.fullmatch(r"(?i)1([.,]0*)?|true|yes").fillna(False))
            elif role == "time" and is_dated:
                own.append(cells if cells.dtype.kind in "mM" else _text(cells))
            else:
                own.append(_checked_numbers(role, cells, sheet.decimal, rows))
        rows += len(chunk)
    values = {"time": pd.concat(parts.pop("time"), ignore_index=True)} if is_dated else {}
    values |= {role: np.concatenate(parts.pop(role), axis=-1) for role in list(parts)}
    return values, list(places), pd.concat(thinned)


def _by_person(values: dict[str, Any]) -> dict[str, Any]:
    """The rows of a wide table are repeated for each person. With no clock, they are frames."""
    people, rows = values["x"].shape
    if "time" not in values:
        values.setdefault("frame", np.arange(float(rows)))
    long = {role: np.broadcast_to(own, (people, rows)).ravel() for role, own in values.items()}
    return long | {"id": np.arange(people).repeat(rows)}


def _with_step_ends(values: dict[str, Any]) -> dict[str, Any]:
    """The end of a footstep is a position too, unless the next step starts at that moment."""
    order = np.lexsort((values["time"], values["id"]))
    is_followed = np.diff(values["id"][order]) == 0
    is_followed &= values["time"][order[1:]] <= values["end_time"][order[:-1]] + 1e-6
    rows = order[~np.append(is_followed, False)]
    roles = [role for role in values if not role.startswith("end_")]
    return {r: np.append(values[r], values.get(f"end_{r}", values[r])[rows]) for r in roles}


def _refuse_unnamed_id(sheet: Sheet, reading: Reading, values: Any, is_by_place: bool) -> None:
    """Tracks must never pass for clouds. All rows count, since one time may fill the first ones."""
    taken = {column.place for own in reading.values() for column in own}
    others = [c for c in sheet.columns if c.place not in taken and c.role in (None, "id", "row")]
    if not others:
        return
    chunks = sheet.chunks(_CHUNK_VALUES // len(sheet.columns), [])
    cells = pd.concat(chunk.iloc[:, [column.place for column in others]] for chunk in chunks)
    time = values["frame" if "frame" in values else "time"]
    position = np.array([values[axis] for axis in "xy" if axis in values])
    for column, (_, own) in zip(others, cells.items(), strict=True):
        if could_be_id(own, time, position):
            cause = "is not in --columns, for" if is_by_place else "no such column among"
            raise InputError(
                f"id: {cause} {listed(sheet.columns)}, but {column.label} looks like one. For "
                "clouds of points, give the roles by name, with id=_; as tracks, the data fit "
                + as_option({"id": [column]} | reading | {"z": []})
            )


def collected(sheet: Sheet, option: Any) -> Table:
    """This chooses what the columns mean, and reads them."""
    notes = list(sheet.notes)
    sample = next(
        sheet.chunks(min(_ROWS_SAMPLED, _CHUNK_VALUES // (len(sheet.columns) + 1)), []), None
    )
    if sample is None or sample.empty or not sheet.columns:
        raise InputError("holds no rows")
    given = given_columns(option, sheet.columns) if option else {}
    if given or (any(column.name for column in sheet.columns) and not sheet.may_be_title):
        reading = chosen(sheet.columns, sample, given, notes)
    else:
        reading = by_habit(sheet.columns, sample, notes)
    is_dated = _is_dated(sample, reading, sheet.decimal)
    values, names, sample = _read_columns(sheet, reading, is_dated)
    units = {role: own[0].unit for role, own in reading.items()}
    shared = units["x"] or units.get("y") or sheet.unit
    units |= {axis: units.get(axis) or shared for axis in "xy"}
    if is_dated:
        cells = values["time"]
        # A wide table's rows follow each other like one track, and those of clouds like none.
        person = values.get("id", np.full(len(cells), 0 if len(reading["x"]) > 1 else -1))
        values["time"] = seconds_of(cells, units["time"], person, notes)
        _refuse_unread("time", values["time"], cells, 0, "a time like 2024-05-31 09:00:00.5")
        units["time"] = "s"
    is_id_ruled_out = "id" in roles_in(option) and not given.get("id")
    if "id" not in values and len(reading["x"]) > 1:
        names = [column.name or column.label for column in reading["x"]]
        values = _by_person(values)
        if is_id_ruled_out:
            del values["id"]
    else:
        for axis, side in (("x", "width"), ("y", "height")):
            if axis in values:
                values[axis] = values[axis].mean(axis=0) + values.pop(side, 0) / 2
    for role in values.keys() & {"x", "y", "frame" if "frame" in values else "time"}:
        if np.isnan(values[role]).all():
            raise InputError(f"{role}: this column is empty; choose another with --columns")
    if "id" not in values and not is_id_ruled_out:
        _refuse_unnamed_id(sheet, reading, values, "id" in given)
    if "end_time" in values:
        values = _with_step_ends(values)
    height = 0.0
    if "z" in reading:
        heights = pd.Series(_numbers(_joined(sample, reading["z"]), sheet.decimal))
        height = heights.quantile(0.98) - heights.quantile(0.02)
    notes += ignored_meanings(sheet.columns, reading, sample)
    is_clock_given = bool(given.get("time") or given.get("frame"))
    return Table(values, names, units, sheet.rates, height, is_clock_given, notes)
