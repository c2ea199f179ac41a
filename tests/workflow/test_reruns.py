"""An edit reruns what depends on it, and nothing else."""

import os

import pytest
import xarray as xr

from imfg.kernels.engine import CELLS_PER_THREAD
from tests.helpers.pipeline import (
    copy_of_repository,
    edit,
    imfg,
    numerical_content,
    planned,
    rebuilt_by,
    snakemake,
    tiny_config,
)

CONFIG = "--configfile", "tiny.yaml"
METRICS = "run/metrics/cubic-0.1.nc", "run/metrics/cubic-0.2.nc"


def edit_keeping_the_date(path, old, new):
    before = path.stat()
    edit(path, old, new)
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


COUNTING_THREADS = """
import atexit, sys, threading

def tell():
    if "imfg.kernels.engine" in sys.modules:
        with open("threads.txt", "a") as file:
            print(len(callers), file=file)

def note(frame, event, argument):
    if "/imfg/kernels/" in frame.f_code.co_filename:
        callers.add(threading.get_ident())

callers = {threading.get_ident()}
threading.setprofile(note)
atexit.register(tell)
"""


@pytest.mark.slow
def test_one_core_gives_the_same_numbers_as_two(tmp_path):
    """On a grid that the kernels split, with proof that a second thread did enter them."""
    grid = {"cells": 64, "steps": 8}
    assert grid["cells"] ** 2 * grid["steps"] >= 2 * CELLS_PER_THREAD
    (tmp_path / "sitecustomize.py").write_text(COUNTING_THREADS)
    found = []
    for cores in (1, 2):
        (folder := tmp_path / f"{cores} cores").mkdir()
        config = tiny_config(folder, grid=grid, threads=2, select=["twobar-0.25"])
        options = {"cores": cores, "environment": {"PYTHONPATH": str(tmp_path)}}
        snakemake(folder, "run/inversions/twobar-0.25.nc", *config, **options)
        threads = [int(line) for line in (folder / "threads.txt").read_text().split()]
        assert [min(count, 2) for count in threads] == [cores, cores]  # FISTA's job, and AGM's
        found.append(numerical_content(folder / "run"))
    assert found[0] == found[1]


def test_a_target_runs_only_what_it_needs(tmp_path):
    plan = snakemake(tmp_path, "figure7", "--dry-run")
    outputs = {line.split("output: ")[1] for line in plan.splitlines() if "  output: " in line}
    assert len(outputs) == 9
    assert all("quadratic" in files or "wave" in files or "figure7" in files for files in outputs)


def test_editing_a_case_reruns_that_case_alone(tiny):
    tiny_config(tiny, cases={"cubic-0.2": {"smoothing": "2e-3"}})
    assert rebuilt_by(tiny, *METRICS) == {"inversions/cubic-0.2.nc", "metrics/cubic-0.2.nc"}
    # What was not asked for is now out of date, and is refused until it is rebuilt.
    assert "run/tables/table4.csv: was made from" in imfg(tiny, "verify", "run", succeeds=False)
    assert "other settings" in snakemake(tiny, *CONFIG, "--report", "r.html", succeeds=False)
    rebuilt = planned(tiny)
    assert "tables/table4.csv" in rebuilt and "figures/figure1.png" not in rebuilt
    assert not any(name.endswith(".nc") for name in rebuilt)


def test_another_checkout_reruns_nothing_and_a_restyled_figure_no_solver(tiny):
    source = copy_of_repository(tiny)
    assert rebuilt_by(tiny, source=source) == set()
    edit_keeping_the_date(source / "imfg/plot/panels.py", '"font.size": 9', '"font.size": 8')
    assert planned(tiny, "figure5", source=source) == {"figures/figure5.png", "figures/figure5.pdf"}


@pytest.mark.slow
def test_editing_a_solver_reruns_what_depends_on_it(tiny):
    source = copy_of_repository(tiny)
    edit_keeping_the_date(source / "imfg/paper/agm.py", "xi - step *", "xi - 0.5 * step *")
    before = numerical_content(tiny / "run")
    rebuilt = rebuilt_by(tiny, *METRICS, source=source)
    assert {name.split("/")[0] for name in rebuilt} == {"inversions", "metrics"}
    key = "metrics/cubic-0.1.nc", "error"
    assert numerical_content(tiny / "run")[key] != before[key]


@pytest.mark.slow
def test_no_stale_compiled_code_survives(tmp_path):
    """numba's own cache would keep the old logarithm inside its callers in other files."""
    source, target = copy_of_repository(tmp_path), "run/data/clean/cubic.nc"
    options = {"source": source, "environment": {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}}
    snakemake(tmp_path, target, *tiny_config(tmp_path), **options)
    before = xr.load_dataset(tmp_path / target)["objective"][0, -1]
    # The size must change, or Python itself would keep the file's old bytecode.
    edit_keeping_the_date(source / "imfg/kernels/simd.py", "even = 2.0 +", "even = 2.125 +")
    snakemake(tmp_path, target, *CONFIG, **options)
    assert abs(xr.load_dataset(tmp_path / target)["objective"][0, -1] / before - 1) > 1e-5
