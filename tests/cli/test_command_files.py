"""A command harms no input, takes any name or says why not, and records all that it read."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from imfg.api.inversion import run_inversion
from imfg.cli import main
from imfg.inverse.problem import Run
from imfg.io.checksums import check, sha256
from tests.helpers.support import smooth_crowd
from tests.helpers.walkers import walkers

INVERT = "invert", "--unknown", "obstacle", "--quiet"
AGM = *INVERT, "--method", "agm", "--iterations", "2"
DIRECT = *INVERT, "--method", "direct"
NOT_UTF8 = "caf\udce9.nc"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    smooth_crowd().to_netcdf("crowd.nc")
    return tmp_path


def run(*arguments):
    return main(list(arguments))


def names(folder="."):
    return sorted(path.name for path in Path(folder).iterdir())


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("role", ["observation", "settings"])
@pytest.mark.parametrize(
    "name",
    [
        "map.nc.checkpoint",
        "map.nc.checksum.json",
        ".map.nc.partial",
        ".map.nc.checkpoint.partial",
        "map.png.checksum.json",
        ".map.png.partial",
    ],
)
def test_an_input_with_a_name_that_an_output_needs_is_refused(folder, capsys, name, role):
    if role == "observation":
        shutil.copy("crowd.nc", name)
        inputs = [name]
    else:
        Path(name).write_text("iterations: 2\n")
        inputs = ["crowd.nc", "--settings", name]
    before = contents(folder)
    assert run(*AGM, *inputs, "-o", "map.nc", "--plot", "map.png") == 1
    assert f"{name}: would be replaced" in capsys.readouterr().err
    assert contents(folder) == before


@pytest.mark.parametrize(
    "outputs",
    [
        ["-o", "crowd.nc.checksum.json"],
        ["-o", "map.png.checksum.json", "--plot", "map.png"],
        ["-o", "link/crowd.nc"],
    ],
)
def test_an_output_never_takes_the_place_of_another_file_of_the_command(folder, capsys, outputs):
    Path("link").symlink_to(".")
    assert run(*DIRECT, "crowd.nc", *outputs) == 1
    assert "replace" in capsys.readouterr().err
    assert names() == ["crowd.nc", "link"]


@pytest.mark.parametrize("method", [AGM, DIRECT])
def test_a_file_that_is_only_named_like_a_checkpoint_stays(method):
    Path("map.nc.checkpoint").write_text("my notes")
    assert run(*method, "crowd.nc", "-o", "map.nc") == 0
    assert Path("map.nc.checkpoint").read_text() == "my notes"


def save_checkpoint(path):
    how = Run(checkpoint=Path(path), checkpoint_seconds=0)
    run_inversion(smooth_crowd(), "obstacle", "agm", {"iterations": 3}, how)


def test_no_checkpoint_is_saved_over_another_file(capsys):
    Path("notes").write_text("my notes")
    save_checkpoint("notes")
    assert Path("notes").read_text() == "my notes"
    assert "notes: is no checkpoint" in capsys.readouterr().err


def test_a_finished_inversion_removes_its_checkpoint_and_a_half_written_one():
    save_checkpoint("map.nc.checkpoint")
    Path(".map.nc.checkpoint.partial").mkdir()
    shutil.copy("map.nc.checkpoint", ".map.nc.checkpoint.partial/file")
    assert run(*AGM, "crowd.nc", "-o", "map.nc") == 0
    assert names() == ["crowd.nc", "map.nc", "map.nc.checksum.json"]


@pytest.mark.parametrize(
    "name",
    ["a\\b.nc", "c:\\a.nc", "[log]a#mode=zarr.nc", "~root", "$HOME/é ?.nc", "a\nb", "a" * 220],
)
def test_an_odd_name_is_written_and_read(name):
    assert run("convert", "crowd.nc", "-o", name) == 0
    assert run("convert", name, "-o", "again.nc") == 0
    assert check(Path("again.nc"))["inputs"] == {name: check(Path(name))["sha256"]}


def test_a_path_that_goes_up_from_a_link_means_what_the_system_says():
    Path("deep/down").mkdir(parents=True)
    Path("link").symlink_to("deep/down")
    assert run("convert", "crowd.nc", "-o", "link/../a.nc") == 0
    assert run("convert", "link/../a.nc", "-o", "again.nc") == 0
    assert names("deep") == ["a.nc", "a.nc.checksum.json", "down"]


def test_an_input_whose_name_leaves_no_room_for_a_record():
    shutil.copy("crowd.nc", "a" * 255)
    assert run(*DIRECT, "a" * 255, "-o", "map.nc") == 0


@pytest.mark.skipif(sys.platform == "darwin", reason="macOS allows no such name")
def test_a_name_that_is_not_text():
    strict = os.environ | {"PYTHONIOENCODING": "utf-8:strict"}
    for source, output in (("crowd.nc", NOT_UTF8), (NOT_UTF8, "again.nc")):
        command = [sys.executable, "-m", "imfg", "convert", source, "-o", output]
        subprocess.run(command, env=strict, check=True)
        check(Path(output))


@pytest.mark.parametrize(
    ("source", "output", "cause"),
    [
        ("crowd.nc", "loop.nc", "loop.nc: cannot be written (Too many levels of symbolic links)"),
        ("crowd.nc", "loop.nc/a.nc", "Too many levels of symbolic links"),
        ("crowd.nc", "~/a.nc", "~/a.nc: the shell did not expand ~"),
        ("crowd.nc", "a" * 250, "File name too long"),
        ("crowd.nc", "new/" + "a" * 250, "File name too long"),
        ("crowd.nc", ".", ".: is not a plain file"),
        ("crowd.nc", "new/..", "is not a plain file"),
        ("crowd.nc", "taken.nc", "taken.nc.checksum.json: is not a plain file"),
        ("loop.nc", "a.nc", "Too many levels of symbolic links"),
        ("loop.nc/in.nc", "a.nc", "Too many levels of symbolic links"),
        ("a" * 300, "a.nc", "File name too long"),
        ("no\\ne.nc", "a.nc", "No such file"),
        (".", "a.nc", "Is a directory"),
    ],
)
def test_a_name_that_cannot_work_is_refused_with_its_cause(capsys, source, output, cause):
    Path("loop.nc").symlink_to("loop.nc")
    Path("taken.nc.checksum.json").mkdir()
    before = names()
    assert run(*DIRECT, source, "-o", output) == 1
    assert cause in capsys.readouterr().err
    assert names() == before


def test_a_record_lists_every_input():
    Path("settings.yaml").write_text("iterations: 2\n")
    Path("walls.wkt").write_text("POLYGON ((0 0, 0.2 0, 0.2 0.2, 0 0))")
    walkers(5).to_csv("walk.csv", index=False)
    invert = *AGM, "crowd.nc", "--settings", "settings.yaml"
    assert run(*invert, "-o", "map.nc") == 0
    assert run("plot", "map.nc", "--observed", "crowd.nc", "-o", "fit.png") == 0
    extras = "--walls", "walls.wkt", "--tracks", "walk.csv", "--fps", "10"
    assert run("plot", "map.nc", *extras, "-o", "map.png") == 0
    for output, inputs in {
        "map.nc": ["crowd.nc", "settings.yaml"],
        "fit.png": ["map.nc", "crowd.nc"],
        "map.png": ["map.nc", "walls.wkt", "walk.csv"],
    }.items():
        assert check(Path(output))["inputs"] == {name: sha256(Path(name)) for name in inputs}


@pytest.mark.slow
def test_two_inversions_to_one_output():
    for _ in range(5):
        command = [sys.executable, "-m", "imfg", *AGM, "crowd.nc", "-o", "map.nc"]
        pair = [subprocess.Popen([*command, "--iterations", count]) for count in "23"]
        assert [process.wait() for process in pair] == [0, 0]
        assert names() == ["crowd.nc", "map.nc", "map.nc.checksum.json"]
        assert run("verify", "map.nc") == 0
