"""Checking a file or a whole run: its bytes, what it was made from, and whether it is current."""

import json
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

from imfg import __version__
from imfg.errors import ChecksumError, InputError
from imfg.io.checksums import RECORD_SUFFIX, Record, check, read_record, record_path, sha256

# These two lie in a run's folder.
MANIFEST = "manifest.json"
CONFIG = "config.json"

Manifest = Mapping[str, Any]  # for each file of a run: its `recipe` and its `inputs`
Checksums = Mapping[str, str | None]  # by name; None for a file that is gone, or is to be remade

_MOST_SHOWN = 8  # of the files that depend on a damaged one, which is about two lines


def why_stale(
    record: Record,
    recipe: str | None,
    inputs: Checksums,
    sources: Checksums | None = None,
    code: Checksums | None = None,
) -> str | None:
    """Says why a file of the pipeline is out of date, if it is.

    The pipeline and `imfg verify` both ask here, and give what they know of today: the digest of
    the file's recipe, and the checksums of its inputs, of the user's files and of the code.
    """
    for name, checksum in inputs.items():
        if record["inputs"][name] != checksum:
            return f"was made from another version of {name}"
    for name, checksum in (sources or {}).items():
        if record["settings"]["sources"][name] != checksum:
            return f"was made from another version of {name}"
    for name, checksum in (code or {}).items():
        if record["code"][name] != checksum:
            return f"was made by another version of {name}"
    if recipe is not None and record.get("recipe") != recipe:
        return f"was made from other settings than the run's {CONFIG}"
    return None


def dependents(manifest: Manifest, names: Iterable[str]) -> list[str]:
    """Returns all that was made from these files, the nearest first."""
    reached = set(names)
    found: list[str] = []
    while True:
        nearest = [
            name
            for name, entry in manifest.items()
            if name not in reached and reached.intersection(entry["inputs"])
        ]
        if not nearest:
            return found
        reached.update(nearest)
        found += nearest


def rebuilding_advice(faults: Iterable[str], affected: list[str], command: str) -> str:
    shown = ", ".join(affected[:_MOST_SHOWN])
    if len(affected) > _MOST_SHOWN:
        shown += f" and {len(affected) - _MOST_SHOWN} more"
    also = f", and what depends on it ({shown})" if affected else ""
    return "\n".join([*faults, f"To rebuild this{also}, run:", f"    {command}"])


def run_folder(path: Path) -> Path | None:
    """Returns the run that a path lies in, as an ancestor of that path where there is one."""
    for folder in (path, *path.parents, *path.absolute().parents):
        if record_path(folder / MANIFEST).is_file():
            return folder
    return None


def name_in(root: Path, path: Path) -> str:
    return path.resolve().relative_to(root.resolve()).as_posix()


def recorded_command(path: Path) -> str | None:
    try:
        return read_record(path).get("command")
    except ChecksumError:
        return None


class Audit:
    """The faults of the files checked so far."""

    def __init__(self, code_file: Callable[[str], Path]) -> None:
        """`code_file` finds today's copy of a file of code that a record names."""
        self._code_file = code_file
        self._code_checksums: dict[str, str | None] = {}
        self._manifests: dict[Path, Manifest] = {}
        self.records: dict[Path, Record | None] = {}
        self.faults: dict[Path, str] = {}
        self.other_versions: set[str] = set()  # of imfg, which made some of the files

    def manifest(self, root: Path) -> Manifest:
        if root not in self._manifests:
            self._manifests[root] = {}
            if self.file(root / MANIFEST):
                self._manifests[root] = json.loads((root / MANIFEST).read_bytes())
        return self._manifests[root]

    def path(self, path: Path) -> None:
        """Checks a file, or all that imfg wrote in a folder."""
        if not path.is_dir():
            self.file(path.with_name(path.name.removesuffix(RECORD_SUFFIX)))
            return
        for file in sorted(path.rglob("*")):
            root = run_folder(file.parent)
            is_planned = root is not None and name_in(root, file) in self.manifest(root)
            if is_planned or file.name.endswith(RECORD_SUFFIX) or _says_it_is_ours(file):
                self.path(file)
        if not self.records:
            raise InputError(f"{path}: holds no file that imfg wrote")

    def file(self, path: Path) -> Record | None:
        """Checks a file and those that it was made from. Returns its record, if it is intact."""
        if path not in self.records:
            self.records[path] = None
            try:
                if not path.exists():
                    raise ChecksumError(f"{path}: is missing")
                record = self.records[path] = check(path)
                if "recipe" in record:
                    self._check_origin(path, record)
            except ChecksumError as error:
                self.faults[path] = str(error)
        return self.records[path]

    def _check_origin(self, path: Path, record: Record) -> None:
        root = _folder_above(path, record["path"])
        recipe = None
        inputs = {}
        if run_folder(root) == root:  # and the file was not copied out of its run
            recipe = self.manifest(root).get(record["path"], {}).get("recipe")
            for name in record["inputs"]:
                if found := self.file(root / name):
                    inputs[name] = found["sha256"]
        named = record["settings"].get("sources", {})
        sources = {name: sha256(Path(name)) for name in named if Path(name).is_file()}
        code = {}
        if record["versions"]["imfg"] == __version__:
            code = {name: self._code_checksum(name) for name in record["code"]}
        else:  # that release's code is not here to compare with
            self.other_versions.add(record["versions"]["imfg"])
        if cause := why_stale(record, recipe, inputs, sources, code):
            raise ChecksumError(f"{path}: {cause}")

    def _code_checksum(self, name: str) -> str | None:
        if name not in self._code_checksums:
            file = self._code_file(name)
            self._code_checksums[name] = sha256(file) if file.is_file() else None
        return self._code_checksums[name]


def _folder_above(path: Path, name: str) -> Path:
    """Returns the folder in which a file has this name, such as data/ring.nc."""
    for _ in PurePosixPath(name).parts:
        path = path / ".." if path.name in ("", "..") else path.parent
    return path


def _says_it_is_ours(path: Path) -> bool:
    """Says whether this is a NetCDF file that imfg wrote, and that has lost its record."""
    if path.suffix != ".nc" or record_path(path).exists():
        return False
    import h5py

    try:
        with h5py.File(path) as file:
            return "provenance" in file.attrs
    except OSError:
        return False
