"""`imfg replicate`: Snakemake on the pipeline that came with this package."""

import os
import sys
from argparse import Namespace
from itertools import takewhile
from pathlib import Path

from imfg.errors import InputError
from imfg.support.yaml_files import read_yaml

PACKAGE = Path(__file__).parents[1]
_CONFIG_OPTIONS = ("--configfile", "--configfiles")
_PROFILE_OPTIONS = ("--profile", "--workflow-profile")
_CHOOSES_CORES = ("-c", "--cores", "-j", "--jobs", "--profile", "-e", "--executor")


def pipeline_folder() -> Path:
    """Inside an installed package, and around the package in a checkout."""
    packaged = PACKAGE / "pipeline"
    return packaged if packaged.is_dir() else PACKAGE.parent


def _take_config_files(given: list[str]) -> tuple[list[str], list[str]]:
    """The config files, and the other arguments."""
    files, others, place = [], [], 0
    while place < len(given):
        option, _, value = given[place].partition("=")
        place += 1
        if option not in _CONFIG_OPTIONS:
            others.append(given[place - 1])
            continue
        named = [value] if value else list(takewhile(lambda a: a[:1] != "-", given[place:]))
        place += 0 if value else len(named)
        files += named
    return files, others


def _with_own_profiles(given: list[str], folder: Path) -> list[str]:
    """Snakemake would look for them in the user's folder first, or only there."""
    own = {f"profiles/{path.name}": path for path in (folder / "profiles").iterdir()}
    words = list(given)
    for place, word in enumerate(given):
        option, _, value = word.partition("=")
        if option in _PROFILE_OPTIONS and value.rstrip("/") in own:
            words[place] = f"{option}={own[value.rstrip('/')]}"
        elif place and given[place - 1] in _PROFILE_OPTIONS and word.rstrip("/") in own:
            words[place] = str(own[word.rstrip("/")])
    # Of two such options, Snakemake takes the later, which is then the user's.
    return ["--workflow-profile", str(own["profiles/default"]), *words]


def run(arguments: Namespace) -> None:
    folder = pipeline_folder()
    files, others = _take_config_files(arguments.others)
    for file in files:
        # Snakemake would run the Python in such a file before the pipeline could check it.
        if "__use_yte__" in read_yaml(Path(file)):
            raise InputError(f"{file}: __use_yte__: a config is data, and is never evaluated")
    if arguments.coarse:
        files.insert(0, str(folder / "config" / "coarse.yaml"))
    options = ["--configfile", *files] if files else []
    if not any(argument.startswith(_CHOOSES_CORES) for argument in others):
        options += ["--cores", "all"]
    snakemake = [sys.executable, "-P", "-m", "snakemake"]
    others = _with_own_profiles(others, folder)
    command = [*snakemake, *options, "--snakefile", str(folder / "Snakefile"), *others]
    os.execve(sys.executable, command, os.environ | {"IMFG_COMMAND": arguments.command_line})
