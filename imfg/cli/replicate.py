"""`imfg replicate`: Snakemake on the pipeline that came with this package."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
from argparse import Namespace
from contextlib import suppress
from itertools import pairwise
from pathlib import Path
from typing import BinaryIO

from imfg.cli.interruption import lift_deadline
from imfg.errors import InputError
from imfg.support.yaml_files import read_yaml

PACKAGE = Path(__file__).parents[1]

# Snakemake's options, in each of their spellings.
_CONFIG = ("--config", "-C")
_CONFIG_FILES = ("--configfile", "--configfiles")
_PROFILES = ("--profile", "--workflow-profile")
_DIRECTORY = ("--directory", "-d")
_CHOOSING_CORES = ("-c", "--cores", "-j", "--jobs", "--profile", "-e", "--executor")

_SECONDS_TO_NOTICE = 5  # by then Snakemake has ended, or ends only after its running jobs


def pipeline_folder() -> Path:
    """The pipeline lies inside an installed package, and around the package in a checkout."""
    packaged = PACKAGE / "pipeline"
    return packaged if packaged.is_dir() else PACKAGE.parent


def _with_values_apart(words: list[str]) -> list[str]:
    """Returns the words with --option=VALUE as two, for the options that are read here."""
    parts = []
    for word in words:
        option, _, value = word.partition("=")
        is_joined = bool(value) and option in (*_CONFIG, *_CONFIG_FILES, *_PROFILES, *_DIRECTORY)
        parts += [option, value] if is_joined else [word]
    return parts


def _take_config_files(words: list[str]) -> tuple[list[str], list[str]]:
    """Returns the config files, and the other arguments."""
    files: list[str] = []
    others: list[str] = []
    taking = others
    for word in words:
        if word.startswith("-"):
            taking = files if word in _CONFIG_FILES else others
        if word not in _CONFIG_FILES:
            taking.append(word)
    return files, others


def _with_dotted_keys_wrapped(words: list[str]) -> list[str]:
    """Snakemake takes no dot in a key of --config, so grid.cells=8 goes inside the key `dotted`."""
    wrapped = []
    option = ""
    for word in words:
        key, equals, value = word.partition("=")
        if word.startswith("-"):
            option = word
        elif option in _CONFIG and equals and "." in key:
            word = f"dotted={json.dumps({key: value}, ensure_ascii=False)}"
        wrapped.append(word)
    return wrapped


def _with_own_profiles(words: list[str], folder: Path) -> list[str]:
    """Snakemake would look for the package's profiles in the user's folder first, or only there."""
    own = {f"profiles/{path.name}": str(path) for path in (folder / "profiles").iterdir()}
    # Of two such options Snakemake takes the later, which is then the user's.
    found = ["--workflow-profile", own["profiles/default"]]
    for word in words:
        found.append(own.get(word.rstrip("/"), word) if found[-1] in _PROFILES else word)
    return found


def _check_working_folder(words: list[str]) -> None:
    """Snakemake writes its own files there, even in a dry run."""
    folder = Path.cwd()
    for option, value in pairwise(words):
        if option in _DIRECTORY:
            folder = Path(value).absolute()
    state = folder / ".snakemake"
    nearest = next(path for path in (state, *state.parents) if os.path.lexists(path))
    try:
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(
            f"{nearest}: cannot be written ({error.strerror}); run this in another folder, or "
            "name one with --directory"
        ) from None


def _snakemake_command(words: list[str], is_coarse: bool) -> list[str]:
    folder = pipeline_folder()
    files, others = _take_config_files(words)
    for file in files:
        # Snakemake would run the Python in such a file before the pipeline could check it.
        if "__use_yte__" in read_yaml(Path(file)):
            raise InputError(f"{file}: __use_yte__: a config is data, and is never evaluated")
    if is_coarse:
        files.insert(0, str(folder / "config" / "coarse.yaml"))
    command = [sys.executable, "-P", "-m", "snakemake"]
    if files:
        command += ["--configfile", *files]
    if not any(word.startswith(_CHOOSING_CORES) for word in others):
        command += ["--cores", "all"]
    command += ["--snakefile", str(folder / "Snakefile")]
    return command + _with_own_profiles(_with_dotted_keys_wrapped(others), folder)


def _copy(source: int, target: BinaryIO) -> None:
    with suppress(OSError):  # a terminal signals its end with an error
        while text := os.read(source, 4096):
            target.write(text)
            target.flush()


def _run_snakemake(command: list[str], environment: dict[str, str]) -> int:
    """Returns its exit status. Its messages are passed on until Ctrl-C is pressed.

    From then on, it and each of its jobs would print a traceback or report a failure.
    """
    # Snakemake colours its messages only for a terminal.
    reading, writing = os.openpty() if sys.stderr.isatty() else os.pipe()
    lift_deadline()  # Snakemake has to unlock the folder, and to cancel jobs on a cluster
    with subprocess.Popen(command, env=environment, stderr=writing) as snakemake:
        os.close(writing)
        signal.signal(signal.SIGTERM, lambda number, _: snakemake.send_signal(number))
        try:
            _copy(reading, sys.stderr.buffer)
        except KeyboardInterrupt:
            # A terminal has told Snakemake too, but `kill -INT` tells this process alone.
            threading.Timer(_SECONDS_TO_NOTICE, snakemake.terminate).start()
            with Path(os.devnull).open("wb") as nowhere:
                _copy(reading, nowhere)
            raise
        finally:
            os.close(reading)
    return snakemake.returncode


def run(arguments: Namespace) -> None:
    words = _with_values_apart(arguments.others)
    command = _snakemake_command(words, arguments.coarse)
    _check_working_folder(words)
    sys.exit(_run_snakemake(command, os.environ | {"IMFG_COMMAND": arguments.command_line}))
