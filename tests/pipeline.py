"""Driving real Snakemake."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

from imfg.schema import read_yaml
from workflow.config import checked_config
from workflow.slices import merged

REPOSITORY = Path(__file__).parents[1]
COARSE = REPOSITORY / "config" / "coarse.yaml"


def paper_config(**overlay):
    return checked_config(merged(read_yaml(REPOSITORY / "config/config.yaml"), overlay), "config")


def copy_of_repository(folder):
    """For tests that edit source files."""
    for name in ("imfg", "workflow", "config", "profiles"):
        shutil.copytree(
            REPOSITORY / name, folder / name, ignore=shutil.ignore_patterns("__pycache__")
        )
    shutil.copy(REPOSITORY / "Snakefile", folder)
    return folder


def edit(path, old, new):
    text = path.read_text()
    assert text.count(old) == 1
    path.write_text(text.replace(old, new))


def snakemake_command(*arguments, source=REPOSITORY, cores=2):
    options = ["--snakefile", source / "Snakefile", "--cores", cores]
    return [sys.executable, "-m", "snakemake", *map(str, [*arguments, *options])]


def snakemake(folder, *arguments, succeeds=True, environment=None, **options):
    """Returns all that it printed."""
    done = subprocess.run(
        snakemake_command(*arguments, **options),
        cwd=folder,
        env=os.environ | (environment or {}),
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    return done.stdout
