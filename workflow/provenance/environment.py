"""The environment that Snakemake starts our scripts in."""

import os
import shlex
import sys
from pathlib import Path

from workflow.provenance.sources import BASE


def _search_first(variable: str, folder: Path) -> None:
    others = os.getenv(variable)
    os.environ[variable] = f"{folder}{os.pathsep}{others}" if others else str(folder)


def prepare_for_scripts() -> None:
    _search_first("PYTHONPATH", BASE)
    # Snakemake gives the interpreter's path to the shell unquoted, so a space in it breaks every
    # script. Its bare name, with its folder first on the PATH, starts the same interpreter.
    if shlex.quote(sys.executable) != sys.executable:
        _search_first("PATH", Path(sys.executable).parent)
        sys.executable = Path(sys.executable).name
