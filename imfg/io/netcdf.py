"""Reading and writing NetCDF files."""

import json
import math
import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import netCDF4
import xarray as xr

from imfg.errors import ChecksumError, InputError
from imfg.io.cf import decoded, described
from imfg.io.checksums import FORMAT_VERSION, Record, check, has_record, record_path, write_checked
from imfg.io.names import short_names
from imfg.support.limits import check_stored_values


@contextmanager
def _plainly_named(path: Path) -> Iterator[Path]:
    """This yields the file, or a link to it if the NetCDF library might misread its name.

    That library takes a backslash for a slash, and cannot encode every name that the system allows.
    """
    whole = Path(os.path.realpath(path.parent, strict=True), path.name)
    if re.fullmatch(r"[\w.:/ -]+", whole.as_posix(), re.ASCII):
        yield whole
        return
    with tempfile.TemporaryDirectory() as folder:
        link = Path(folder, "link.nc")
        link.symlink_to(whole)
        yield link


def write_dataset(data: xr.Dataset, path: Path, record: Record) -> None:
    data = (
        described(data)
        .drop_encoding()
        .assign_attrs(format_version=FORMAT_VERSION, provenance=json.dumps(record))
    )
    encoding = {
        name: {"fletcher32": True} | ({"_FillValue": None} if name in data.coords else {})
        for name, variable in data.variables.items()
        if variable.dtype.kind in "fiu" and variable.ndim and variable.size
    }

    def write(partial: Path) -> None:
        try:
            with _plainly_named(partial) as plain:
                data.to_netcdf(plain, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:
            raise OSError(f"{error}; is the disk full?") from None

    write_checked(path, write, record)


def read_dataset(path: Path) -> xr.Dataset:
    """This reads the whole file, and checks it against its record if it has one."""
    if has_record(path):
        try:
            check(path)
        except ChecksumError as error:
            advice = f"if you changed it on purpose, delete {record_path(path).name}"
            raise ChecksumError(f"{error}; {advice}") from None
    return open_whole(path)


def is_hdf5(path: Path) -> bool:
    """Its signature need not come first, since a block of the user's own may precede it."""
    import h5py  # slow to load, and our own files never need it

    return h5py.is_hdf5(path.resolve())  # it would take `link/..` for the link's own folder


def _groups(group: Any) -> Iterator[Any]:
    yield group
    for child in group.groups.values():
        yield from _groups(child)


def _is_cut_short(path: Path) -> bool:
    """netCDF4 reads the lost end of a classic file as zeros. So see if other bytes would show."""
    with netCDF4.Dataset(path) as file:
        declared = sum(v.size * v.dtype.itemsize for v in file.variables.values())
        padded = path.read_bytes() + b"\xff" * (2**16 + declared)
        with netCDF4.Dataset("padded", memory=padded) as other:
            for one in (file, other):
                one.set_auto_maskandscale(False)
                one.set_auto_chartostring(False)
            return any(file[n][...].tobytes() != other[n][...].tobytes() for n in file.variables)


def _names_by_group(path: Path) -> dict[str, set[str]]:
    """These are the variables and dimensions. Their sizes are checked before any is read."""
    with path.open("rb") as file:
        head = file.read(4)
    if not (head.startswith((b"CDF", b"\x89HDF")) or is_hdf5(path)):
        raise InputError("is not NetCDF; `imfg convert` reads other formats")
    with netCDF4.Dataset(path) as data:
        declared = 0
        for name, variable in (pair for group in _groups(data) for pair in group.variables.items()):
            declared += math.prod(variable.shape)
            check_stored_values(declared, name, variable.shape)
        if (
            getattr(data, "provenance", None)
            and getattr(data, "format_version", 0) > FORMAT_VERSION
        ):
            raise InputError(f"format_version: {data.format_version} needs a newer imfg")
        names = {group.path: {*group.variables, *group.dimensions} for group in _groups(data)}
    if head.startswith(b"CDF") and _is_cut_short(path):
        raise InputError("is cut short")
    return names


def _flattened(path: Path) -> xr.Dataset:
    """All groups become one dataset. Where they would clash, names become `group.name`."""
    names = _names_by_group(path)
    parts = []
    prefixes = {group: "".join(f"{part}." for part in group.split("/") if part) for group in names}
    shorter = short_names([prefixes[group] + name for group in names for name in names[group]])
    for group, prefix in prefixes.items():
        as_stored: dict[str, Any] = {"mask_and_scale": False, "decode_times": False}
        with xr.open_dataset(path, engine="netcdf4", group=group, **as_stored) as file:
            own = names[group] & {*file.variables, *file.dims} if prefix else ()
            parts.append(file.load().rename({name: shorter[prefix + name] for name in own}))
    whole = parts[0]
    for part in parts[1:]:
        told = whole.attrs | part.attrs
        whole = whole.merge(part, join="exact", compat="equals").assign_attrs(told)
    return whole


def open_whole(path: Path) -> xr.Dataset:
    try:
        with _plainly_named(path) as plain:
            return decoded(_flattened(plain))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read as NetCDF ({cause})") from None
