"""Programs written against version 0.1.0. They use only its public names, and are never edited."""

import csv
import inspect
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
import yaml

import imfg

STORED_RUN = Path(__file__).parents[1] / "stored" / "run-0.1.0"
WALLS = "POLYGON ((0 0, 0.1 0, 0.1 0.1, 0 0))"

SIGNATURES = {
    "animate": "crowd path",
    "convert": "source * grid region time smoothing fps units format",
    "forward": "game method * interaction threads progress",
    "invert": "observation unknown method * interaction threads progress",
    "plot_fit": "observation predicted",
    "plot_result": "result walls tracks",
    "predict": "observation result * interaction",
    "sample_agents": "crowd count seed",
}
CONSTRAINTS = {"start": 0.0, "seed": 2, "bounds": [-1, 1], "known": [{"x": [-1, -0.4], "value": 0}]}
LEAST_SQUARES = {"regularizer": "smoothness-2", "weight": "auto", "empty": 0.01} | CONSTRAINTS
LINE_SEARCH = {"decrease": "textbook", "tries": 20, "floor": 1e-6}
SETTINGS = {
    "newton": {"iterations": 50, "tolerance": 1e-9},
    "fista": {"iterations": 3000, "tolerance": 1e-9, "step": 0.1, "min_step": 0}
    | {"extrapolation_floor": 0.01, **LINE_SEARCH},
    "agm": {"iterations": 1500, "step": 2, "inner_steps": 5, "inner_step": 1, "weight": 0}
    | LINE_SEARCH
    | CONSTRAINTS,
    "direct": LEAST_SQUARES,
    "gauss-newton": LEAST_SQUARES | {"noise": "plain", "iterations": 30, "tolerance": 2e-4},
    "auto": LEAST_SQUARES | {"noise": "auto", "iterations": 30, "tolerance": 2e-4},
}

EVERY_KEY = """
output: run
grid: {cells: 8, steps: 4, cells_2d: 6}
seed: 2
threads: 1
checkpoint_seconds: 30
select: [mine, cubic-0.1]
noise_floor: 0.02
as_run: &as_run
  {quadrature: nodes, mass_factor_2d: 1, background_density: 0.2, generator_floor: 1e-6,
   extrapolation_floor: 0.01, agm_floor: 0.05, inner_steps_1d: 4, bumps: true,
   empty_obstacles: true, noise_on_initial: false, centre_truth: true, off_diagonal_weight: 2,
   clip_at_truth: true, start_at_truth_mean: true, regularizer_scale_1d: 0.001,
   regularizer_scale_2d: 0.001, decrease: volume}
generator: &generator
  {method: fista, refinement: 1, iterations: 100, tolerance: 1e-6, obstacle_step: 0.01,
   metric_step: 0.001, min_step: 1e-5, tries: 4, cold_iterations: 20}
agm: {iterations: 10, inner_steps: 3, inner_step: 0.1, tries: 4}
games:
  hall:
    dimension: 2
    obstacle: {shape: gaussian, height: 0.02, centre: [0, 0], width: [0.2, 0.2]}
    entropy_weight: 0.1
    terminal_weight: 1
    pairs:
      - initial: {shape: bump, centre: [-0.2, 0], outside_obstacle: false}
        target: {shape: cosine, mean: 1, amplitude: 0.2, periods: 1}
  cubic: {metric: {shape: polynomial, coefficients: [1, 0.5]}}
cases:
  mine: {game: hall, noise: 0.01, noise_law: normal, smoothing: 1e-4, cold_solves: 2,
         agm: {step: 0.1, start: random}}
figures: {figure2: [mine]}
tables: {table1: [mine]}
comparison: {unexplained: Too coarse., causes: {cubic-0.1.error: Another metric.}}
experiments:
  trial:
    cases: [mine]
    variants:
      all at once:
        {grid: {steps: 3}, seed: 3, as_run: *as_run, generator: *generator,
         game: {entropy_weight: 0.2}, noise: 0.02, noise_law: uniform, smoothing: 0,
         agm: {step: 0.05}}
studies:
  mine:
    about: Two cases.
    summary: claims
    methods: [agm]
    cases: [mine, cubic-0.1]
    common: {seed: 4}
    variants: {plain: {}}
    claims: {the first is easier: [mine, cubic-0.1]}
files:
  walk:
    path: walk.csv
    convert: {grid: [6, 5, 4], region: [-0.5, 0.5, -0.5, 0.5], time: [0, 1], smoothing: 0.1,
              fps: null, units: m, format: null}
    unknown: obstacle
    method: auto
    settings: {iterations: 3}
    walls: walls.wkt
    tracks: true
"""
EXHIBITS = [f"figure{n}" for n in range(1, 9)] + [f"table{n}" for n in range(1, 5)]


def command(line, status=0):
    words = [sys.executable, "-m", "imfg", *line.split()]
    done = subprocess.run(words, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True)
    assert done.returncode == status, done.stdout[-3000:]
    return done.stdout


def rows(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


def congestion(density):
    return 0.05 * density**2, 0.1 * density, 0.1


@pytest.fixture
def game(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cells = {"y": (np.arange(5) - 2) / 5, "x": (np.arange(6) - 2.5) / 6}
    weights = {"entropy_weight": 0.3, "terminal_weight": 1, "quadrature": "nodes", "mass_factor": 1}
    game = xr.Dataset(coords={"t": np.arange(1, 5) / 4, **cells}, attrs=weights)
    game["initial_density"] = 1 + 0.3 * game.y - game.x
    game["target_density"] = 1 + 0 * game.y + game.x
    game["obstacle"] = 0.1 * ((abs(game.y) < 0.3) & (abs(game.x) < 0.2))
    imfg.sample_agents(imfg.forward(game), count=500, seed=1).to_csv("walk.csv", index=False)
    Path("walls.wkt").write_text(WALLS)
    return game


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_and_places(name):
    positional, _, by_name = (part.split() for part in SIGNATURES[name].partition("*"))
    parameters = inspect.signature(getattr(imfg, name)).parameters
    assert name in imfg.__all__ and list(parameters)[: len(positional)] == positional
    assert set(by_name) <= set(parameters)


@pytest.mark.parametrize("method", SETTINGS)
def test_every_setting_of_every_method(game, method):
    crowd, options = imfg.forward(game), {"threads": 1, "progress": False, **SETTINGS[method]}
    if method in ("newton", "fista"):
        found = imfg.forward(game, method, **options)
        np.testing.assert_allclose(found["density"], crowd["density"], atol=1e-3)
        assert {"flux_x", "flux_y", "stationarity", "iterations", "objective"} <= set(found)
    else:
        found = imfg.invert(crowd, "obstacle", method, **options)
        assert found.attrs["relative_error"] < 0.01 and found.attrs["unknown"] == "obstacle"
        assert {"misfit", "error" if method == "agm" else "uncertainty"} <= set(found)
    assert {"method", "status", "seconds", "solver_settings"} <= set(found.attrs)


def test_the_functions(game):
    crowd = imfg.forward(game, interaction=congestion)
    result = imfg.invert(crowd, "obstacle", interaction=congestion)
    predicted = imfg.predict(crowd, result, interaction=congestion)
    np.testing.assert_allclose(predicted["density"], crowd["density"], atol=1e-5)
    both = imfg.invert(imfg.forward(game), "both", bounds={"metric": [0.5, 2]})
    assert list(both["entry"].values) == ["obstacle", "metric_xx", "metric_xy", "metric_yy"]
    assert both.attrs["unknown"] == "both" and "metric_regularizer" in both.attrs
    assert "metric_xy" in imfg.invert(imfg.forward(game), "metric")
    options = yaml.safe_load(EVERY_KEY)["files"]["walk"]["convert"]
    assert imfg.convert("walk.csv", **options)["density"].shape == (1, 4, 5, 6)
    assert imfg.plot_result(result, WALLS, "walk.csv", fps=None, units="m", format=None).axes
    assert imfg.plot_fit(crowd, predicted).axes
    imfg.animate(crowd, "crowd.gif")
    assert Path("crowd.gif").read_bytes().startswith(b"GIF")
    with pytest.raises(imfg.ImfgError):
        imfg.invert(crowd, "nothing")


def test_the_commands(game):
    game.to_netcdf("game.nc")
    Path("s.yaml").write_text("tolerance: 1e-6\n")
    solver = "--iterations 30 --settings s.yaml --threads 1 --quiet"
    frame = "--grid 6 5 4 --region -0.5 0.5 -0.5 0.5 --time 0 1 --smoothing 0.1"
    assert command("--version").startswith("imfg ")
    command(f"convert walk.csv --output walk.nc {frame} --fps 8 --units m")
    command(f"forward game.nc -o crowd.nc --method newton {solver}")
    command(f"invert crowd.nc --unknown obstacle -o map.nc --plot a.svg --method auto {solver}")
    command("plot map.nc -o b.png --walls walls.wkt --tracks walk.csv --fps 8 --units m")
    command("plot map.nc --observed crowd.nc -o c.pdf")
    command("plot crowd.nc -o d.gif")
    assert "7 file(s) checked, no faults" in command("verify .")
    assert xr.load_dataset("map.nc").attrs["relative_error"] < 1e-3
    for name in ("crowdit", "jupedsim", "pathfinder-csv", "pathfinder-json", "vadere", "viswalk"):
        assert name in command("convert --help") and name in command("plot --help")


def test_every_target(game):
    targets = " ".join([*EXHIBITS, "all studies experiments files comparison reference"])
    plan = command(f"replicate --coarse {targets} --dry-run --cores 1")
    expected = "figures/figure8.pdf tables/table4.tex comparison.csv summary.html solvers.md"
    expected += " data/clean/twobar.nc data/twobar-0.nc inversions/ring.nc metrics/wave.nc"
    expected += " studies/as-written.csv studies/seeds-auto.png studies/theorems/rate.png"
    assert [name for name in expected.split() if f"results/coarse/{name}" not in plan] == []


@pytest.mark.slow
def test_every_config_key(game):
    Path("all.yaml").write_text(EVERY_KEY)
    targets = "figure2 table1 files comparison run/experiments/trial.csv run/studies/mine.csv"
    command(f"replicate {targets} --cores 2 --configfile all.yaml --set-resources recover:mem_mb=9")
    (table,), (trial,) = rows("run/tables/table1.csv"), rows("run/experiments/trial.csv")
    # As version 0.1.0 computed them.
    assert float(table["error"]) == pytest.approx(15.649626734045944, rel=1e-6)
    assert float(table["upper_objective"]) == pytest.approx(0.009083366378591128, rel=1e-6)
    assert float(trial["error"]) == pytest.approx(11.752570512678446, rel=1e-6)
    assert list(trial)[:6] == ["case", "variant", "error", "best_error", "objective", "status"]
    assert list(rows("run/studies/mine.csv")[0]) == ["variant", "mine", "cubic-0.1", "failed"]
    assert rows("run/comparison.csv")[0]["cause"] == "Another metric."
    for name in ("observation.nc", "result.nc", "map.png", "fit.pdf", "account.md"):
        assert Path("run/files/walk", name).exists()
    assert "no faults" in command("verify run")


def test_a_stored_run_verifies_and_its_damage_is_caught(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(STORED_RUN, "run")
    assert "21 file(s) checked, no faults" in command("verify run")
    for name in ("data/cubic-0.1.nc", "figures/figure5.png", "experiments/steps.csv"):
        whole = Path("run", name).read_bytes()
        Path("run", name).write_bytes(whole[:-1] + bytes([whole[-1] ^ 1]))
        assert f"run/{name}: its content differs" in command("verify run", status=1)
        Path("run", name).write_bytes(whole)
    Path("run/inversions/cubic-0.1.nc").unlink()
    assert "cubic-0.1.nc: is missing" in command("verify run/figures/figure5.png", status=1)
