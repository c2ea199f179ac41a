"""Times and frame rates from text, and the check that a clock was read rightly."""

import re
from typing import Any

import numpy as np
import pandas as pd

from imfg.errors import InputError
from imfg.grid import Array
from imfg.io.units import factor
from imfg.tracks import Tracks

DAY = 86400
_HOUR = 3600
_SHORT_DATE = r"(?<![\d:./-])(\d\d?[/.-]\d\d?[/.-](?:\d{4}|\d\d?))(?![\d:])"
_ORDERS = {"day_first": "%d-%m-%y", "month_first": "%m-%d-%y", "year_first": "%y-%m-%d"}
_SOME_DAY = "2000-01-01"
_LEAST_TEAR = 5.0  # seconds; in a shorter dropout, a slow crowd also stays where it was


def frame_rates(text: str) -> list[float]:
    """These are all the rates that a text states, as numbers or fractions, in frames a second."""
    text = re.sub(r"(?<![\w.-])[\w.-]+\.[a-z]{2}\w{0,2}\b", "", text.lower())  # files' names
    number = r"(?:\d+(?:[.,]\d+|\.)?|\.\d+)(?:e[-+]?\d+)?"
    rate = rf"({number})(?: ?/ ?({number}))? ?(khz\b|m?s\b)?"
    fps = r"(?:fps|frames?(?:/|[ _]per[ _])s(?:ec(?:ond)?)?)"
    label = rf"frame[ _-]?rate(?: ?[\[(].*?[\])])?|(?<!\d)(?<!\d ){fps}|{fps}(?= ?[:=])"
    found = re.findall(rf"(?:{label})[^\w\n-]*?(?:is )?{rate}", text)
    found = found or re.findall(rf"(?<![\w./-]){rate}(?:(?<=hz)|(?:{fps}|hz)\b)", text)
    rates = set()
    for above, below, unit in found:
        value = float(above.replace(",", ".")) / (float(below.replace(",", ".") or 1) or np.nan)
        if value and (interval := unit and factor(unit, "s")):
            value = 1 / (value * interval)
        rates.add(1000 * value if unit == "khz" else value)
    return sorted(rates)


def _counted(moments: pd.Series, notes: list[str]) -> Array:
    if moments.dtype.kind == "M":
        notes.append("the times are dates, and are counted from the first")
        moments = moments - moments.min()
    return moments.dt.total_seconds().to_numpy(float, na_value=np.nan)


def _dates(text: pd.Series) -> pd.Series:
    moments = pd.to_datetime(text, errors="coerce", utc=True, format="ISO8601")
    if moments.notna().all():
        return moments
    # The parser of free forms is slow, so it is given each minute only once.
    second = r"(?<=\d:\d\d):(\d\d(?:\.\d+)?)"
    codes, minutes = pd.factorize(text.str.replace(second, "", n=1, regex=True))
    moments = pd.Series(pd.to_datetime(minutes, errors="coerce", utc=True, format="mixed")[codes])
    return moments + pd.to_timedelta(text.str.extract(second)[0].fillna("0") + "s")


def _time_in_view(seconds: Array, person: Any) -> float:
    """A misread clock stretches the tracks, so the right reading makes this least."""
    times = pd.Series(seconds).groupby(person)
    return float((times.max() - times.min()).drop(-1, errors="ignore").sum())


def _short_dates(
    text: pd.Series, rows: Any, order: str | None, person: Any, notes: list[str]
) -> Array:
    """Whoever walks through midnight shows which of the three numbers counts the days."""
    days = text.str.extract(_SHORT_DATE)[0].str.replace(r"[/.]", "-", regex=True)
    clock = _dates(text.str.replace(_SHORT_DATE, _SOME_DAY, regex=True))
    readings = {}
    for name in [order] if order in _ORDERS else _ORDERS:
        short, long = _ORDERS[name], _ORDERS[name].replace("-%y", "-%Y")
        day = pd.to_datetime(days, format=short, errors="coerce")
        day = day.fillna(pd.to_datetime(days, format=long, errors="coerce"))
        seconds = _counted(clock + (day - pd.Timestamp(_SOME_DAY)), notes)
        readings[name] = np.append(seconds, np.nan)[rows]
    faults = {n: (np.isnan(s).sum(), round(_time_in_view(s, person))) for n, s in readings.items()}
    best = [name for name in readings if faults[name] == min(faults.values())]
    if len(best) > 1 and not re.search(r"\d-\d+-\d", text[0]):  # a short year leads in few places
        best = [name for name in best if name != "year_first"]
    if not all(np.array_equal(readings[n], readings[best[0]], equal_nan=True) for n in best):
        raise InputError(
            f"time: the date {text[0]!r} can be read in several orders; give its column the role "
            f"{' or '.join(best)}, as in --columns {best[0]}=NAME"
        )
    return readings[best[0]]


def _unwrapped(seconds: Array, periods: list[int], person: Any, notes: list[str]) -> Array:
    """A dial starts again after its period. It is then cut where it is longest unused."""
    used = np.unique(seconds[np.isfinite(seconds)])
    for period in periods:
        if len(used) < 2 or np.ptp(used) >= period:
            continue
        widest = np.diff(used).argmax()
        later = seconds + period * (seconds <= used[widest])
        is_idle = used[widest] <= period / 4 and used[widest + 1] >= 3 * period / 4
        saved = _time_in_view(seconds, person) - _time_in_view(later, person)
        if saved > 0 or (is_idle and period == periods[0]):
            notes.append(f"the clock starts again after {period / _HOUR:g} h; the first time is 0")
            return later - used[widest + 1]
    return seconds


def seconds_of(cells: pd.Series, order: str | None, person: Any, notes: list[str]) -> Array:
    """A cell that is no time gives NaN. `order` may say which part of a time comes first."""
    if cells.dtype.kind in "mM":
        return _counted(cells, notes)
    rows, distinct = pd.factorize(cells)
    text = pd.Series(distinct).str.replace(r"(?<=:\d\d),(?=\d)", ".", regex=True)
    head = text[:100]
    if head.str.count(_SHORT_DATE).any():
        return _short_dates(text, rows, order, person, notes)
    periods = [DAY, DAY // 2]
    if head.str.fullmatch(r"(?i)[\d:.]+ ?[ap]\.?m\.?").any():
        moments = _dates(f"{_SOME_DAY} " + text)
    elif head.str.fullmatch(r"\+?\d+:\d+(:\d+)?(\.\d+)?").any():
        is_short = text.str.count(":") == 1
        if order != "hours_first" and is_short.all():
            periods = [_HOUR]
            if not text.str.contains(r"\.|^(?:2[4-9]|[3-9]\d)").any():
                notes.append(
                    f"warning: {text[0]!r} is taken as minutes and seconds; for hours and minutes, "
                    "give --columns hours_first=NAME"
                )
        whole = text + ":00" if order == "hours_first" else "0:" + text
        moments = pd.to_timedelta(text.mask(is_short, whole), errors="coerce")
    else:
        periods = []
        is_duration = head.str.match(r"(?i)-?[\d.]+ ?(days?|[dhms]|ms|min|sec)\b|P[T\d]").any()
        moments = pd.to_timedelta(text, errors="coerce") if is_duration else _dates(text)
    return _unwrapped(np.append(_counted(moments, notes), np.nan)[rows], periods, person, notes)


def spread_over_ticks(tracks: Tracks) -> Array | None:
    """A logger may stamp several positions alike. This spaces them evenly, in the file's order.

    It returns None unless the rows follow each other along one path, as those of two people do not.
    """
    lengths = tracks.step_lengths()
    is_repeat = tracks.is_joined & (np.diff(tracks.time) == 0)
    is_tick = tracks.is_joined & ~is_repeat
    firsts = np.flatnonzero(np.append(True, ~is_repeat))
    counts = np.diff(firsts, append=len(tracks.time))
    is_opening = tracks.is_first[firsts]
    is_inner = ~is_opening & ~tracks.is_last[firsts + counts - 1]
    if not is_inner.any():
        return None
    strides = np.linalg.norm(np.diff(tracks.position[:, firsts]), axis=0)[is_inner[:-1]]
    within, across = np.median(lengths[is_repeat]), np.median(lengths[is_tick])
    if not across < 1.4 * within < np.median(strides):
        return None
    # A person's first and last stamps are not full, since they came late and left early.
    slots = np.where(is_inner, counts, np.maximum(counts, round(counts[is_inner].mean())))
    starts = firsts - np.where(is_opening, slots - counts, 0)
    shares = (np.arange(len(tracks.time)) - starts.repeat(counts)) / slots.repeat(counts)
    return tracks.time + shares * np.median(np.diff(tracks.time)[is_tick])


def torn_instant(tracks: Tracks, usual: float) -> float | None:
    """At this time the clock leaps, forwards or backwards, while most people take one more step.

    After a real pause they would be elsewhere. A leap backwards sorts a track's end before its
    start, so that the step leads from its last row to its first.
    """
    is_gap = tracks.is_joined & (np.diff(tracks.time) > max(10 * usual, _LEAST_TEAR))
    gaps = np.flatnonzero(is_gap)
    if len(gaps) < 2:
        return None
    firsts, lasts = np.flatnonzero(tracks.is_first), np.flatnonzero(tracks.is_last)
    track = np.searchsorted(firsts, gaps, "right") - 1
    lengths = tracks.step_lengths()
    walked = np.add.reduceat(np.append(np.where(tracks.is_joined & ~is_gap, lengths, 0), 0), firsts)
    stride = (walked / np.maximum(lasts - firsts - 1, 1))[track]
    low, high = (end.reduceat(tracks.position, firsts, 1) for end in (np.minimum, np.maximum))
    is_moving = np.linalg.norm(high - low, axis=0)[track] > 8 * stride  # jitter spans about 5
    seams = np.linalg.norm(tracks.position[:, lasts] - tracks.position[:, firsts], axis=0)
    ahead = gaps[is_moving & (lengths[gaps] < 3 * stride)]
    back = lasts[track][is_moving & (seams[track] < 3 * stride)]
    times = np.sort(tracks.time[np.union1d(ahead, back)])
    if len(times) < 2:
        return None
    torn = np.searchsorted(times, times + 1.5 * usual) - np.arange(len(times))
    instant = float(times[torn.argmax()])
    in_view = np.count_nonzero(np.abs(tracks.time - instant) < usual / 2)
    return instant if torn.max() >= max(in_view / 2, 2) else None
