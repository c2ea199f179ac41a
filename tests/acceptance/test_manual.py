"""The manual's code runs, and does what the manual says."""

import pkgutil
import re
import shlex
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import xarray as xr
import yaml

import imfg
from benchmarks import crowds, routes
from imfg.cli import main
from imfg.support.settings import complete
from imfg.support.settings.solvers import SOLVERS
from tests.helpers.manual import blocks, follow, readme_crowd, recovered_from_agents
from tests.helpers.pipeline import REPOSITORY, paper_config, rows, shell
from tests.helpers.support import public_data

REAL_FLOW = 6.07  # people a second, in Jülich's run with a gap of 2.4 m


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_readme_gets_the_hill_back(tmp_path):
    truth = follow("README.md")["game"]["obstacle"]
    result = xr.load_dataset("map.nc")
    assert (result["obstacle"].values - truth.values).std() < 0.25 * truth.std()
    assert result.attrs["entropy_weight"] == pytest.approx(0.2, rel=0.1)
    assert (tmp_path / "map.png").exists()


@pytest.mark.slow
def test_large_crowds_are_no_worse_than_their_counts():
    crowd = readme_crowd()
    tracks = imfg.sample_agents(crowd, 30_000)
    tracked, counted = (
        recovered_from_agents(crowd, tracks, likelihood=kind)[0].attrs["relative_error"]
        for kind in ("auto", "grid")
    )
    assert tracked < counted < 0.25


def test_getting_started(tmp_path):
    told = follow("docs/getting-started.md")["result"].attrs
    assert told["verdict"] == "fits" and told["relative_error"] < 0.1
    assert all((tmp_path / name).exists() for name in ("strip.png", "map.png", "predicted.gif"))
    (text,) = (text for kind, text in blocks("docs/getting-started.md") if kind == "yaml")
    assert complete("auto", yaml.safe_load(text))["bounds"] == [0, None]


def test_clouds_give_a_map_and_a_film(tmp_path):
    hill = follow("docs/inversion.md", "From clouds to a map and a film")["game"]["obstacle"]
    result = xr.load_dataset("hill.nc")
    error = result["obstacle"] - hill.interp(x=result["x"])
    assert result.attrs["verdict"] == "fits" and error.std() < 0.5 * hill.std()
    assert all((tmp_path / name).exists() for name in ("hill.png", "between.gif"))


def test_the_papers_table_names_code_that_exists():
    page = (REPOSITORY / "docs" / "paper.md").read_text("utf-8")
    table = page[page.index("| In the paper |") :].split("\n\n")[0]
    names = re.findall(r"`(\w+\.[\w.]+)`", table.split("\n", 1)[1])
    assert len(names) > 20
    assert all(callable(pkgutil.resolve_name(f"imfg.paper.{name}")) for name in names)


def test_the_papers_table_gives_each_figures_cases():
    page = (REPOSITORY / "docs" / "paper.md").read_text("utf-8")
    listed = {}
    for targets, cases in re.findall(r"^\| (`figure.*?) \|.*\| (.*) \|$", page, re.M):
        for target in re.findall("`(.*?)`", targets):
            listed[target] = re.findall("`(.*?)`", cases)
    config = paper_config()
    assert listed == config["figures"] | config["tables"]


@pytest.mark.slow
def test_changing_a_cases_noise_remakes_its_figure(tmp_path):
    ((_, command),) = blocks("docs/paper.md")
    shell(tmp_path, command)
    run = tmp_path / "results" / "paper"
    noisy = xr.load_dataset(run / "data" / "cubic-0.1.nc")["flux_x"]
    clean = xr.load_dataset(run / "data" / "clean" / "cubic.nc")["flux_x"]
    assert np.ptp((noisy - clean).values) == pytest.approx(0.15, rel=0.02)
    assert (run / "figures" / "figure5.png").exists()


def test_the_data_pages_file_is_converted(tmp_path):
    ((_, commands),) = blocks("docs/data.md")
    tag, picture = np.divmod(np.arange(200), 20)
    table = {"tag": tag, "picture": picture, "east": 25 * picture, "north": 40 * tag + picture}
    pd.DataFrame(table).to_csv("walk.csv", index=False)
    assert main(shlex.split(commands.splitlines()[0])[1:]) == 0
    tracks = xr.load_dataset("walk.nc")
    assert tracks["track_x"].max() == pytest.approx(19 * 0.25)
    assert tracks["track_t"].max() == pytest.approx(19 / 5)


@pytest.mark.slow
def test_the_what_if_is_near_the_real_run(tmp_path):
    shutil.copy(public_data("bottleneck_traj.txt.gz"), tmp_path / "traj.txt")
    names = follow("docs/crowds.md")
    told = names["result"].attrs
    assert (told["method"], told["verdict"]) == ("routes", "fits") and told["route_distance"] < 0.2
    assert names["flow"] == pytest.approx(REAL_FLOW, rel=0.08)
    assert all((tmp_path / name).exists() for name in ("bottleneck.png", "what-if.png"))


def test_functions_as_a_cost_and_a_regularizer():
    told = follow("docs/extending.md", "A function as a cost or a regularizer")["result"].attrs
    assert told["regularizer"] == "mostly_zero" and told["relative_error"] < 0.1


def test_the_pipeline_pages_configs(tmp_path):
    (tmp_path / "data").mkdir()
    for name in ("walk.txt", "walls.wkt"):
        (tmp_path / "data" / name).touch()
    texts = [text for kind, text in blocks("docs/pipeline.md") if kind == "yaml"]
    general, sweep, files = (paper_config(**yaml.safe_load(text)) for text in texts)
    assert "repulsion" in general["cases"] and "entrance" in files["files"]
    assert "inner" in sweep["sweeps"] and general["games"]["ring-road"]["terminal_weight"] == "inf"


@pytest.mark.slow
def test_from_an_own_method_to_a_figure_and_a_table_beside_agm(tmp_path):
    page = blocks("docs/extending.md", "Your own method")
    (plugin,), (config,), (command,) = (
        [text for kind, text in page if kind == wanted] for wanted in ("python", "yaml", "sh")
    )
    (tmp_path / "plugins").mkdir()
    (tmp_path / "plugins" / "mine.py").write_text(plugin)
    (tmp_path / "mine.yaml").write_text(config)
    shell(tmp_path, command)
    run = tmp_path / "results" / "mine"
    theirs, agm = rows(run / "tables" / "scores.csv")
    assert (theirs["method"], agm["method"]) == ("mine.solve", "agm")
    assert float(agm["error"]) < float(theirs["error"]) < 1
    assert (run / "figures" / "duel.png").read_bytes().startswith(b"\x89PNG")


def test_the_site_has_its_formulas_and_every_public_name(tmp_path):
    config = REPOSITORY / "mkdocs.yml"
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "-f", config, "-d", tmp_path]
    subprocess.run(command, check=True)
    reference = (tmp_path / "reference.html").read_text("utf-8")
    keys = [key for model in SOLVERS.values() for key in model.model_fields]
    assert [key for key in (*keys, *paper_config()) if f"<code>{key}<" not in reference] == []
    assert [name for name in imfg.__all__ if f'id="imfg.{name}"' not in reference] == []
    pages = "".join(page.read_text("utf-8") for page in tmp_path.glob("*.html"))
    assert "<math" in pages and "arithmatex" not in pages
    assert re.findall(r"<m[a-z]+[^>]*>(\\\w+)<", pages) == []  # commands that were not understood


@pytest.mark.slow
@pytest.mark.parametrize("name", crowds.FILES)
def test_real_crowds_beat_both_baselines(name):
    ours, *baselines = crowds.scores(public_data(name))[1].values()
    assert all(np.greater(ours, baseline).all() for baseline in baselines)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in routes.CROWDS if name != "Grand Central"])
def test_routes_are_no_worse_than_the_baselines_on_held_out_people(name):
    file, options = routes.CROWDS[name]
    scores = routes.held_out_scores(imfg.convert(public_data(file), **options), seed=0)
    assert (scores.pop("routes") < 1.03 * np.min(list(scores.values()), axis=0)).all()
