"""Telling a file's format by its content, and reading it."""

import csv
import io
import json
import re
import sqlite3
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
import xarray as xr
from scipy.io.matlab import MatReadError

from imfg.errors import InputError, naming
from imfg.io.cf import decoded
from imfg.io.netcdf import is_hdf5, read_dataset
from imfg.readers import containers
from imfg.readers.columns import names_columns
from imfg.readers.records import table_or_grid
from imfg.readers.tables import Sheet, Table, collected, sheet_of
from imfg.readers.text import opened, sheet_in_text
from imfg.support.limits import check_rows

# What the libraries raise on a damaged file. XML's fault is a SyntaxError.
_DAMAGE = (OSError, EOFError, ValueError, TypeError, LookupError, RuntimeError, SyntaxError)
_DAMAGED_ARCHIVE = (zipfile.BadZipFile, zlib.error, MatReadError, csv.Error, sqlite3.Error)


def _library(module: str, what: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{what} is read by {module}; install imfg[tables]") from None


def _jupedsim(path: Path) -> Sheet:
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True)) as database:
        check_rows(database.execute("select count(*) from trajectory_data").fetchone()[0])
        frame = pd.read_sql("select id, frame, pos_x, pos_y from trajectory_data", database)
        frame.attrs = {"units": "m", **dict(database.execute("select key, value from metadata"))}
    return sheet_of(frame)


def _workbook(path: Path) -> Sheet:
    """Its sheets are read as text, for they have the same titles, comments and rows of units."""
    _library("openpyxl", "a workbook")
    with path.open("rb") as file:
        pages = pd.read_excel(file, None, header=None, dtype=object, na_filter=False)
    sheets = {}
    for name, page in pages.items():
        with suppress(InputError):  # a page of notes
            text = page.to_csv(sep=";", header=False, index=False)
            sheets[name] = sheet_in_text(io.StringIO(text))
    named = [name for name, one in sheets.items() if names_columns(c.name for c in one.columns)]
    found = named or list(sheets)
    if len(found) != 1:
        raise InputError(f"must have trajectories on one sheet, and has them on {found or 'none'}")
    return sheets[found[0]]


def _json(text: str) -> Sheet:
    try:
        rows = json.loads(text)
    except json.JSONDecodeError:
        rows = [json.loads(line) for line in text.split("\n") if line.strip()]
    if isinstance(rows, dict) and names_columns(rows):
        return sheet_of(pd.DataFrame(rows))
    if isinstance(rows, dict):  # Pathfinder has each person's state at each time
        with suppress(AttributeError):
            rows = [
                {"id": person, "time": time, **state["position"]}
                for person, states in rows.items()
                for time, state in states.items()
                if isinstance(state, dict) and isinstance(state.get("position"), dict)
            ]
    if not rows or not all(isinstance(row, dict) for row in rows):
        raise InputError("is JSON, but neither rows, nor columns, nor --format pathfinder-json")
    return sheet_of(pd.json_normalize(rows))


def _is_netcdf4(path: Path) -> bool:
    with h5py.File(path, "r") as file:
        is_tracks = getattr(file.get("trajectory"), "dtype", np.dtype(float)).names
        has_axes = file.visititems(lambda _, node: "DIMENSION_LIST" in node.attrs or None)
        return bool(has_axes and not is_tracks)


def _read(path: Path, head: bytes, columns: Any) -> Table | xr.Dataset:
    if head.startswith(b"SQLite format"):
        return collected(_jupedsim(path), columns)
    if head.startswith(b"PAR1"):
        parquet = _library("pyarrow.parquet", "Parquet")
        with path.open("rb") as file:
            check_rows(parquet.read_metadata(file).num_rows)
            return collected(sheet_of(pd.read_parquet(file)), columns)
    if head.startswith(b"MATLAB 7.3") or is_hdf5(path):
        arrays = containers.read_hdf5(path, is_matlab=head.startswith(b"MATLAB"))
        return table_or_grid(decoded(arrays), columns)
    if head.startswith(b"MATLAB"):
        return table_or_grid(containers.read_old_mat(path), columns)
    if head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return collected(_workbook(path), columns)
        return table_or_grid(containers.read_npz(path), columns)
    with opened(path) as text:
        is_json = re.match(r'\s*(\[\s*)?\{\s*"', text.read(1000))
        text.seek(0)
        return collected(_json(text.read()) if is_json else sheet_in_text(text), columns)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    """Whatever a library raises becomes a message that names the file."""
    with naming(path):
        try:
            yield
        except InputError:
            raise
        except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
            raise InputError(error.strerror) from None
        except (*_DAMAGE, *_DAMAGED_ARCHIVE) as error:
            raise InputError(f"cannot be read, and may be cut short ({error})") from None


def read_any(path: Path, columns: Any = None) -> Table | xr.Dataset:
    """This returns the rows of trajectories, or gridded data. Errors name the file."""
    with _explained(path):
        with path.open("rb") as file:
            head = file.read(16)
        if not (head.startswith(b"CDF") or (is_hdf5(path) and _is_netcdf4(path))):
            return _read(path, head, columns)
    data = read_dataset(path)
    with _explained(path):
        return table_or_grid(data, columns)
