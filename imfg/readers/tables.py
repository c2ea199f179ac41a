"""A trajectory table's columns as arrays, whatever it was read from."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from imfg.errors import InputError
from imfg.readers.columns import Column, Reading, column_headed, given_columns
from imfg.readers.dates import seconds_of
from imfg.readers.guessing import by_habit, chosen, ignored_meanings
from imfg.support.limits import check_rows

_ROWS_SAMPLED, _CHUNK_VALUES = 20_000, 4_000_000


@dataclass
class Sheet:
    """Rows whose meaning is still open. `chunks` takes a size, and the places to keep as text."""

    columns: list[Column]
    chunks: Callable[[int, list[int]], Iterator[pd.DataFrame]]
    rates: list[float]  # every frame rate that the file states
    unit: str | None  # of length, from anywhere but the headings
    decimal: str = "."
    may_be_title: bool = False  # what stands in the place of the headings
    notes: list[str] = field(default_factory=list)


@dataclass
class Table:
    """Values are as they were written. `id` holds places in `names`, or -1 where there is none."""

    values: dict[str, Any]
    names: list[Any]
    units: dict[str, str | None]
    rates: list[float]
    height: float  # the range of z
    notes: list[str]


def sheet_of(frame: pd.DataFrame) -> Sheet:
    """Its `attrs` may give `fps` and `units`."""
    told = {str(key).lower(): value for key, value in frame.attrs.items()}
    if frame.index.dtype.kind in "mM" and not frame.index.name:
        frame = frame.rename_axis("time")
    frame = frame.reset_index([n for n in frame.index.names if n and n not in frame.columns])
    stated = [np.ravel(told[key]) for key in ("fps", "frame_rate", "framerate") if key in told]
    rates = {float(r) for rate in stated for r in pd.to_numeric(rate, errors="coerce") if r == r}
    unit = told.get("units", told.get("unit"))
    return Sheet(
        [column_headed(heading, place) for place, heading in enumerate(frame.columns)],
        lambda size, _: (frame.iloc[n : n + size] for n in range(0, len(frame), size)),
        sorted(rates),
        None if unit is None else str(unit),
    )


def _text(cells: pd.Series) -> pd.Series:
    return cells.astype("string").str.strip().str.replace("\N{MINUS SIGN}", "-").replace("", None)


def _refuse_unread(role: str, numbers: Any, cells: pd.Series, before: int, wanted: str) -> None:
    if (is_bad := np.isnan(numbers) & cells.notna().to_numpy(bool)).any():
        row = int(is_bad.argmax())
        raise InputError(
            f"{role}: {str(cells.iloc[row])[:40]!r} in row {before + row + 1} of the data is not "
            f"{wanted}; mend it or, if this is the wrong column, give --columns"
        )


def _numbers(cells: pd.Series, decimal: str) -> Any:
    if cells.dtype.kind not in "fiub":
        text = _text(cells)
        text = text.str.translate(str.maketrans(",.", ".,")) if decimal == "," else text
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


def collected(sheet: Sheet, option: Any) -> Table:
    notes, sample = list(sheet.notes), next(sheet.chunks(_ROWS_SAMPLED, []), pd.DataFrame())
    if sample.empty:
        raise InputError("holds no rows")
    given = given_columns(option, sheet.columns) if option else {}
    if given or (any(column.name for column in sheet.columns) and not sheet.may_be_title):
        reading = chosen(sheet.columns, sample, given, notes)
    else:
        reading = by_habit(sheet.columns, sample, notes)
    is_dated = _is_dated(sample, reading, sheet.decimal)
    parts: dict[str, list[Any]] = {role: [] for role in reading if role != "z"}
    places: dict[Any, int] = {}
    rows, thinned = 0, []
    for chunk in sheet.chunks(
        _CHUNK_VALUES // len(sheet.columns), [column.place for column in reading["id"]]
    ):
        check_rows(rows + len(chunk))
        thinned.append(chunk.iloc[:: len(chunk) // 5000 * 2 + 1].copy())
        for role, mine in parts.items():
            cells = _joined(chunk, reading[role])
            if role == "id":
                codes, names = pd.factorize(cells)
                names = (" ".join(n.split()) if isinstance(n, str) else n for n in names)
                known = [places.setdefault(name, len(places)) for name in names]
                mine.append(np.array([*known, -1], np.int32)[codes])
            elif role == "lost":
                mine.append(_text(cells).str.fullmatch(r"(?i)1([.,]0*)?|true|yes").fillna(False))
            elif role == "time" and is_dated:
                mine.append(cells if cells.dtype.kind in "mM" else _text(cells))
            else:
                mine.append(_numbers(cells, sheet.decimal))
                if cells.dtype.kind not in "fiub":
                    _refuse_unread(role, mine[-1], _text(cells), rows, "a number")
        rows += len(chunk)
    units = {role: mine[0].unit for role, mine in reading.items()}
    dates = pd.concat(parts.pop("time"), ignore_index=True) if is_dated else None
    values = {role: np.concatenate(parts.pop(role)) for role in list(parts)}
    if dates is not None:
        values["time"], units["time"] = seconds_of(dates, units["time"], values["id"], notes), "s"
        _refuse_unread("time", values["time"], dates, 0, "a time like 2024-05-31 09:00:00.5")
    shared = units["x"] or units.get("y") or sheet.unit
    units |= {axis: units.get(axis) or shared for axis in "xy"}
    sample = pd.concat(thinned)
    heights = pd.Series(
        _numbers(_joined(sample, reading["z"]), sheet.decimal) if "z" in reading else [0]
    )
    notes += ignored_meanings(sheet.columns, reading, sample)
    height = heights.quantile(0.98) - heights.quantile(0.02)
    return Table(values, list(places), units, sheet.rates, height, notes)
