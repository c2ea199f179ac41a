"""Writing a file atomically with a record of how it was made, and checking it against that record.

The record of `name` is `name.checksum.json`, beside it. docs/data.md lists its fields.
"""

import hashlib
import json
import sys
from collections.abc import Callable
from functools import cache
from importlib import metadata
from pathlib import Path, PurePosixPath
from typing import Any

from imfg import __version__
from imfg.errors import ChecksumError
from imfg.support.atomic import RECORD_SUFFIX as RECORD_SUFFIX
from imfg.support.atomic import record_path, replacing, settle, staged_record

Record = dict[str, Any]

FORMAT_VERSION = 1
_PACKAGES = ("numpy", "scipy", "numba", "xarray", "netCDF4", "matplotlib", "snakemake")


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def digest_of(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


@cache
def _versions() -> dict[str, str]:
    own = {"imfg": __version__, "python": sys.version.split()[0]}
    return own | {package: metadata.version(package) for package in _PACKAGES}


def provenance(**origin: Any) -> Record:
    """Every stored file says this of itself, beside its `settings` and `inputs`."""
    return {"format_version": FORMAT_VERSION, "versions": _versions(), **origin}


def write_checked(path: Path, write: Callable[[Path], object], record: Record) -> None:
    with replacing(path) as partial:
        write(partial)
        record = {"path": path.name, **record, "bytes": partial.stat().st_size}
        record["sha256"] = sha256(partial)
        record["record_sha256"] = digest_of(record)
        staged_record(path).write_text(json.dumps(record, indent=1) + "\n")


def has_record(path: Path) -> bool:
    settle(path)
    try:
        return path.is_file() and record_path(path).exists()
    except OSError:  # such as a name too long to have a record
        return False


def read_record(path: Path) -> Record:
    settle(path)
    beside = record_path(path)
    try:
        record = dict(json.loads(beside.read_bytes()))
    except FileNotFoundError:
        raise ChecksumError(f"{path}: its checksum ({beside.name}) is missing") from None
    except OSError as error:
        raise ChecksumError(f"{beside}: {error.strerror}") from None
    except (ValueError, TypeError):
        record = {}
    if record.pop("record_sha256", None) != digest_of(record):
        raise ChecksumError(f"{path}: its checksum file ({beside.name}) is damaged")
    return record


def check(path: Path) -> Record:
    """This returns the file's record, if the file is the one that the record describes."""
    try:
        return _compare_with_record(path)
    except ChecksumError:
        # A writer may have replaced both after the record was read.
        return _compare_with_record(path)


def _compare_with_record(path: Path) -> Record:
    record = read_record(path)
    name = PurePosixPath(record["path"]).parts
    if "recipe" in record and path.absolute().parts[-len(name) :] != name:
        raise ChecksumError(f"{path}: is another file, written as {record['path']}")
    try:
        size = path.stat().st_size
        digest = sha256(path)
    except OSError as error:
        raise ChecksumError(f"{path}: {error.strerror}") from None
    if size != record["bytes"]:
        raise ChecksumError(f"{path}: has {size} bytes, but was written with {record['bytes']}")
    if digest != record["sha256"]:
        raise ChecksumError(f"{path}: its content differs from its checksum")
    return record
