"""The coarse pipeline through a real Slurm."""

import fcntl
import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from tests.helpers import coarse
from tests.helpers.pipeline import COARSE, REPOSITORY, imfg, snakemake

PROFILE = REPOSITORY / "profiles" / "slurm"


@pytest.fixture
def cluster():
    if os.geteuid() != 0 or not shutil.which("slurmctld"):
        pytest.skip("needs root, and Debian's slurm-wlm and munge")
    pytest.importorskip("snakemake_executor_plugin_slurm")
    # A socket's path must be short, which pytest's folders are not.
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        Path(tempfile.gettempdir(), "imfg-slurm.lock").open("w") as lock,
    ):
        fcntl.flock(lock, fcntl.LOCK_EX)  # the ports are fixed, so two tests must take turns
        subprocess.run([PROFILE / "local-cluster", "start", folder], check=True)
        yield {"PATH": f"{folder}/bin{os.pathsep}{os.environ['PATH']}"}
        subprocess.run([PROFILE / "local-cluster", "stop", folder], check=True)


@pytest.mark.slow
def test_slurm_gives_the_same_numbers(cluster, tmp_path):
    # This cluster keeps no accounts, and its jobs are short.
    local = ["--slurm-no-account", "--slurm-status-command", "squeue"]
    local += ["--slurm-init-seconds-before-status-checks", "2", "--jobs", "100"]
    options = ["--configfile", COARSE, "--profile", PROFILE, *local]
    snakemake(tmp_path, *coarse.TARGETS, *options, environment=cluster)
    jobs = subprocess.check_output(
        ["squeue", "--noheader", "--states=all", "--format=%T"], env=os.environ | cluster, text=True
    )
    assert jobs.split().count("COMPLETED") == len(list(tmp_path.glob("results/*/logs/**/*.log")))
    found = coarse.numbers(tmp_path / "results" / "coarse")
    assert found.keys() == coarse.references().keys()
    assert coarse.mismatches(found) == {}
    assert "no faults" in imfg(tmp_path, "verify", "results/coarse")
