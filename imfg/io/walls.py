"""Walls as users give them, and a crowd that a new wall displaces."""

import os
from pathlib import Path
from typing import Any, cast

import numpy as np
import xarray as xr

from imfg.errors import InputError
from imfg.faces import faces_of
from imfg.grid import Grid, Mask
from imfg.io.dataset import read_number, read_values
from imfg.io.fields import on_cells

_PRESENCE = ("initial_density", "target_density", "density", "source")
_LEAN = 0.3  # in m; so far may a head lean over a barrier
_ON_FLOOR = 0.9  # the share of the positions that a floor must hold


def _is_file(given: Any) -> bool:
    # Path.is_file would raise on a text of WKT that is too long for a name.
    return isinstance(given, str | os.PathLike) and os.path.isfile(given)  # noqa: PTH113


def shapes_of(walls: Any, name: str = "walls") -> list[Any]:
    """Walls may be WKT, a file of it, a Jülich HDF5 file, Shapely shapes, or lists of (x, y).

    Points make a line, or an area if the last is the first.
    """
    import h5py
    import shapely

    if isinstance(walls, list | tuple | np.ndarray):
        try:
            if all(isinstance(one, shapely.Geometry) for one in walls):
                return list(shapely.get_parts(list(walls))) if len(walls) else []
            lines = [walls] if np.ndim(walls[0]) == 1 else walls
            points = [np.asarray(line, float)[:, [0, 1]] for line in lines]
            made = [shapely.LineString(p) if len(p) > 1 else shapely.Point(p[0]) for p in points]
        except (ValueError, IndexError, TypeError):
            raise InputError(f"{name}: expected lists of (x, y) points") from None
        return [shapely.Polygon(one.coords) if one.is_ring else one for one in made]
    origin = walls if isinstance(walls, str | os.PathLike) else name
    try:
        if isinstance(walls, os.PathLike) or _is_file(walls):
            if h5py.is_hdf5(walls):
                with h5py.File(walls) as file:  # its shape is the floor, so only the edge is wall
                    floors = shapely.get_parts(shapely.from_wkt(file.attrs["wkt_geometry"]))
                return list(shapely.get_parts(shapely.boundary(floors)))
            walls = Path(walls).read_text("utf-8-sig")
        shape = shapely.from_wkt(walls) if isinstance(walls, str | bytes) else walls
        return list(shapely.get_parts(shapely.get_parts(shape)))
    except (OSError, KeyError, ValueError, TypeError, shapely.errors.ShapelyError) as error:
        raise InputError(f"{origin}: holds no wall outline in WKT ({error})") from None


def floor_of(given: Any) -> Any:
    """The walkable area comes from a Shapely shape, PedPy's WalkableArea, or as for `shapes_of`."""
    import h5py
    import shapely

    given = getattr(given, "polygon", given)
    if _is_file(given) and h5py.is_hdf5(given):
        with h5py.File(given) as file:
            given = file.attrs.get("wkt_geometry", given)
    parts = shapes_of(given, "floor")
    if not parts or not all(isinstance(part, shapely.Polygon) and part.area for part in parts):
        raise InputError("floor: expected the walkable area as one or more polygons")
    for part in parts:
        if not part.is_valid:
            raise InputError(f"floor: is no valid polygon ({shapely.is_valid_reason(part)})")
    return shapely.force_2d(shapely.union_all(parts))


def with_floor(data: xr.Dataset, given: Any) -> xr.Dataset:
    """The observation gets the walkable area as its attribute `floor`, if its tracks lie on it."""
    import shapely

    floor = floor_of(given)
    if "track_y" not in data:
        raise InputError("floor: is used only with trajectories in 2D")
    shapely.prepare(floor)
    points = shapely.points(data["track_x"].values[::10], data["track_y"].values[::10])
    share = np.mean(shapely.dwithin(floor, points, _LEAN))
    if share < _ON_FLOOR:
        raise InputError(
            f"floor: only {share:.0%} of the positions lie on it; give the walkable area, not the "
            "walls, in metres"
        )
    return data.assign_attrs(floor=floor.wkt)


def _touched(shapes: list[Any], grid: Grid) -> Mask:
    """This marks every cell that a shape reaches into, so that the thinnest wall has no gap."""
    import shapely

    is_wall = np.zeros(grid.cells, bool)
    x, y = grid.mesh()
    for shape in shapes:
        dy, dx = np.multiply(grid.spacing, 0.5 - 1e-6 if shape.area else 0.5 + 1e-6)
        is_wall |= shapely.intersects(shape, shapely.box(x - dx, y - dy, x + dx, y + dy))
    if shapes and not is_wall.any():
        raise InputError("wall: lies outside the observation's region; give it in the same unit")
    return is_wall


def wall_on(grid: Grid, given: Any) -> Mask:
    """The wall is given by a field that is not 0 in it, or by what `shapes_of` takes."""
    if isinstance(given, xr.DataArray):
        if given.coords.keys() & set(grid.axis_names):
            places = {a: grid.coordinates()[a] for a in grid.axis_names if a not in given.dims}
            given = on_cells(given.expand_dims(places), grid, "wall")
        given = given.transpose(..., *grid.axis_names, missing_dims="ignore").values
    if isinstance(given, np.ndarray) and given.dtype.kind in "fiub":
        if given.shape == grid.cells:
            return np.nan_to_num(given) != 0
        if given.shape[-1:] != (2,):
            raise InputError(f"wall: has the shape {given.shape}, and the cells {grid.cells}")
    if grid.dimension == 1:
        raise InputError(f"wall: in 1D, give an array with {grid.cells[0]} values")
    return _touched(shapes_of(given, "wall"), grid)


def moved_off_walls(data: xr.Dataset, grid: Grid) -> xr.Dataset:
    """Whoever is in a wall, or enters or leaves there, does so on the nearest floor instead."""
    from scipy import ndimage

    if not grid.packed_wall:
        return data
    nearest = ndimage.distance_transform_edt(grid.is_wall, grid.spacing, False, True)
    targets = cast(Any, (..., *nearest[:, grid.is_wall]))
    data = data.copy()
    for name in _PRESENCE:
        if name in data and set(grid.axis_names) <= set(data[name].dims):
            variable = data[name].transpose(..., *grid.axis_names)
            values = variable.values.astype(float)
            np.add.at(values, targets, np.nan_to_num(values[..., grid.is_wall]))
            data[name] = variable.copy(data=np.where(grid.is_wall, 0, values))
    return data


def with_possible_departures(data: xr.Dataset, grid: Grid) -> tuple[xr.Dataset, float]:
    """No more people leave a walled room than are in it. This also counts those kept back."""
    if "source" not in data or not grid.packed_wall:
        return data, 0.0
    dimensions = ("observation", "t_mid", *grid.axis_names)
    totals = faces_of(grid).room_totals
    starts = read_values(data, "initial_density", ("observation", *grid.axis_names), False)
    sources = read_values(data, "source", dimensions)
    kept_back = 0.0
    for start, source in zip(starts, sources, strict=True):
        present = totals(np.nan_to_num(start) * read_number(data, "mass_factor", 1.0)) / grid.dt
        for rate in source:
            present += totals(np.maximum(rate, 0))
            departures = np.maximum(-rate, 0)
            leaving = totals(departures)
            share = np.minimum(present / np.where(leaving > 0, leaving, 1), 1)
            rate += (1 - share) * departures
            present -= share * leaving
            kept_back += float(np.sum((1 - share) * departures)) * grid.cell_volume
    return data.assign(source=(dimensions, sources, data["source"].attrs)), kept_back
