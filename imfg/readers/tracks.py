"""From a table to clean tracks, in metres and seconds."""

from typing import Any

import numpy as np
import pandas as pd

from imfg.errors import InputError
from imfg.grid import Array, Mask
from imfg.io.units import factor
from imfg.readers.guessing import MOST_DOUBLES
from imfg.readers.tables import Table
from imfg.tracks import Tracks

_PLAUSIBLE_SPEEDS = (0.02, 12.0)  # in m/s, for the fastest tenth of the steps
_DATE = 1e8  # more seconds than this are counted from 1970
_JUMP = 30.0  # times the speed of that fastest tenth
_GAP, _LONG_GAP = 1.5, 10.0  # in usual intervals; a long gap also lasts over a second
_STOREY = 2.5  # in m; heights that differ by more are not those of heads on one floor
_EARTH_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 0.00669438  # WGS 84


def _span(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if finite.size else 0.0


def _time_column(table: Table) -> tuple[str, float | None]:
    """Its unit, and that in seconds. Dates since 1970 show their unit by their size."""
    times = table.values["time"][:1000]
    size = np.max(times, initial=0, where=np.isfinite(times))
    unit = (
        table.units["time"]
        or ("s", "ms", "us", "ns")[sum(size > _DATE * 1e3**n for n in (1, 2, 3))]
    )
    return unit, factor(unit, "s")


def _seconds(table: Table, fps: float | None, notes: list[str]) -> Array:
    rates, stated = [fps] if fps else table.rates, " and ".join(f"{r:g}" for r in table.rates)
    if "frame" in table.values and len(rates) == 1:
        if not 0 < rates[0] < np.inf:
            raise InputError(f"fps: {stated} is not a frame rate; give one with --fps")
        other = f", in place of the file's {stated}" if table.rates not in ([], rates) else ""
        notes.append(f"{rates[0]:g} frames a second{other}")
        seconds = table.values["frame"] / rates[0]
        if "time" in table.values:
            span, mine = _span(table.values["time"]) * (_time_column(table)[1] or 1), _span(seconds)
            if span and abs(span - mine) > 0.05 * mine:
                notes.append(f"warning: the frames span {mine:g} s, but the time column {span:g} s")
        return seconds
    if "time" not in table.values:
        cause = f"the frame rates {stated}" if rates else "frames but no frame rate"
        raise InputError(f"fps: the file gives {cause}; give the rate with --fps")
    unit, size = _time_column(table)
    if size is None:
        raise InputError(
            f"time: its unit {unit!r} is no unit of time; give the column the role frame, as in "
            "--columns frame=NAME, and give how many of it make a second with --fps"
        )
    notes.append(f"times from the time column, in {unit}" + ("; --fps is not used" if fps else ""))
    seconds = table.values["time"] * size
    first = np.min(seconds, initial=np.inf, where=np.isfinite(seconds))
    if _DATE < first < np.inf:
        notes.append("the times are dates, and are counted from the first")
        return np.round(seconds - first, 6)
    return seconds


def _projected(north: Array, east: Array, notes: list[str]) -> Array:
    """From degrees to the plane that touches the Earth amid the crowd."""
    if (np.abs(north[np.isfinite(north)]) > 90).any():
        raise InputError("y: is no latitude, as it passes 90 degrees; give --columns or --scale")
    latitude, longitude = (np.nanquantile(part, 0.5, method="lower") for part in (north, east))
    notes.append(f"degrees become metres east and north of {longitude:.7f} E, {latitude:.7f} N")
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    up = np.radians(north - latitude) * (1 - _ECCENTRICITY_SQUARED) / squeeze
    across = np.radians((east - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
    return np.array([up, across]) * _EARTH_RADIUS / np.sqrt(squeeze)


def _metres(table: Table, units: str | None, scale: float | None, notes: list[str]) -> Array:
    axes, own = [axis for axis in ("y", "x") if axis in table.values], table.units["x"]
    stated = [units or table.units[axis] or "m" for axis in axes]
    if not scale and len(axes) == 2 and all(unit.startswith(("deg", "°")) for unit in stated):
        north, east = axes[::-1] if own == "degrees_north" else axes
        return _projected(table.values[north], table.values[east], notes)
    sizes = [scale or factor(unit, "m") or 0.0 for unit in stated]
    if not all(sizes):
        raise InputError(
            f"{axes[sizes.index(0)]}: its unit {stated[sizes.index(0)]!r} is no known length; give "
            "the metres in one of it with --scale"
        )
    unit = f"units of {scale:g} m" if scale else units or own
    other = f", in place of the file's {own}" if own not in (None, unit) else ""
    notes.append(f"positions in {unit}{other}" if unit else "no unit given: taken as m")
    if (height := table.height * sizes[-1]) > _STOREY:
        notes.append(f"warning: z spans {height:.3g} m; if these are floors, they are merged")
    return np.array([table.values[axis] * size for axis, size in zip(axes, sizes, strict=True)])


def _count(notes: list[str], count: Any, what: str) -> None:
    if count:
        notes.append(f"{int(count):,} {what}")


def _check_speeds(time: Array, position: Array, steps: Any, is_stated: bool) -> str:
    steps = steps[:: max(len(steps) // 100_000, 1)]
    lengths = np.linalg.norm(position[:, steps + 1] - position[:, steps], axis=0)
    median, fast = np.quantile(lengths / (time[steps + 1] - time[steps]), [0.5, 0.9])
    if _PLAUSIBLE_SPEEDS[0] <= fast <= _PLAUSIBLE_SPEEDS[1]:
        return f"median speed {median:.2g} m/s"
    if not is_stated:
        may_be_degrees = fast < 1e-3 and len(position) == 2 and np.abs(position).max() <= 360
        degrees = ". If they are degrees, say so, as with --columns lon=x,lat=y"
        raise InputError(
            f"x: has no unit, and in metres people would move at {fast:.3g} m/s. If the columns "
            "(--columns) and the frame rate or the time's unit are right, give the metres in one "
            f"unit with --scale{degrees if may_be_degrees else ''}"
        )
    return f"warning: people move at up to about {fast:.3g} m/s; check the unit and the frame rate"


def _jumps(position: Array, intervals: Array, is_joined: Mask, notes: list[str]) -> Mask:
    """The steps that nobody could walk, as to a stray position or a code for "missing"."""
    speeds = np.sqrt(sum(np.diff(axis) ** 2 for axis in position)) / np.where(
        is_joined, intervals, np.inf
    )
    fast = np.quantile(speeds[is_joined][:: max(len(speeds) // 100_000, 1)], 0.9)
    is_jump = speeds > (max(_JUMP * fast, _PLAUSIBLE_SPEEDS[1]) if fast else np.inf)
    if count := int(is_jump.sum()):
        jumps = f"{count:,} jumps at up to {speeds.max():.3g} m/s"
        notes.append(f"warning: {jumps} count as leaving and coming back")
    return is_jump


def _usable_rows(table: Table, time: Array, position: Array, notes: list[str]) -> Any:
    """In order of person and time."""
    person = table.values["id"]
    is_kept = (person >= 0) & np.isfinite(time) & np.isfinite(position).all(axis=0)
    _count(notes, (~is_kept).sum(), "rows with a missing or infinite value are left out")
    if "lost" in table.values:
        is_lost = table.values["lost"].astype(bool)
        _count(notes, is_lost.sum(), "rows that are marked as lost are left out")
        is_kept &= ~is_lost
    numbers = pd.to_numeric(pd.Series([*table.names, 0], dtype=object), errors="coerce").to_numpy()
    if set(numbers[numbers < 0]) == {-1}:
        is_nobody = (numbers == -1)[person]
        notes.append(f"warning: {is_nobody.sum():,} rows of id -1 are left out as untracked")
        is_kept &= ~is_nobody
    rows = np.flatnonzero(is_kept)
    # Most files hold each person's rows in order of time, and sorting by time is slow.
    rows = rows[np.argsort(person[rows], kind="stable")]
    is_back = (np.diff(time[rows]) < 0) & (np.diff(person[rows]) == 0)
    return rows[np.lexsort((time[rows], person[rows]))] if is_back.any() else rows


def _without_doubles(
    table: Table, rows: Any, time: Array, position: Array, notes: list[str]
) -> Any:
    """Nothing says which of two positions is right, so both go."""
    is_repeat = (np.diff(table.values["id"][rows]) == 0) & (np.diff(time[rows]) == 0)
    if not (repeats := np.flatnonzero(is_repeat)).size:
        return rows
    doubles = repeats[(position[:, rows[repeats]] != position[:, rows[repeats + 1]]).any(axis=0)]
    if len(doubles) > max(MOST_DOUBLES * len(rows), 2):
        role, row = "frame" if "frame" in table.values else "time", rows[doubles[0]]
        raise InputError(
            f"id: {str(table.names[table.values['id'][row]])!r} has two positions at {role} "
            f"{table.values[role][row]:g}, and {len(doubles):,} of {len(rows):,} rows are like "
            "that; name the right columns with --columns. If ids start again in each run, join "
            "two columns, as in --columns id=run+id"
        )
    _count(notes, len(repeats) - len(doubles), "repeated rows are left out")
    _count(notes, len(doubles), "double positions for one id and time are left out")
    moment = np.cumsum(np.append(True, ~is_repeat))
    return rows[np.append(~is_repeat, True) & ~np.isin(moment, moment[doubles])]


def cleaned(
    table: Table, fps: float | None, units: str | None, scale: float | None, notes: list[str]
) -> Tracks:
    notes += table.notes
    for role in table.values.keys() & {"x", "y", "frame" if "frame" in table.values else "time"}:
        if np.isnan(table.values[role]).all():
            raise InputError(f"{role}: this column is empty; choose another with --columns")
    time, position = _seconds(table, fps, notes), _metres(table, units, scale, notes)
    rows = _without_doubles(
        table, _usable_rows(table, time, position, notes), time, position, notes
    )
    # Indexing would interleave the axes in memory, and slow down every later pass.
    person, time, position = table.values["id"][rows], time[rows], position.take(rows, axis=1)

    is_same, intervals = np.diff(person) == 0, np.diff(time)
    if not is_same.any():
        raise InputError(
            f"id: no person is seen twice in the {len(rows):,} rows that are whole, not lost and "
            "not of id -1; if a column is mistaken, give --columns"
        )
    usual = float(np.median(intervals[is_same]))
    is_joined = is_same & (intervals <= max(_LONG_GAP * usual, 1.0))
    _count(notes, (is_joined & (intervals > _GAP * usual)).sum(), "short gaps are bridged")
    _count(notes, (is_same & ~is_joined).sum(), "long gaps count as leaving and coming back")
    is_joined &= ~_jumps(position, intervals, is_joined, notes)
    is_used = np.append(is_joined, False) | np.append(False, is_joined)
    _count(notes, (~is_used).sum(), "tracks of one point are left out")
    is_stated = bool(scale or units or table.units["x"])
    notes.append(_check_speeds(time, position, np.flatnonzero(is_joined), is_stated))
    if len(position) == 2 and (extent := np.ptp(position, axis=1)).min() < 1e-3 * extent.max():
        flat = "yx"[extent.argmin()]
        notes.append(f"warning: the crowd is flat along {flat}; see whether --columns is needed")
    tracks = Tracks(person, time, position, is_joined)
    tracks = tracks if is_used.all() else tracks.where(is_used)
    frames = round(np.ptp(tracks.time) / usual) + 1
    notes.insert(0, f"{tracks.people:,} people in {frames:,} frames, {is_used.sum():,} rows")
    return tracks
