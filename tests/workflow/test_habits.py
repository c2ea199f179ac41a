"""What people ordinarily do with a Snakemake workflow works with this one."""

import base64
import os
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from tests.helpers.pipeline import (
    REPOSITORY,
    TINY,
    imfg,
    made_files,
    planned,
    rebuilt_by,
    rows,
    snakemake,
    tiny_config,
)

STORED_RUN = Path(__file__).parents[1] / "stored" / "run-0.1.0"
IMPORTER = """
module imfg:
    snakefile: {snakefile!r}
    config: {config!r}

use rule * from imfg as imfg_*

rule mine:
    input: "run/tables/table4.csv"
    output: "copy.csv"
    shell: "cp {{input}} {{output}}"
"""


def state(folder):
    return {path: path.stat().st_mtime_ns for path in folder.rglob("*")}


def test_a_dry_run_writes_nothing_into_the_results(tiny):
    before = state(tiny / "run")
    tiny_config(tiny, seed=2)
    assert "inversions/cubic-0.1.nc" in planned(tiny)
    assert state(tiny / "run") == before
    tiny_config(tiny, output="new")
    assert planned(tiny) and not (tiny / "new").exists()


@pytest.mark.slow
def test_a_copied_run_reruns_nothing_but_a_changed_case(finished_tiny_run, tmp_path):
    subprocess.run(["cp", "-r", finished_tiny_run / "run", tmp_path], check=True)
    now = time.time()
    for path in (tmp_path / "run").rglob("*"):
        os.utime(path, (now - 10, now - 10))
    # At worst, every input is newer than what was made from it.
    for age, folder in enumerate(("data/clean", "data", "inversions", "metrics")):
        for path in (tmp_path / "run" / folder).glob("*.nc"):
            os.utime(path, (now - age, now - age))
    tiny_config(tmp_path)
    assert planned(tmp_path) == set() and rebuilt_by(tmp_path) == set()
    tiny_config(tmp_path, cases={"cubic-0.2": {"noise": 0.25}})
    rebuilt = rebuilt_by(tmp_path, "table4")
    assert {name for name in rebuilt if name.endswith(".nc")} == {
        f"{folder}/cubic-0.2.nc" for folder in ("data", "inversions", "metrics")
    }
    assert "tables/table4.csv" in rebuilt


def test_a_forced_or_deleted_file_reruns_what_depends_on_it(tiny):
    after = {"inversions/cubic-0.1.nc", "metrics/cubic-0.1.nc", "figures/figure5.png"}
    assert after < planned(tiny, "--forcerun", "noise")
    (tiny / "run/data/cubic-0.1.nc").unlink()
    plan = planned(tiny)
    assert after < plan and "inversions/cubic-0.2.nc" not in plan


@pytest.mark.slow
def test_the_snakefile_is_a_module(finished_tiny_run, tmp_path):
    text = IMPORTER.format(snakefile=str(REPOSITORY / "Snakefile"), config=TINY)
    (tmp_path / "Snakefile").write_text(text)
    (tmp_path / "workflow" / "scripts").mkdir(parents=True)
    snakemake(tmp_path, "mine", source=tmp_path)
    expected = rows(finished_tiny_run / "run/tables/table4.csv")
    assert [row["error"] for row in rows(tmp_path / "copy.csv")] == [r["error"] for r in expected]
    assert "Nothing to be done" in snakemake(tmp_path, "mine", source=tmp_path)
    (tmp_path / "Snakefile").write_text(text.replace("'iterations': 20", "'iterations': 21"))
    plan = snakemake(tmp_path, "mine", "--dry-run", source=tmp_path)
    assert "rule imfg_invert:" in plan and "rule mine:" in plan and "rule imfg_noise:" not in plan


def test_a_users_matplotlib_neither_breaks_nor_restyles_a_figure(tiny):
    figure = tiny / "run/figures/figure5.png"
    before = figure.read_bytes()
    lines = ["text.usetex: True", "font.family: serif", "savefig.bbox: tight", "backend: TkAgg"]
    (tiny / "matplotlibrc").write_text("\n".join([*lines, "axes.facecolor: red"]))
    backend = {"MPLBACKEND": "not-installed"}
    rebuilt = rebuilt_by(tiny, "figure5", "--forcerun", "figure", environment=backend)
    assert "figures/figure5.png" in rebuilt and figure.read_bytes() == before


def test_replicate_finds_its_own_profiles_whatever_is_in_the_folder(tiny):
    for name in ("profiles/default", "profiles/slurm", "default", "config"):
        (tiny / name).mkdir(parents=True)
        (tiny / name / "config.yaml").write_text("cores: not a number\n")
    for name in ("workflow/__init__.py", "imfg/__init__.py", "snakemake.py", "Snakefile"):
        (tiny / name).parent.mkdir(exist_ok=True)
        (tiny / name).write_text("raise RuntimeError\n")
    config = "--configfile", "tiny.yaml"
    assert "1 of 1 steps" in imfg(tiny, "replicate", "comparison", *config, "--force")
    pytest.importorskip("snakemake_executor_plugin_slurm")
    output = imfg(tiny, "replicate", "--dry-run", "--profile", "profiles/slurm", *config)
    assert str(REPOSITORY / "profiles" / "slurm") in output


@pytest.mark.slow
def test_a_run_of_an_earlier_release_is_intact_and_can_be_run_into(tmp_path):
    run = shutil.copytree(STORED_RUN, tmp_path / "run")
    assert "made by imfg 0.1.0 are intact" in imfg(tmp_path, "verify", "run")
    before, (old,) = made_files(run), rows(run / "tables/table4.csv")
    # That release had neither the authors' slips nor their noise, which this case now opts in to.
    (tmp_path / "out.yaml").write_text("cases: {cubic-0.1: {slips: [], random_numbers: numpy}}")
    config = "--configfile", "run/config.json", "out.yaml", "--config", "output=run"
    imfg(tmp_path, "replicate", "all", "steps", *config)
    (new,) = rows(run / "tables/table4.csv")
    assert float(new["error"]) == pytest.approx(float(old["error"]), rel=1e-6)
    kept = {name for name, date in made_files(run).items() if date == before.get(name)}
    assert kept == {"experiments/steps/cubic-0.1.nc"}  # which no rule makes any more
    assert "no faults" in imfg(tmp_path, "verify", "run")


def test_reference_copies_what_is_up_to_date(tiny):
    snakemake(tiny, "reference", "--configfile", "tiny.yaml")
    copied = {path.name for path in (tiny / "results/reference").rglob("*.*")}
    tables = {"table4.csv", "table4.md", "table4.tex", "comparison.csv", "comparison.md"}
    assert copied == tables | {f"figure{n}.{kind}" for n in (1, 5) for kind in ("png", "pdf")}


def test_a_job_that_snakemake_takes_for_unfinished_is_followed_by_the_rest(tiny):
    """As after a kill between a job's last write and Snakemake's note of its end."""
    target = "run/metrics/cubic-0.1.nc"
    (tiny / target).unlink()
    name = base64.urlsafe_b64encode(b"run/inversions/cubic-0.1.nc").decode()
    (tiny / ".snakemake/incomplete").mkdir(exist_ok=True)
    (tiny / ".snakemake/incomplete" / name).write_text('{"external_jobid": null}')
    assert planned(tiny, target) == {"inversions/cubic-0.1.nc", "metrics/cubic-0.1.nc"}
