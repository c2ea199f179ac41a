"""A copy of the package that lacks one of its leaves still solves, inverts and draws."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import imfg
from tests.helpers.support import noisy, smooth_crowd


@pytest.mark.slow
@pytest.mark.parametrize("leaf", ["readers", "routes"])
def test_the_rest_works_without(leaf, tmp_path):
    shutil.copytree(Path(imfg.__file__).parent, tmp_path / "imfg")
    shutil.rmtree(tmp_path / "imfg" / leaf)
    noisy(smooth_crowd((12,), 4), 0.01).to_netcdf(tmp_path / "crowd.nc")

    def run(*arguments):
        return subprocess.check_output([sys.executable, *arguments], cwd=tmp_path, text=True)

    assert run("-c", "import imfg; print(imfg.__file__)").startswith(str(tmp_path))
    run("-m", "imfg", "forward", "crowd.nc", "-o", "again.nc")
    line = "invert crowd.nc --unknown obstacle -o map.nc --plot map.png"
    run("-m", "imfg", *line.split())
    assert all((tmp_path / name).is_file() for name in ("again.nc", "map.nc", "map.png"))
