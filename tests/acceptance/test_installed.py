"""`imfg replicate` from a package installed with plain pip, in paths with spaces."""

import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest
import xarray as xr

from tests.helpers import coarse
from tests.helpers.manual import blocks
from tests.helpers.pipeline import REPOSITORY


def run(*command, folder=None):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def built_wheel(folder):
    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder, folder=REPOSITORY)
    return next(folder.glob("*.whl"))


def new_environment(folder):
    venv.create(folder / "my environment", with_pip=True, symlinks=True)
    (folder / "mon étude").mkdir()
    return folder / "my environment" / "bin", folder / "mon étude"


@pytest.mark.slow
def test_a_wheel_carries_the_pipeline(tmp_path):
    """It borrows the other packages from this environment, so it needs no network."""
    programs, work = new_environment(tmp_path)
    run(programs / "pip", "install", "--no-deps", "--no-index", built_wheel(tmp_path))
    packages = next(programs.parent.glob("lib/*/site-packages"))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    home = run(programs / "python", "-c", "import imfg; print(imfg.__file__)", folder=work)
    assert Path(home.strip()).is_relative_to(packages)
    run(programs / "imfg", "replicate", "--coarse", "figure7", folder=work)
    found = coarse.numbers(work / "results" / "coarse")
    assert "wave.error" in found and coarse.mismatches(found) == {}
    assert "no faults" in run(programs / "imfg", "verify", "results", folder=work)
    assert "figure8.png" in run(programs / "imfg", "replicate", "--dry-run", folder=work)


@pytest.mark.slow
@pytest.mark.parametrize("source", ["wheel", "git"])
def test_a_clean_environment(tmp_path, source):
    """The git URL installs the last commit."""
    if source == "git" and not (shutil.which("git") and (REPOSITORY / ".git").exists()):
        pytest.skip("this is not a git checkout")
    programs, work = new_environment(tmp_path)
    wanted = built_wheel(tmp_path) if source == "wheel" else f"git+{REPOSITORY.as_uri()}"
    run(programs / "pip", "install", wanted)
    targets = ["figure6", "table4"] if source == "git" else []
    run(programs / "imfg", "replicate", "--coarse", *targets, folder=work)
    found = coarse.numbers(work / "results" / "coarse")
    assert {"ring.error", "cubic-0.error"} <= found.keys() and coarse.mismatches(found) == {}
    for kind, text in blocks("README.md"):
        commands = map(shlex.split, text.splitlines()) if kind == "sh" else [["python", "-c", text]]
        for program, *arguments in commands:
            run(programs / program, *arguments, folder=work)
    assert (work / "map.png").exists() and xr.load_dataset(work / "map.nc").verdict == "fits"
