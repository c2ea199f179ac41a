"""The oldest versions that pyproject.toml allows install together, and pass the quick tests."""

import json
import shutil
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.acceptance.test_installed import run
from tests.helpers.pipeline import REPOSITORY

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("uv"), reason="needs uv")]

PYPROJECT = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())
NEEDED = PYPROJECT["project"]["dependencies"]
EXTRAS = PYPROJECT["project"]["optional-dependencies"]


def lowest_environment(folder, requirements):
    """Returns its programs. uv runs outside the repository, whose constraints are for the lock."""
    programs = folder / "environment" / "bin"
    run("uv", "venv", "--python", sys.executable, programs.parent, folder=folder)
    install = "uv", "pip", "install", "--compile-bytecode", "--python", programs / "python"
    run(*install, "--resolution", "lowest-direct", *requirements, folder=folder)
    # The tools are the newest that leave those versions alone.
    names = {name_of(requirement) for requirement in requirements}
    pins = run("uv", "pip", "freeze", "--python", programs / "python").splitlines()
    (folder / "lowest.txt").write_text("\n".join(pin for pin in pins if name_of(pin) in names))
    tools = PYPROJECT["dependency-groups"]["dev"]
    run(*install, "--constraint", "lowest.txt", *tools, folder=folder)
    run(*install, "--no-deps", "--editable", REPOSITORY, folder=folder)
    return programs


def name_of(requirement):
    return canonicalize_name(Requirement(requirement).name)


def above_their_bounds(programs, requirements):
    listing = json.loads(run("uv", "pip", "list", "--format=json", "--python", programs / "python"))
    installed = {name_of(entry["name"]): Version(entry["version"]) for entry in listing}
    above = {}
    for requirement in requirements:
        (bound,) = (one for one in Requirement(requirement).specifier if one.operator == ">=")
        found = installed[name_of(requirement)]
        if Version(found.base_version) != Version(bound.version):
            above[requirement] = found
    return above


def run_tests(programs, *arguments):
    options = "-q", "-p", "no:cacheprovider"
    return run(programs / "python", "-m", "pytest", *options, *arguments, folder=REPOSITORY)


def test_the_quick_tests_pass(tmp_path):
    requirements = [*NEEDED, *EXTRAS["tables"]]
    programs = lowest_environment(tmp_path, requirements)
    assert above_their_bounds(programs, requirements) == {}
    run_tests(programs)


def test_the_slurm_plugin(tmp_path):
    """It may need later versions of the other dependencies."""
    programs = lowest_environment(tmp_path, [*NEEDED, *EXTRAS["slurm"]])
    assert above_their_bounds(programs, EXTRAS["slurm"]) == {}
    assert "--slurm-status-command" in run(programs / "snakemake", "--help")
    run_tests(programs, "-m", "slow", "tests/acceptance/test_slurm.py")
