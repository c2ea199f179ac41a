"""Snapshots, and the game's own steps between them.

A snapshot is stored at the nearest node of the game's even steps, beside its true time.
"""

import math

import numpy as np
import scipy
import xarray as xr

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.resampling import interpolation

_ON_NODE = 1e-4  # of a step, which is more than float32 rounds a time by
_MOTIONS = ("flux_x", "flux_y", "velocity_x", "velocity_y")
# The least and the most steps that a game gets, by the dimension. The scheme is of second order,
# so 16 steps err by a few percent and 64 by a few thousandths. In 2D each step costs far more.
_STEPS = {1: (32, 64), 2: (16, 32)}
_LONGEST_LEAD = 10  # times the observed period; nobody means a start that long before it


def _is_even(times: Array) -> bool:
    gaps = np.diff(times.astype(float))
    rounding = 4 * np.finfo(np.float32).eps * abs(times).max() * (times.dtype == np.float32)
    return bool(abs(gaps - gaps.mean()).max() <= _ON_NODE * abs(gaps.mean()) + rounding)


def _times(data: xr.Dataset, name: str) -> Array:
    is_given = name in data.indexes and data[name].dtype.kind in "fiu"
    return data[name].values if is_given else np.empty(0)


def _start_time(data: xr.Dataset) -> float | None:
    if "start_time" not in data.attrs:
        return None
    try:
        start = float(np.asarray(data.attrs["start_time"]).item())
    except (TypeError, ValueError):
        start = math.nan
    if not math.isfinite(start):
        given = data.attrs["start_time"]
        raise InputError(f"start_time: expected a number in the unit of t, not {given!r}")
    return start


def _wanted_steps(data: xr.Dataset) -> int:
    """Return so many that the error in time is about that in space."""
    cells = [data.sizes[axis] for axis in ("y", "x") if axis in data.sizes]
    least, most = _STEPS[max(len(cells), 1)]
    return min(max(max(cells, default=0) // len(cells or [1]), least), most)


def _steps(shares: Array, wanted: int) -> int:
    """Return a number that puts every snapshot on a node, if one that costs little more does."""
    least = max(wanted, len(shares))
    for count in range(max(wanted - 1, len(shares)), least + max(least // 4, len(shares))):
        if abs(count * shares - np.round(count * shares)).max() < _ON_NODE:
            return count
    return max(wanted, len(shares) + len(shares) // 4)


def _placed(
    part: xr.Dataset, old: str, times: Array, new: str, nodes: Array, label: str
) -> xr.Dataset:
    """Give each time a node of its own, as near as can be. The variable `label` keeps the time."""
    slots = scipy.optimize.linear_sum_assignment(np.subtract.outer(times, nodes) ** 2)[1]
    part = part.assign({label: (old, times)}).drop_vars(old, errors="ignore")
    part = part.rename_dims({old: new} if old != new else {})
    return part.assign_coords({new: nodes[slots]}).reindex({new: nodes})


def _placed_motions(data: xr.Dataset, edges: Array, middles: Array) -> list[xr.Dataset]:
    """Return any flux or velocity on the game's steps. `edges` are the start and the snapshots."""
    motions = [name for name in _MOTIONS if name in data]
    if not motions or not {"t", "t_mid"} & set(data[motions[0]].dims):
        return []
    axis = "t" if "t" in data[motions[0]].dims else "t_mid"
    times = _times(data, axis).astype(float)
    if not len(times):  # then each lies between two snapshots
        times = (edges[:-1] + edges[1:]) / 2
    if not len(times) == data.sizes[axis] <= len(middles):
        raise InputError(f"{motions[0]}: its times are unknown; give the coordinate t_mid")
    return [_placed(data[motions], axis, times, "t_mid", middles, "flux_time")]


def _on_steps(
    data: xr.Dataset, start: float, middles: Array | None, notes: list[str]
) -> xr.Dataset:
    """Return the data on the steps with these middles, or else on as many as the game needs."""
    times = _times(data, "t").astype(float)
    end = times[-1] if middles is None else 2 * middles.mean() - start
    slack = _ON_NODE * (end - start) / _STEPS[1][1]
    if times[0] < start - slack or times[-1] > end + slack or end <= start:
        raise InputError(f"t: some snapshots lie outside the game's time, {start:g} to {end:g}")
    is_later = times > start + slack
    if "initial_density" not in data:
        if is_later[0]:
            raise InputError(
                f"initial_density: is missing, and no snapshot is at the start, {start:g}"
            )
        notes.append("the first snapshot is the initial density")
        first = data["density"].isel(t=0, drop=True)
        data = data.assign(initial_density=first / data.attrs.get("mass_factor", 1))
    if "source" in data and middles is None:
        raise InputError("source: needs even steps of time, so give it on an even t_mid")

    times = times[is_later]
    count = (
        _steps((times - start) / (end - start), _wanted_steps(data))
        if middles is None
        else len(middles)
    )
    notes.append(f"the game takes {count} even steps, and the snapshots keep their own times")
    nodes = np.linspace(start, end, count + 1)
    kept = ["t"] if middles is not None else ["t", "t_mid"]
    middles = (nodes[:-1] + nodes[1:]) / 2 if middles is None else middles
    densities = _placed(
        data[["density"]].isel(t=is_later), "t", times, "t", nodes[1:], "density_time"
    )
    motions = _placed_motions(data, np.append(start, times), middles)
    rest = data.drop_vars(_MOTIONS if motions else [], errors="ignore").drop_dims(
        kept, errors="ignore"
    )
    placed = xr.merge([rest, densities, *motions], compat="override", join="exact")
    placed["t"].attrs = dict(data["t"].attrs)
    return placed if "t_mid" in placed.coords else placed.assign_coords(t_mid=middles)


def on_even_times(data: xr.Dataset, notes: list[str]) -> xr.Dataset:
    """Return the data on even steps from the start. Data on such steps stay as they are."""
    times, middles = _times(data, "t"), _times(data, "t_mid")
    if "density" not in data or "t" not in data["density"].dims or not len(times):
        return data
    if not np.all(np.diff(times) > 0) or "density_time" in data:
        return data
    is_even = len(times) > 1 and _is_even(times)
    has_more_steps = len(middles) > len(times) if is_even else len(middles) >= len(times)
    if has_more_steps and len(middles) > 1 and _is_even(middles):
        return _on_steps(data, float(middles[0] - np.diff(middles).mean() / 2), middles, notes)
    start = _start_time(data)
    if start is None and ("initial_density" not in data or times[0] == 0):
        start = float(times[0])
    if start is None:
        return data if is_even else _on_steps(data, 0.0, None, notes)
    has_start = math.isclose(times[0], start, abs_tol=_ON_NODE * np.ptp(times) / len(times))
    nodes = times if has_start else np.append(start, times).astype(np.result_type(times, 1.0))
    if len(nodes) > 2 and _is_even(nodes):
        is_repeated = has_start and "initial_density" in data and start != 0 and not len(middles)
        return data.isel(t=slice(1, None)) if is_repeated else data
    return _on_steps(data, start, None, notes) if len(nodes) > 1 else data


def _require_known_start(data: xr.Dataset) -> float:
    """Return the start of even snapshots, which is one interval before the first."""
    times = data["t"].values.astype(float)
    interval = float(np.diff(times).mean())
    start = times[0] - interval
    could_be_zero = _ON_NODE * interval < start < _LONGEST_LEAD * (times[-1] - start)
    if could_be_zero and "start_time" not in data.attrs:
        raise InputError(
            f"start_time: the crowd could have been at its initial_density at the time 0, or at "
            f"{start:g}, one interval before the first snapshot; give the attribute start_time"
        )
    return start


def on_steps_of_game(data: xr.Dataset) -> xr.Dataset:
    """Return tidy data on the steps that their game needs.

    A flux or the coordinate `t_mid` says what those are. Snapshots alone say only where the crowd
    was seen.
    """
    if "density" not in data or "t_mid" in data.coords:
        return data
    if data.attrs.get("measured") == "clouds":
        points = data["count"].sum([axis for axis in ("y", "x") if axis in data.dims])
        placed = _on_steps(data, float(data["t"][0]), None, [])
        return placed.assign(cloud_size=points.rename(t="snapshot").drop_vars("snapshot"))
    start = _require_known_start(data)
    return data if data.sizes["t"] >= _wanted_steps(data) else _on_steps(data, start, None, [])


def at_snapshot_times(crowd: xr.Dataset, observation: xr.Dataset) -> xr.Dataset:
    """Return a crowd on the observation's steps, with each snapshot's node at its true time."""
    if "density_time" not in observation:
        return crowd
    nodes = crowd["t"].values
    times = observation["density_time"].fillna(observation["t"]).values
    interval = nodes[1] - nodes[0]
    if abs(times - nodes).max() > _ON_NODE * interval:
        times = np.sort(times)
        start = crowd["initial_density"] * crowd.attrs.get("mass_factor", 1)
        whole = xr.concat([start.expand_dims(t=[nodes[0] - interval]), crowd["density"]], "t")
        density = whole.interp(t=times.clip(max=nodes[-1])).transpose(*crowd["density"].dims)
        crowd = crowd.assign(density=crowd["density"].copy(data=density.values))
    return crowd.assign_coords(t=crowd["t"].copy(data=times).variable)


def at_flux_times(densities: Array, data: xr.Dataset, grid: Grid) -> Array:
    """Interpolate (observation, the start and each node, ...) linearly between the snapshots."""
    times = np.append(grid.start, data["density_time"].values)
    is_seen = np.isfinite(times)
    wanted = np.nan_to_num(data["flux_time"].values, nan=grid.start)
    weights = interpolation([times[is_seen]], wanted[:, None])
    weights.eliminate_zeros()
    seen = densities[:, is_seen].swapaxes(0, 1)
    return (weights @ seen.reshape(len(seen), -1)).reshape(-1, *seen.shape[1:]).swapaxes(0, 1)
