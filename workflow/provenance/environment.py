"""The environment that Snakemake starts our scripts in."""

import os
import shlex
import sys
from pathlib import Path
from typing import Any

from workflow.provenance.sources import BASE


def _search_first(variable: str, folder: Path) -> None:
    os.environ[variable] = os.pathsep.join(filter(None, [str(folder), os.getenv(variable)]))


def prepare_for_scripts() -> None:
    _search_first("PYTHONPATH", BASE)
    # Snakemake gives the interpreter's path to the shell unquoted, so a space in it breaks every
    # script. Its bare name, with its folder first on the PATH, starts the same interpreter.
    if shlex.quote(sys.executable) != sys.executable:
        _search_first("PATH", Path(sys.executable).parent)
        sys.executable = Path(sys.executable).name


def lift_default_rate_limit(snakemake: Any) -> None:
    """Local jobs never reach it, but for its sake every finished job leaves a timer behind that
    wakes the scheduler each second. After a few hundred jobs, that takes up a whole core."""
    settings = snakemake.scheduling_settings
    limit = settings and settings.max_jobs_per_timespan
    if snakemake.local_exec and limit and (limit.max_jobs, limit.timespan) == (100, 1):
        settings.max_jobs_per_timespan = None
