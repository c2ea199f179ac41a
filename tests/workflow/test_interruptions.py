"""A killed run or a full disk loses nothing, and the rerun gives the same numbers."""

import os
import random
import signal
import subprocess
import time

import pytest
import xarray as xr

from imfg.api.inversion import run_inversion
from imfg.inverse.problem import Run
from imfg.io.checksums import check
from tests.helpers.pipeline import (
    imfg,
    made_files,
    numerical_content,
    shell,
    snakemake,
    snakemake_command,
    tiny_config,
)

CONFIG = "--configfile", "tiny.yaml"


def started(folder, *arguments):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    command = snakemake_command(*arguments)
    return subprocess.Popen(command, cwd=folder, start_new_session=True, **quiet)


def kill(process):
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()


def wait_for(condition, process):
    while not condition():
        assert process.poll() is None
        time.sleep(0.002)


def rerun(folder, *arguments):
    """As docs/pipeline.md tells it."""
    snakemake(folder, *arguments, "--unlock")
    snakemake(folder, *arguments)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(20))
def test_a_kill_at_any_moment(finished_tiny_run, tmp_path, seed):
    """Even seeds strike at a random time after a job has begun, odd ones inside a write."""
    chance, run = random.Random(seed), tmp_path / "run"
    process, jobs = started(tmp_path, *tiny_config(tmp_path)), chance.randint(1, 9)
    wait_for(lambda: len(list(run.glob("logs/**/*.log"))) >= jobs, process)
    if seed % 2:
        wait_for(lambda: any(run.rglob(".*.partial")), process)
    else:
        time.sleep(chance.uniform(0, 1))
    kill(process)
    for name in made_files(run):
        check(run / name)
    rerun(tmp_path, *CONFIG)
    assert numerical_content(run) == numerical_content(finished_tiny_run / "run")
    assert "no faults" in imfg(tmp_path, "verify", "run")
    assert not any(run.rglob(".*.partial"))


@pytest.mark.slow
def test_a_killed_inversion_resumes_from_its_checkpoint(tmp_path):
    config = tiny_config(tmp_path, agm={"iterations": 12000}, checkpoint_seconds=0.1)
    target, checkpoints = "run/inversions/cubic-0.1.nc", tmp_path / "run" / "checkpoints"
    process = started(tmp_path, target, *config)
    wait_for(lambda: any(checkpoints.glob("*.npz")), process)
    kill(process)
    rerun(tmp_path, target, *config)
    resumed = xr.load_dataset(tmp_path / target)
    assert 0 < resumed.attrs["resumed_at"] < 12000
    assert not any(checkpoints.glob("*.npz"))
    snakemake(tmp_path, target, *config, "--forcerun", target)
    whole = xr.load_dataset(tmp_path / target)
    assert "resumed_at" not in whole.attrs
    xr.testing.assert_equal(resumed, whole)


@pytest.mark.parametrize("change", ["nothing", "settings", "data", "a byte"])
def test_a_checkpoint_serves_only_its_own_inversion(finished_tiny_run, tmp_path, change, capsys):
    data = xr.load_dataset(finished_tiny_run / "run/data/cubic-0.1.nc")
    run = Run(checkpoint=tmp_path / "state.npz", checkpoint_seconds=0)
    settings = {"iterations": 5, "step": 1.0, "floor": 0.1}
    run_inversion(data, "metric", "agm", settings, run)
    if change == "settings":
        settings["step"] = 2.0
    if change == "data":
        data["flux_x"] *= 1.01
    if change == "a byte":
        content = bytearray(run.checkpoint.read_bytes())
        content[content.index(b"flows.npy") + 300] ^= 1
        run.checkpoint.write_bytes(content)
    again = run_inversion(data, "metric", "agm", settings, run)
    xr.testing.assert_equal(again, run_inversion(data, "metric", "agm", settings, Run()))
    assert ("resumed_at" in again.attrs) == (change == "nothing")
    assert ("starts from the beginning" in capsys.readouterr().err) == (change != "nothing")


@pytest.fixture
def small_disk(tmp_path):
    disk = tmp_path / "run"
    disk.mkdir()
    mounted = subprocess.run(["mount", "-t", "tmpfs", "-o", "size=8m", "tmpfs", disk])
    if mounted.returncode:
        pytest.skip("mounting a small disk needs root")
    yield disk
    subprocess.run(["umount", disk], check=True)


@pytest.mark.slow
@pytest.mark.parametrize("target", ["run/inversions/cubic-0.1.nc", "run/figures/figure1.png"])
def test_a_disk_that_fills_in_the_middle_of_a_write(finished_tiny_run, small_disk, target):
    folder = small_disk.parent
    snakemake(folder, "run/data/cubic-0.1.nc", *tiny_config(folder))
    before, space = made_files(small_disk), os.statvfs(small_disk)
    (small_disk / "ballast").write_bytes(bytes(space.f_bavail * space.f_frsize - 16384))
    output = snakemake(folder, target, *CONFIG, succeeds=False)
    assert f"{target}: cannot be written" in output and "Traceback" not in output
    assert made_files(small_disk) == before
    assert "no faults" in imfg(folder, "verify", "run")
    (small_disk / "ballast").unlink()
    snakemake(folder, *CONFIG)
    assert numerical_content(small_disk) == numerical_content(finished_tiny_run / "run")


def test_a_failed_write_keeps_the_old_file(tiny):
    """A limit on the size of files stops the write as a full disk would, and needs no root."""
    arguments = "invert run/data/cubic-0.1.nc --unknown metric --method agm -o result.nc"
    imfg(tiny, *arguments.split(), "--iterations", "2")
    before = (tiny / "result.nc").read_bytes()
    output = shell(tiny, f"ulimit -f 16; imfg {arguments} --iterations 3", succeeds=False)
    assert "result.nc: cannot be written" in output
    assert (tiny / "result.nc").read_bytes() == before
    assert "no faults" in imfg(tiny, "verify", "result.nc")
