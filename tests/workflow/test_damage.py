"""Damaged files are refused, by Snakemake and by `imfg verify`, and their advice repairs them."""

import json
import os
import shutil
from itertools import cycle

import pytest
import xarray as xr

from imfg.cli import main
from imfg.io.checksums import record_path, sha256
from tests.helpers.pipeline import REPOSITORY, imfg, made_files, numerical_content, shell, snakemake

CONFIG = "--configfile", "tiny.yaml"
BY_DATE = "--rerun-triggers", "mtime"

# One file of each kind, and another valid file to put in its place.
KINDS = {
    "data/clean/cubic.nc": "data/cubic-0.2.nc",
    "data/cubic-0.1.nc": "data/cubic-0.2.nc",
    "inversions/cubic-0.1.nc": "inversions/cubic-0.2.nc",
    "metrics/cubic-0.1.nc": "metrics/cubic-0.2.nc",
    "figures/figure5.png": "figures/figure1.png",
    "figures/figure5.pdf": "figures/figure1.pdf",
    "tables/table4.csv": "comparison.csv",
    "tables/table4.md": "comparison.md",
    "tables/table4.tex": "comparison.md",
    "tables/table4.html": "comparison.html",
    "summary.html": "comparison.html",
}


def flip(path, other):
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def truncate(path, other):
    os.truncate(path, path.stat().st_size - 1)


def empty(path, other):
    path.write_bytes(b"")


def lose_checksum(path, other):
    record_path(path).unlink()


def edit_checksum(path, other):
    flip(record_path(path), other)


def swap(path, other):
    shutil.copyfile(other, path)


def swap_with_checksum(path, other):
    swap(path, other)
    swap(record_path(path), record_path(other))


DAMAGES = [flip, truncate, empty, lose_checksum, edit_checksum, swap, swap_with_checksum]


def damage(run, name, how):
    path = run / name
    before = path.stat()
    how(path, run / KINDS[name])
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def advice_in(output):
    return output.split("run:\n")[-1].splitlines()[0].strip()


@pytest.mark.parametrize("how", DAMAGES)
def test_verify_guards_every_kind_of_file(tiny, how, capsys):
    run = tiny / "run"
    assert main(["verify", str(run)]) == 0
    for name in KINDS:
        damage(run, name, how)
    assert main(["verify", str(run)]) == 1
    whole = capsys.readouterr().err
    for name in KINDS:
        assert f"run/{name}: " in whole
        assert main(["verify", str(run / name)]) == 1
        assert f"run/{name}: " in capsys.readouterr().err


def test_snakemake_refuses_every_kind_of_file_and_of_damage(tiny):
    for name, how in zip(KINDS, cycle(DAMAGES)):
        damage(tiny / "run", name, how)
    refusal = snakemake(tiny, *CONFIG, succeeds=False)
    assert "Traceback" not in refusal
    assert [name for name in KINDS if f"run/{name}: " not in refusal] == []


@pytest.mark.parametrize("asked", [pytest.param("snakemake", marks=pytest.mark.slow), "verify"])
def test_the_advice_rebuilds_the_file_and_what_depends_on_it(tiny, asked):
    run, name = tiny / "run", "inversions/cubic-0.1.nc"
    numbers, before = numerical_content(run), made_files(run)
    damage(run, name, flip)
    if asked == "snakemake":
        refusal = snakemake(tiny, *CONFIG, succeeds=False)
    else:
        refusal = imfg(tiny, "verify", "run", succeeds=False)
    assert "metrics/cubic-0.1.nc" in refusal and "figures/figure5.png" in refusal
    assert "cubic-0.2" not in refusal
    shell(tiny, advice_in(refusal))
    assert numerical_content(run) == numbers
    rebuilt = {file for file, time in made_files(run).items() if time != before[file]}
    assert {file for file in rebuilt if file.endswith(".nc")} == {name, "metrics/cubic-0.1.nc"}
    assert "no faults" in imfg(tiny, "verify", "run")


DAMAGE_AT_THE_START = """
include: {!r}

onstart:
    with open("run/data/clean/cubic.nc", "r+b") as file:
        file.write(b"flip")
"""


def test_a_job_checks_what_it_reads(tiny):
    """Damage can come after Snakemake has started."""
    (tiny / "Snakefile").write_text(DAMAGE_AT_THE_START.format(str(REPOSITORY / "Snakefile")))
    target = "run/data/cubic-0.1.nc"
    snakemake(tiny, target, *CONFIG, "--forcerun", target, *BY_DATE, source=tiny, succeeds=False)
    log = (tiny / "run/logs/noise/cubic-0.1.log").read_text()
    assert "data/clean/cubic.nc: its content differs from its checksum" in log


def test_verify_finds_a_missing_input_and_an_empty_folder(tiny, capsys):
    lost = tiny / "run" / "data" / "cubic-0.1.nc"
    lost.unlink()
    record_path(lost).unlink()
    assert main(["verify", str(tiny / "run" / "figures" / "figure5.png")]) == 1
    assert "data/cubic-0.1.nc: is missing" in capsys.readouterr().err
    (tiny / "nothing").mkdir()
    assert main(["verify", str(tiny / "nothing")]) == 1


def test_a_figure_is_traced_back_to_its_config(tiny):
    run, name, stages = tiny / "run", "figures/figure5.png", []
    while True:
        record = json.loads(record_path(run / name).read_text())
        stages.append(record["stage"])
        assert record["format_version"] == 1 and record["versions"]["numpy"]
        assert all(sha256(run / file) == checksum for file, checksum in record["inputs"].items())
        if record["stage"] == "forward":
            break
        assert record["seed"] == 1
        name = list(record["inputs"])[-1]
    assert stages == ["figure", "errors", "invert", "noise", "forward"]
    assert record["settings"]["solver"]["iterations"] == 100
    assert json.loads(xr.load_dataset(run / name).provenance)["settings"] == record["settings"]
    assert json.loads((run / "config.json").read_text())["generator"]["iterations"] == 100
