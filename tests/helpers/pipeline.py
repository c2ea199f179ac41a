"""Driving real Snakemake."""

import csv
import os
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import xarray as xr
import yaml

from imfg.io.audit import CONFIG, MANIFEST
from imfg.io.checksums import RECORD_SUFFIX
from workflow.config.loading import base_config, checked_config
from workflow.config.overlays import merged

REPOSITORY = Path(__file__).parents[2]
COARSE = REPOSITORY / "config" / "coarse.yaml"


def paper_config(**overlay):
    return checked_config(merged(base_config(), overlay), "config")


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
    assert (done.returncode == 0) == succeeds, done.stdout[-4000:]
    return done.stdout


TINY = {
    "output": "run",
    "grid": {"cells": 8, "steps": 4},
    "select": ["cubic-0.1", "cubic-0.2"],
    "generator": {"iterations": 100},
    "agm": {"iterations": 20},
}


def tiny_config(folder, **overlay):
    """Two cases of one game: every kind of file in 12 jobs. Returns the options that use it."""
    (folder / "tiny.yaml").write_text(yaml.safe_dump(merged(TINY, overlay)))
    return "--configfile", "tiny.yaml"


def made_files(run):
    """What the jobs wrote, by name, with the time that they wrote it."""
    records = (path.relative_to(run).as_posix() for path in run.rglob(f"*{RECORD_SUFFIX}"))
    names = {name.removesuffix(RECORD_SUFFIX) for name in records} - {CONFIG, MANIFEST}
    return {name: (run / name).stat().st_mtime_ns for name in names if (run / name).exists()}


def rebuilt_by(folder, *arguments, **options):
    """The files that a run with tiny.yaml writes."""
    before = made_files(folder / "run")
    snakemake(folder, *arguments, "--configfile", "tiny.yaml", **options)
    return {name for name, time in made_files(folder / "run").items() if time != before.get(name)}


def planned(folder, *arguments, **options):
    """The files that a run with tiny.yaml would write."""
    plan = snakemake(folder, *arguments, "--dry-run", "--configfile", "tiny.yaml", **options)
    lines = (line.split("output: ")[1] for line in plan.splitlines() if "  output: " in line)
    return {name.removeprefix("run/") for line in lines for name in line.split(", ")}


def rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def numerical_content(run):
    content = {}
    for name in (name for name in made_files(run) if name.endswith(".nc")):
        for variable, values in xr.load_dataset(run / name).variables.items():
            content[name, variable] = values.values.tobytes()
    assert content
    return content


def imfg(folder, *arguments, succeeds=True):
    """Returns all that it printed."""
    return shell(folder, shlex.join(["imfg", *map(str, arguments)]), succeeds)


def shell(folder, command, succeeds=True):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    environment = {name: value for name, value in os.environ.items() if name != "UV"}
    done = subprocess.run(
        command,
        shell=True,
        cwd=folder,
        env=environment | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    assert (done.returncode == 0) == succeeds, done.stdout
    assert "Traceback" not in done.stdout
    return done.stdout
