"""Reading and writing NetCDF files."""

import json
from pathlib import Path

import xarray as xr

from imfg.errors import InputError
from imfg.io.checksums import FORMAT_VERSION, Record, check, record_path, write_checked


def write_dataset(data: xr.Dataset, path: Path, record: Record) -> None:
    data = data.drop_encoding().assign_attrs(
        format_version=FORMAT_VERSION, provenance=json.dumps(record)
    )
    encoding = {
        name: {"fletcher32": True}
        for name, variable in data.variables.items()
        if variable.dtype.kind in "fiu" and variable.ndim and variable.size
    }

    def write(partial: Path) -> None:
        try:
            data.to_netcdf(partial, engine="netcdf4", encoding=encoding)
        except RuntimeError as error:
            raise OSError(f"{error}; is the disk full?") from None

    write_checked(path, write, record)


def read_dataset(path: Path) -> xr.Dataset:
    """The whole file, checked against its record if it has one."""
    if record_path(path).exists():
        check(path)
    return open_whole(path)


def open_whole(path: Path) -> xr.Dataset:
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_times=False) as data:
            return data.load()
    except (OSError, RuntimeError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot be read as NetCDF ({cause})") from None
