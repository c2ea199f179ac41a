"""What the commands that read one file and write another have in common."""

import json
import os
import stat
import tempfile
from argparse import Namespace
from contextlib import suppress
from pathlib import Path

import xarray as xr

from imfg.errors import InputError
from imfg.io.checksums import Record, provenance, sha256
from imfg.support.atomic import record_path, staging_folder
from imfg.support.settings import Settings, complete
from imfg.support.yaml_files import read_yaml

_OUTPUT_OPTIONS = ("output", "plot")


def _paths(arguments: Namespace) -> tuple[list[Path], list[Path]]:
    """Returns the command's inputs and its outputs."""
    paths = {name: value for name, value in vars(arguments).items() if isinstance(value, Path)}
    outputs = [paths.pop(name) for name in _OUTPUT_OPTIONS if name in paths]
    return list(paths.values()), outputs


def check_outputs(arguments: Namespace, *working_suffixes: str) -> None:
    """Checks the outputs before the work, so that none of it is lost to a bad path.

    `working_suffixes` name the files that the command keeps beside its output while it runs.
    """
    inputs, outputs = _paths(arguments)
    taken = {_identity(path): path for path in inputs}
    taken |= {_identity(record_path(path)): record_path(path) for path in inputs if path.name}
    for output in outputs:
        if output.parts[:1] == ("~",) and not Path("~").is_dir():
            raise InputError(f"{output}: the shell did not expand ~, so write the folder in full")
        _check_writable(output)
        suffixes = working_suffixes if output is arguments.output else ()
        working = [output.with_name(output.name + suffix) for suffix in suffixes]
        for path in (record_path(output), *working):
            _check_writable(path)
        staging = [staging_folder(path) for path in (output, *working)]
        for path in (output, record_path(output), *working, *staging):
            identity = _identity(path)
            if identity in taken and path is output:
                raise InputError(f"{path}: is named twice, so one file would replace the other")
            if identity in taken:
                raise InputError(
                    f"{taken[identity]}: would be replaced, since writing {output} uses that name; "
                    "choose another name for one of them"
                )
            taken[identity] = path


def _identity(path: Path) -> tuple[int, int] | str:
    """Returns the same for every name of one file, also where the file system ignores case."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return status.st_dev, status.st_ino


def _check_writable(path: Path) -> None:
    try:
        with suppress(FileNotFoundError):
            if path.name == ".." or not stat.S_ISREG(path.stat().st_mode):
                raise InputError(f"{path}: is not a plain file")
        folder = next(parent for parent in path.absolute().parents if os.path.lexists(parent))
        tempfile.TemporaryFile(dir=folder).close()
        with suppress(FileNotFoundError):
            (folder / staging_folder(path).name).lstat()  # fails if that name is too long
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror})") from None


def solver_settings(arguments: Namespace) -> Settings:
    settings = read_yaml(arguments.settings) if arguments.settings else {}
    if arguments.iterations:
        settings["iterations"] = arguments.iterations
    complete(arguments.method, settings, str(arguments.settings or "options"))
    return settings


def say(path: Path, lines: list[str]) -> None:
    print(f"wrote {path}", *(f"  {line}" for line in lines), sep="\n")


def record(arguments: Namespace, made: xr.Dataset) -> Record:
    stored = made.attrs.get("solver_settings") or made.attrs.get("convert_settings", "{}")
    settings = json.loads(stored)
    inputs, _ = _paths(arguments)
    return provenance(
        command=arguments.command_line,
        settings=settings,
        seed=settings.get("seed"),
        inputs=_checksums(inputs),
    )


def _checksums(inputs: list[Path]) -> dict[str, str]:
    try:
        # A pipe cannot be read twice.
        return {str(path): sha256(path) for path in inputs if path.is_file()}
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
