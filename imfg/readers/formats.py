"""Telling a file's format by its content, and reading it."""

import csv
import io
import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from scipy.io.matlab import MatReadError

from imfg.errors import InputError, naming
from imfg.io.netcdf import read_dataset
from imfg.readers import containers
from imfg.readers.columns import names_columns
from imfg.readers.records import sheet_in_arrays, sheet_in_dataset
from imfg.readers.tables import Sheet, collected, sheet_of
from imfg.readers.text import opened, sheet_in_text
from imfg.support.limits import check_rows
from imfg.support.methods import PEDPY_FORMATS

# What the libraries raise on a damaged file. XML's fault is a SyntaxError.
_DAMAGE = (OSError, EOFError, ValueError, TypeError, LookupError, RuntimeError, SyntaxError)
_DAMAGED_ARCHIVE = (zipfile.BadZipFile, zlib.error, MatReadError, csv.Error)


def _library(module: str, extra: str, what: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(f"{what} is read by {module}; install imfg[{extra}]") from None


def _through_pedpy(path: Path, name: str, fps: float | None) -> Sheet:
    load = getattr(_library("pedpy", "pedpy", f"format: {name}"), PEDPY_FORMATS[name])
    try:
        if name == "jupedsim":
            tracks = load(trajectory_file=path)
            frame, fps = tracks.data[["id", "frame", "x", "y"]], tracks.frame_rate
        else:
            # The public loaders round the frame rate to a whole number, and fail on a track of one
            # point, so the rows are taken from the step before that.
            loader = import_module(load.__module__)
            read = getattr(loader, "_load_trajectory_data_from_" + name.replace("-", "_"))
            frame = read(trajectory_file=path)
            if name == "vadere" and fps:
                is_long = frame.duplicated("id", keep=False)
                steps = loader._event_driven_traj_to_const_frame_rate(frame[is_long], fps, True)
                frame = pd.concat([steps, frame[~is_long].drop(columns="time").assign(frame=0)])
    except Exception as error:  # its loaders pass on whatever their parsers raise
        raise InputError(f"PedPy cannot read it as {name}: {error}") from None
    frame = pd.DataFrame(frame)
    frame.attrs = {"units": "m"} | ({"fps": fps} if fps and "frame" in frame else {})
    return sheet_of(frame)


def _workbook(path: Path) -> Sheet:
    """Its sheets are read as text, for they have the same titles, comments and rows of units."""
    _library("openpyxl", "tables", "a workbook")
    with path.open("rb") as file:
        pages = pd.read_excel(file, None, header=None, dtype=object, na_filter=False)
    sheets = {}
    for name, page in pages.items():
        with suppress(InputError):  # a page of notes
            text = page.to_csv(sep=";", header=False, index=False)
            sheets[name] = sheet_in_text(io.StringIO(text))
    named = [name for name, one in sheets.items() if names_columns(c.name for c in one.columns)]
    if len(found := named or list(sheets)) != 1:
        raise InputError(f"must have trajectories on one sheet, and has them on {found or 'none'}")
    return sheets[found[0]]


def _json(text: str) -> Sheet:
    try:
        is_list = text.lstrip().startswith("[")
        rows = (
            json.loads(text) if is_list else [json.loads(t) for t in text.split("\n") if t.strip()]
        )
    except json.JSONDecodeError:
        rows = []
    if len(rows) < 2 or not all(isinstance(row, dict) for row in rows):
        raise InputError(
            "is JSON, but not a whole list of rows or a row on each line; a simulator's file "
            "needs --format"
        )
    return sheet_of(pd.json_normalize(rows))


def _is_netcdf4(path: Path) -> bool:
    with h5py.File(path, "r") as file:
        is_tracks = getattr(file.get("trajectory"), "dtype", np.dtype(float)).names
        has_axes = file.visititems(lambda _, node: "DIMENSION_LIST" in node.attrs or None)
        return bool(has_axes and not is_tracks)


def _read(path: Path, head: bytes, columns: Any) -> Any:
    if head.startswith(b"PAR1"):
        parquet = _library("pyarrow.parquet", "tables", "Parquet")
        with path.open("rb") as file:
            check_rows(parquet.read_metadata(file).num_rows)
            return collected(sheet_of(pd.read_parquet(file)), columns)
    if head.startswith((b"\x89HDF", b"MATLAB 7.3")):
        arrays = containers.read_hdf5(path, is_matlab=head.startswith(b"MATLAB"))
    elif head.startswith(b"MATLAB"):
        arrays = containers.read_old_mat(path)
    elif head.startswith(b"PK"):
        with zipfile.ZipFile(path) as archive:
            if "xl/workbook.xml" in archive.namelist():
                return collected(_workbook(path), columns)
        arrays = containers.read_npz(path)
    else:
        with opened(path) as text:
            is_json = re.match(r'\s*(\[\s*)?\{\s*"', text.read(1000))
            text.seek(0)
            return collected(_json(text.read()) if is_json else sheet_in_text(text), columns)
    sheet = sheet_in_arrays(arrays, columns)
    return collected(sheet, columns) if sheet else arrays


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    with naming(path):
        try:
            yield
        except InputError:
            raise
        except (FileNotFoundError, PermissionError, IsADirectoryError) as error:
            raise InputError(error.strerror) from None
        except (*_DAMAGE, *_DAMAGED_ARCHIVE) as error:
            raise InputError(f"cannot be read, and may be cut short ({error})") from None


def read_any(path: Path, pedpy_format: str | None, fps: float | None, columns: Any = None) -> Any:
    """A table of trajectories, or gridded arrays, or a gridded dataset. Errors name the file."""
    with _explained(path):
        with path.open("rb") as file:
            head = file.read(16)
        if pedpy_format or head.startswith(b"SQLite format"):
            return collected(_through_pedpy(path, pedpy_format or "jupedsim", fps), columns)
        if not (head.startswith(b"CDF") or (head.startswith(b"\x89HDF") and _is_netcdf4(path))):
            return _read(path, head, columns)
    data = read_dataset(path)
    with _explained(path):
        sheet = sheet_in_dataset(data, columns)
        return collected(sheet, columns) if sheet else data
