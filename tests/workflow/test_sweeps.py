"""Sweeps, experiments and studies, whose runs are ordinary cases."""

import pytest
import xarray as xr

from imfg.errors import InputError
from tests.helpers.pipeline import (
    imfg,
    paper_config,
    planned,
    rebuilt_by,
    rows,
    snakemake,
    tiny_config,
)
from workflow.config.runs import Runs
from workflow.figures.dots import dots
from workflow.figures.sweeps import sweep_lines

STEPS = {"case": "cubic-0.1", "vary": {"agm.step": ["1.6", "1e9"], "seed": [1, 2]}}
OVERLAY = {
    "cases": {"cubic-0.1": {"smoothing": 1, "agm": {"step": 1.6}}},
    "select": ["cubic-0.1"],
    "sweeps": {"steps": STEPS},
    "experiments": {
        "trial": {
            "cases": ["cubic-0.1"],
            "variants": {"same": {}, "wild data": {"generator": {"metric_step": 1e300}}},
        }
    },
    "studies": {
        "noise": {
            "about": "Two seeds.",
            "summary": "spread",
            "methods": ["agm"],
            "cases": ["cubic-0.1"],
            "variants": {"one": {}, "two": {"seed": 2}, "wild": {"agm": {"step": 1e9}}},
        }
    },
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweeps")
    # A rule is named noise, so the study's target is my-noise.
    snakemake(folder, "steps", "trial", "my-noise", *tiny_config(folder, **OVERLAY))
    return folder


def runs_of(vary, case="cubic-0.1"):
    runs = Runs(paper_config(sweeps={"s": {"case": case, "vary": vary}}))
    return [runs.cases[run["name"]] for run in runs.sweeps["s"]]


@pytest.mark.slow
def test_a_sweep_gives_a_tidy_table_its_medians_and_a_figure(folder):
    table = rows(folder / "run/sweeps/steps.csv")
    assert list(table[0]) == ["agm.step", "seed", "error", "seconds", "status"]
    settings = [(float(row["agm.step"]), int(row["seed"])) for row in table]
    assert settings == [(1.6, 1), (1.6, 2), (1e9, 1), (1e9, 2)]
    low, high = sorted(float(row["error"]) for row in table[:2])
    assert low < high
    assert all(row["error"] == "" and "diverged" in row["status"] for row in table[2:])
    for suffix, bar in (("md", "|"), ("tex", "&")):
        text = (folder / f"run/sweeps/steps.{suffix}").read_text()
        assert f" {bar} ".join(f"{x:.4g}" for x in (1.6, 2, (low + high) / 2, low, high)) in text
        assert "of 2 failed: AGM diverged" in text
    assert (folder / "run/sweeps/steps.pdf").read_bytes().startswith(b"%PDF")


def test_a_failed_run_is_a_marked_point():
    nan = float("nan")
    runs = [{"a": 1, "error": 0.1, "failed": False}, {"a": 2, "error": nan, "failed": True}]
    (axes,) = sweep_lines("", ["a"], [run | {"status": ""} for run in runs]).axes
    assert [2] in [list(line.get_xdata()) for line in axes.lines if line.get_marker() == "x"]
    (axes,) = dots({"agm": [("good", 0.1), ("bad", nan)]}).axes
    assert [1] in [list(line.get_ydata()) for line in axes.lines if line.get_marker() == "X"]


@pytest.mark.slow
def test_a_failure_is_a_marked_row_in_experiments_and_studies(folder):
    same, wild = rows(folder / "run/experiments/trial.csv")
    assert same["error"] == rows(folder / "run/sweeps/steps.csv")[0]["error"]
    assert wild["error"] == "" and "FISTA" in wild["status"]
    (row,) = rows(folder / "run/studies/noise.csv")
    assert float(row["low"]) < float(row["high"]) and "1 of 3 failed" in row["status"]


@pytest.mark.slow
def test_equal_runs_are_one_and_share_their_games_data(folder):
    run = folder / "run"
    assert len(list(run.glob("inversions/runs/*.nc"))) == 5
    assert len(list(run.glob("data/clean/**/*.nc"))) == 2 and (run / "data/clean/cubic.nc").exists()
    assert "no faults" in imfg(folder, "verify", "run")


@pytest.mark.slow
def test_a_run_gives_what_the_same_case_gives(folder):
    tiny_config(folder, **OVERLAY)
    rebuilt_by(folder, "run/metrics/cubic-0.1.nc")
    error = xr.load_dataset(folder / "run/metrics/cubic-0.1.nc")["error"].item()
    assert float(rows(folder / "run/sweeps/steps.csv")[0]["error"]) == error


@pytest.mark.slow
def test_a_further_value_adds_only_its_runs(folder):
    longer = STEPS | {"vary": STEPS["vary"] | {"agm.step": [1.6, 1e9, 3]}}
    tiny_config(folder, **OVERLAY | {"sweeps": {"steps": longer}})
    solved = [name.split("/")[0] for name in planned(folder, "steps") if name.endswith(".nc")]
    assert sorted(solved) == ["data", "data", "inversions", "inversions", "metrics", "metrics"]


def test_any_setting_can_be_varied():
    vary = {
        "method": ["direct", "gauss-newton"],
        "settings.weight": ["1e-3"],
        "grid.cells": [8],
        "game.obstacle.height": [2],
        "game.pairs.0.initial.centre.1": [0.1],
    }
    first, second = runs_of(vary, "twobar-0")
    game = first["forward"]["game"]
    assert (game["cells"], game["steps"]) == (8, 16) and first["game"] == second["game"]
    assert game["obstacle"] == {"shape": "two_bars", "height": 2}
    assert game["pairs"][0]["initial"]["centre"] == [-0.3, 0.1]
    assert (second["invert"]["method"], second["invert"]["solver"]) == (
        "gauss-newton",
        {"weight": 1e-3},
    )
    assert [run["game"] for run in runs_of({"game": ["wave", "cubic"]})] == ["wave", "cubic"]


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        ({"nois": [1]}, "sweeps.s.vary: unknown key 'nois'; did you mean 'noise'"),
        ({"agm.inner_steps": [2, 0]}, "sweeps.s.vary: agm.inner_steps: 0 is less than"),
        ({"noise": []}, "sweeps.s.vary.noise: "),
        ({"noise": [0.1, "1e-1"]}, "0.1 is listed twice"),
        ({"method": ["gaus-newton"]}, "did you mean 'gauss-newton'"),
        ({"method": ["direct"], "settings.step": [1]}, "settings for direct: unknown key 'step'"),
        ({"grid.cells": [8, 100000]}, r"sweeps.s \(grid.cells = 100000\): a grid of"),
        ({"game.metric.heigth": [1]}, "did you mean 'height'"),
        ({"game.pairs.3.initial.width": [[1]]}, "has no entry '3'"),
        ({"seed": list(range(101)), "noise": list(range(100))}, "has 10,100 runs"),
    ],
)
def test_a_sweep_is_checked_before_any_job(vary, message):
    with pytest.raises(InputError, match=message):
        runs_of(vary)
