"""imfg works with the oldest versions that pyproject.toml allows."""

import json
import shutil
import sys
import tomllib

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name
from packaging.version import Version

from tests.acceptance.test_installed import built_wheel, run
from tests.helpers import coarse
from tests.helpers.pipeline import REPOSITORY

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("uv"), reason="needs uv")]

PROJECT = tomllib.loads((REPOSITORY / "pyproject.toml").read_text())["project"]
TEST_TOOLS = "pytest>=8", "pytest-xdist>=3.5", "hypothesis>=6.100"


def lowest_environment(folder, requirements):
    """Its programs. uv runs outside the repository, whose constraints are for the lock alone."""
    programs = folder / "environment" / "bin"
    run("uv", "venv", "--python", sys.executable, programs.parent, folder=folder)
    install = "uv", "pip", "install", "--compile-bytecode", "--python", programs / "python"
    run(*install, "--resolution", "lowest-direct", *requirements, *TEST_TOOLS, folder=folder)
    run(*install, "--no-deps", built_wheel(folder), folder=folder)
    return programs


def assert_at_their_bounds(programs, requirements):
    listing = run("uv", "pip", "list", "--format", "json", "--python", programs / "python")
    installed = {
        canonicalize_name(entry["name"]): entry["version"] for entry in json.loads(listing)
    }
    for requirement in map(Requirement, requirements):
        (bound,) = (one for one in requirement.specifier if one.operator == ">=")
        found = Version(installed[canonicalize_name(requirement.name)]).base_version
        assert Version(found) == Version(bound.version), requirement


def run_tests(programs, *arguments):
    options = "-n0", "-p", "no:cacheprovider"
    return run(programs / "python", "-m", "pytest", *options, *arguments, folder=REPOSITORY)


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    programs = lowest_environment(tmp_path_factory.mktemp("lowest"), PROJECT["dependencies"])
    assert_at_their_bounds(programs, PROJECT["dependencies"])
    return programs


def test_the_coarse_pipeline_and_its_report(programs, tmp_path):
    run(programs / "imfg", "replicate", "--coarse", *coarse.TARGETS, folder=tmp_path)
    found = coarse.numbers(tmp_path / "results" / "coarse")
    assert found.keys() == coarse.references().keys()
    assert coarse.mismatches(found) == {}
    assert "no faults" in run(programs / "imfg", "verify", "results", folder=tmp_path)
    run(programs / "imfg", "replicate", "--coarse", "--report", "report.html", folder=tmp_path)
    assert "figure7" in (tmp_path / "report.html").read_text()


def test_reading_inverting_and_drawing_a_users_files(programs):
    """These use h5py, Shapely and Pillow, and the solvers that the paper does not."""
    names = "own_files", "gridded_files", "trajectory_files", "stored_files", "compiling"
    run_tests(programs, *(f"tests/test_{name}.py" for name in names))


def test_the_extras(tmp_path):
    """They need later versions of some of the other dependencies."""
    extras = [entry for group in PROJECT["optional-dependencies"].values() for entry in group]
    programs = lowest_environment(tmp_path, [*PROJECT["dependencies"], *extras])
    assert_at_their_bounds(programs, extras)
    assert "1 passed" in run_tests(
        programs, "tests/readers/test_trajectory_files.py", "-k", "pedpy"
    )
    loaders = "from imfg.support.methods import PEDPY_FORMATS as formats; import pedpy"
    run(programs / "python", "-c", f"{loaders}; assert set(formats.values()) <= set(dir(pedpy))")
    assert "--slurm-status-command" in run(programs / "snakemake", "--help")
    run_tests(programs, "-m", "slow", "tests/acceptance/test_slurm.py")
