"""From a table to clean tracks, in metres and seconds."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from imfg.errors import InputError
from imfg.grid import Array, Mask
from imfg.io.units import factor
from imfg.readers.clock import DAY, spread_over_ticks, torn_instant
from imfg.readers.guessing import MOST_DOUBLES
from imfg.readers.tables import MISSING, Table
from imfg.support.settings import Settings
from imfg.tracks import Tracks

_SLOWEST, _FASTEST = 0.02, 12.0  # m/s that the fastest tenth of the steps may reach: a sprint
_DATE = 1e8  # more seconds than this, three years, are counted from 1970
_JUMP = 30.0  # times the speed of that fastest tenth
_LEAP = 2.5  # the same for the steps to and from a point that stands for "lost"
_GAP, _LONG_GAP = 1.5, 10.0  # in usual intervals; a long gap also lasts over a second
_STOREY = 2.5  # in m; heights that differ by more are not those of heads on one floor
_EARTH_RADIUS, _ECCENTRICITY_SQUARED = 6378137.0, 0.00669438  # WGS 84


def _span(values: Array) -> float:
    finite = values[np.isfinite(values)]
    return float(np.ptp(finite)) if finite.size else 0.0


def _time_column(table: Table) -> tuple[str, float | None]:
    """This returns its unit, and that in seconds. Times since 1970 show theirs by their size."""
    times = table.values["time"][:1000]
    size = np.max(times, initial=0, where=np.isfinite(times))
    by_size = ("s", "ms", "us", "ns")[np.searchsorted([1e3, 1e6, 1e9], size / _DATE)]
    unit = table.units["time"] or by_size
    return unit, factor(unit, "s")


def in_seconds(table: Table, fps: float | None, notes: list[str]) -> Array:
    rates = [fps] if fps else table.rates
    stated = " and ".join(f"{rate:g}" for rate in table.rates)
    if "frame" in table.values and len(rates) == 1:
        if not 0 < rates[0] < np.inf:
            raise InputError(f"fps: {stated} is not a frame rate; give one with --fps")
        other = f", in place of the file's {stated}" if table.rates not in ([], rates) else ""
        notes.append(f"{rates[0]:g} frames a second{other}")
        seconds = table.values["frame"] / rates[0]
        if "time" in table.values:
            span = _span(table.values["time"]) * (_time_column(table)[1] or 1)
            mine = _span(seconds)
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
    """Degrees become metres on the plane that touches the Earth amid the crowd."""
    if (np.abs(north[np.isfinite(north)]) > 90).any():
        raise InputError("y: is no latitude, as it passes 90 degrees; give --columns or --scale")
    latitude, longitude = (np.nanquantile(part, 0.5, method="lower") for part in (north, east))
    notes.append(f"degrees become metres east and north of {longitude:.7f} E, {latitude:.7f} N")
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(np.radians(latitude)) ** 2
    up = np.radians(north - latitude) * (1 - _ECCENTRICITY_SQUARED) / squeeze
    across = np.radians((east - longitude + 180) % 360 - 180) * np.cos(np.radians(latitude))
    return np.array([up, across]) * _EARTH_RADIUS / np.sqrt(squeeze)


def in_metres(table: Table, units: str | None, scale: float | None, notes: list[str]) -> Array:
    axes = [axis for axis in ("y", "x") if axis in table.values]
    own = table.units["x"]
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


def _speeds(tracks: Tracks) -> Array:
    """A step between rows that are not joined has the speed 0."""
    return tracks.step_lengths() / np.where(tracks.is_joined, np.diff(tracks.time), np.inf)


def _quantile(values: Array, share: float) -> float:
    return float(np.quantile(values[:: len(values) // 100_000 + 1], share)) if len(values) else 0.0


def _is_nobody(names: list[Any]) -> Mask:
    """Trackers give unmatched detections the id -1, and R writes NA. Among initials, NA is one."""
    text = pd.Series(names, dtype="string")
    numbers = pd.to_numeric(text, errors="coerce").to_numpy(float, na_value=np.nan)
    is_unmatched = (numbers == -1) & (set(numbers[numbers < 0]) == {-1})
    are_initials = text.str.fullmatch("[A-Z]{2,3}").all()
    return is_unmatched | (text.isin(MISSING).to_numpy() & (not are_initials))


def whole_rows(table: Table, time: Array, position: Array, notes: list[str]) -> Mask:
    """These rows lack no value, and are not marked as lost."""
    is_kept = np.isfinite(time) & np.isfinite(position).all(axis=0)
    is_kept &= table.values.get("id", 0) >= 0
    _count(notes, (~is_kept).sum(), "rows with a missing or infinite value are left out")
    if "lost" in table.values:
        is_lost = table.values["lost"].astype(bool)
        _count(notes, is_lost.sum(), "rows that are marked as lost are left out")
        is_kept &= ~is_lost
    return is_kept


def _usable_rows(table: Table, time: Array, position: Array, notes: list[str]) -> Any:
    """They come in order of person and time, and otherwise in the file's."""
    person = table.values["id"]
    is_kept = whole_rows(table, time, position, notes)
    for nobody in np.flatnonzero(_is_nobody(table.names)):
        count = np.count_nonzero(person == nobody)
        notes.append(
            f"warning: {count:,} rows of id {table.names[nobody]} are left out as untracked"
        )
        is_kept &= person != nobody
    rows = np.flatnonzero(is_kept)
    # Most files hold each person's rows in order of time, and sorting by time is slow.
    rows = rows[np.argsort(person[rows], kind="stable")]
    is_back = (np.diff(time[rows]) < 0) & (np.diff(person[rows]) == 0)
    return rows[np.lexsort((time[rows], person[rows]))] if is_back.any() else rows


def _rows_of(person: Any, time: Array, position: Array, rows: Any) -> Tracks:
    """All the rows of a person are joined, across any gap."""
    # Indexing would interleave the axes in memory, and slow down every later pass.
    return Tracks(person[rows], time[rows], position.take(rows, 1), np.diff(person[rows]) == 0)


def _without(tracks: Tracks, is_dropped: Mask) -> Tracks:
    return _rows_of(tracks.person, tracks.time, tracks.position, np.flatnonzero(~is_dropped))


def _without_doubles(tracks: Tracks, table: Table, rows: Any, notes: list[str]) -> Tracks:
    """Nothing says which of two positions is right, so both go, unless the clock is just coarse."""
    is_repeat = tracks.is_joined & (np.diff(tracks.time) == 0)
    if not is_repeat.any():
        return tracks
    doubles = np.flatnonzero(is_repeat & (tracks.step_lengths() > 0))
    if len(doubles) > max(MOST_DOUBLES * len(rows), 2):
        role = "time" if "time" in table.values else "frame"
        if role == "time" and (time := spread_over_ticks(tracks)) is not None:
            notes.append("warning: rows that share a time are spread evenly up to the next time")
            return replace(tracks, time=time)
        raise InputError(
            f"id: {str(table.names[tracks.person[doubles[0]]])!r} has two positions at {role} "
            f"{table.values[role][rows[doubles[0]]]:g}, and {len(doubles):,} of {len(rows):,} rows "
            "are like that; write the times with more digits, or name the right columns with "
            "--columns. If ids start again in each run, join two columns, as in --columns id=run+id"
        )
    _count(notes, is_repeat.sum() - len(doubles), "repeated rows are left out")
    _count(notes, len(doubles), "double positions for one id and time are left out")
    moment = np.cumsum(np.append(True, ~is_repeat))
    return _without(tracks, np.append(is_repeat, False) | np.isin(moment, moment[doubles]))


def _without_lost_point(tracks: Tracks, notes: list[str]) -> Tracks:
    """A tracker may write one fixed point for whoever it lost. People leap to it, and none walk."""
    speeds = _speeds(tracks)
    leaps = np.flatnonzero(speeds > _LEAP * _quantile(speeds[speeds > 0], 0.25))
    leaps = leaps[np.argsort(speeds[leaps])[-10_000:]]
    if not len(leaps):
        return tracks
    points, counts = np.unique(
        tracks.position[:, np.r_[leaps, leaps + 1]], axis=1, return_counts=True
    )
    is_code = np.ptp(points, axis=0) == 0 if len(points) == 2 else points[0] == 0
    best = np.argmax(counts + is_code / 2)
    is_there = (tracks.position == points[:, [best]]).all(axis=0)
    is_touching = is_there[:-1] | is_there[1:]
    fast = _quantile(speeds[~is_touching & (speeds > 0)], 0.9)
    is_leapt_to = _quantile(speeds[is_touching & (speeds > 0)], 0.4) > _LEAP * fast > 0
    if not (is_leapt_to and (is_code[best] or is_there.sum() > 1)):
        return tracks
    place = ", ".join(f"{value:g}" for value in points[::-1, best])
    notes.append(f"warning: {is_there.sum():,} rows that leap to ({place}) are left out as lost")
    return _without(tracks, is_there)


def _with_checked_clock(tracks: Tracks, table: Table, notes: list[str]) -> tuple[Tracks, float]:
    """This also returns the usual interval between two rows."""
    usual = float(np.median(np.diff(tracks.time)[tracks.is_joined]))
    is_bare = "frame" not in table.values and not table.units["time"]
    is_bare = is_bare and np.nanmin(table.values["time"]) < _DATE
    # Nobody who is filmed a thousand times a second outruns a sprinter.
    if is_bare and usual < 1e-3 and _quantile(_speeds(tracks)[tracks.is_joined], 0.9) > _FASTEST:
        notes.append("the times are too close for seconds, so they are a spreadsheet's days")
        tracks = replace(tracks, time=np.round(DAY * (tracks.time - tracks.time.min()), 4))
        usual *= DAY
    if (instant := torn_instant(tracks, usual)) is not None:
        role = "frame" if "frame" in table.values else "time"
        doubt = f"{role}: the clock leaps at {instant:g} s, while people only take their next step"
        if not table.is_clock_given:
            raise InputError(
                f"{doubt}; write the times as seconds, or like 2024-05-31 09:00:00.5. If the leap "
                f"is real, confirm the column with --columns {role}=NAME"
            )
        notes.append(f"warning: {doubt}")
    return tracks, usual


def _speed_note(tracks: Tracks, is_unit_stated: bool) -> str:
    speeds = _speeds(tracks)[tracks.is_joined]
    fast = _quantile(speeds, 0.9)
    if _SLOWEST <= fast <= _FASTEST:
        return f"median speed {_quantile(speeds, 0.5):.2g} m/s"
    if is_unit_stated:
        return (
            f"warning: people move at up to about {fast:.3g} m/s; check the unit and the frame rate"
        )
    advice = "give the metres in one unit with --scale"
    if fast < 1e-3 and len(tracks.position) == 2 and np.abs(tracks.position).max() <= 360:
        advice += ". If they are degrees, say so, as with --columns lon=x,lat=y"
    raise InputError(
        f"x: has no unit, and in metres people would move at {fast:.3g} m/s. If the columns "
        f"(--columns) and the frame rate or the time's unit are right, {advice}"
    )


def _broken(tracks: Tracks, usual: float, notes: list[str]) -> Tracks:
    """A track breaks at a long gap, and at a step that nobody could walk."""
    intervals = np.diff(tracks.time)
    is_joined = tracks.is_joined & (intervals <= max(_LONG_GAP * usual, 1.0))
    _count(notes, (is_joined & (intervals > _GAP * usual)).sum(), "short gaps are bridged")
    _count(
        notes, (tracks.is_joined & ~is_joined).sum(), "long gaps count as leaving and coming back"
    )
    speeds = np.where(is_joined, _speeds(tracks), 0)
    fast = _quantile(speeds[is_joined], 0.9)
    is_jump = speeds > max(_JUMP * fast, _FASTEST)
    if fast and is_jump.any():
        jumps = f"{is_jump.sum():,} jumps at up to {speeds.max():.3g} m/s"
        notes.append(f"warning: {jumps} count as leaving and coming back")
        is_joined &= ~is_jump
    tracks = replace(tracks, is_joined=is_joined)
    is_alone = tracks.is_first & tracks.is_last
    _count(notes, is_alone.sum(), "tracks of one point are left out")
    return tracks.where(~is_alone) if is_alone.any() else tracks


def cleaned(table: Table, options: Settings, notes: list[str]) -> Tracks:
    """The tracks are in metres and seconds. Flawed rows are left out, and counted in `notes`."""
    notes += table.notes
    time = in_seconds(table, options["fps"], notes)
    position = in_metres(table, options["units"], options["scale"], notes)
    rows = _usable_rows(table, time, position, notes)
    tracks = _rows_of(table.values["id"], time, position, rows)
    del time, position  # they are as large as the tracks
    tracks = _without_lost_point(_without_doubles(tracks, table, rows, notes), notes)
    if not tracks.is_joined.any():
        raise InputError(
            f"id: no person is seen twice in the {len(tracks.time):,} rows that are whole, not "
            "lost and not of id -1; if a column is mistaken, give --columns. For clouds of points, "
            "give --columns id=_"
        )
    tracks, usual = _with_checked_clock(tracks, table, notes)
    tracks = _broken(tracks, usual, notes)
    # Every simulator's format is in metres, unless the file says otherwise.
    stated = [table.units["x"], *(options[key] for key in ("scale", "units", "format"))]
    notes.append(_speed_note(tracks, any(stated)))
    extent = np.ptp(tracks.position, axis=1)
    if extent.min() < 1e-3 * extent.max():
        flat = "yx"[extent.argmin()]
        notes.append(f"warning: the crowd is flat along {flat}; see whether --columns is needed")
    frames = round(np.ptp(tracks.time) / usual) + 1
    notes.insert(0, f"{tracks.people:,} people in {frames:,} frames, {len(tracks.time):,} rows")
    return tracks
