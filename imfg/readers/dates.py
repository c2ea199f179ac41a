"""Dates, times of day and durations, as seconds."""

from typing import Any

import numpy as np
import pandas as pd

from imfg.errors import InputError

_YEAR_LAST = r"^(\d\d?)[/.-](\d\d?)[/.-](\d{4}|\d\d)\b,?(.*)"
_DURATION = r"(-?\d+ days?,? )?\+?\d+:\d+(:\d+)?(\.\d+)?"
_HOUR, _DAY = 3600, 86400


def _counted(moments: pd.Series) -> Any:
    since = moments if moments.dtype.kind == "m" else moments - moments.min()
    return since.dt.total_seconds().to_numpy(float, na_value=np.nan)


def _dates(text: pd.Series) -> Any:
    has_words = text[:100].str.contains(r"[A-Za-z]{2}").any()  # a month's name, or AM and PM
    form = "mixed" if has_words else "ISO8601"
    return _counted(pd.to_datetime(text, errors="coerce", utc=True, format=form))


def _breaks(seconds: Any, person: Any) -> int:
    order = np.lexsort((seconds, person))
    return int(((np.diff(seconds[order]) > _HOUR) & (np.diff(person[order]) == 0)).sum())


def _with_year_last(text: pd.Series, order: str | None, person: Any) -> Any:
    first, second, year, rest = (part for _, part in text.str.extract(_YEAR_LAST).items())
    year = year.where(year.str.len() == 4, "20" + year)
    orders = {"day_first": (first, second), "month_first": (second, first)}
    readings = [
        _dates(year + "-" + month + "-" + day + rest)
        for name, (day, month) in orders.items()
        if order == name or (order not in orders and not (pd.to_numeric(month) > 12).any())
    ]
    if len(readings) < 2 or np.array_equal(readings[0], readings[1], equal_nan=True):
        return readings[0] if readings else _dates(text)
    # Whoever walks through midnight shows which of the two numbers counts the days.
    breaks = [_breaks(seconds, person) for seconds in readings]
    if breaks[0] == breaks[1]:
        raise InputError(
            f"time: {text.dropna().iloc[0]!r} may start with the day or with the month; give its "
            "column the role day_first or month_first, as in --columns day_first=NAME"
        )
    return readings[int(np.argmin(breaks))]


def seconds_of(cells: pd.Series, order: str | None, person: Any, notes: list[str]) -> Any:
    """NaN where a cell is no time. `order` may say whether the day or the month comes first."""
    if cells.dtype.kind not in "mM":
        cells = cells.str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True)
        if cells.dropna()[:100].str.fullmatch(_DURATION).any():
            cells = cells.str.replace(r"^(?=\d+:\d+\.)", "0:", regex=True)
            seconds = _counted(pd.to_timedelta(cells, errors="coerce"))
            is_early = seconds < _DAY / 2
            if 0 < is_early.mean() < 1 and not (abs(seconds - _DAY / 2) < _DAY / 4).any():
                notes.append("the times of day are taken to run through midnight")
                return seconds + _DAY * is_early
            return seconds
    if cells.dtype.kind != "m":
        notes.append("the times are dates, and are counted from the first")
    if cells.dtype.kind in "mM":
        return _counted(cells)
    is_year_last = cells.dropna()[:100].str.match(_YEAR_LAST).any()
    return _with_year_last(cells, order, person) if is_year_last else _dates(cells)
