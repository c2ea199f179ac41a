"""The manual's code runs, and does what the manual says."""

import re
import shutil

import numpy as np
import pytest
import xarray as xr
import yaml

import imfg
from benchmarks import crowds, routes
from imfg.support.settings import complete, model_of
from tests.helpers.manual import blocks, follow, readme_crowd, recovered_from_agents
from tests.helpers.pipeline import REPOSITORY, paper_config, rows, shell
from tests.helpers.support import public_data

PAGES = [REPOSITORY / "README.md", *sorted(REPOSITORY.glob("docs/*.md"))]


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


def test_the_usage_page():
    assert follow("docs/usage.md")["result"].attrs["status"] == "converged"
    (text,) = (text for kind, text in blocks("docs/usage.md") if kind == "yaml")
    assert complete("auto", yaml.safe_load(text))["bounds"] == [0, None]


@pytest.mark.slow
def test_the_tutorial(tmp_path):
    shutil.copy(public_data("bottleneck_traj.txt.gz"), tmp_path / "traj.txt")
    with pytest.warns(UserWarning, match="trips can no longer be made"):
        names = follow("docs/tutorial.md")
    told = names["result"].attrs
    assert (told["method"], told["verdict"]) == ("routes", "fits") and told["route_distance"] < 0.2
    assert 0.3 < names["after"]["trip_length_change"].mean() < 0.8
    assert names["shut"].attrs["impossible_trips"] > 300
    assert all((tmp_path / name).exists() for name in ("map.png", "what-if.png", "predicted.gif"))


def test_the_page_of_unknowns():
    assert follow("docs/unknowns.md")["result"].attrs["relative_error"] < 0.05


def test_the_pipeline_pages_configs(tmp_path):
    (tmp_path / "data").mkdir()
    for name in ("walk.txt", "walls.wkt"):
        (tmp_path / "data" / name).touch()
    texts = [text for kind, text in blocks("docs/pipeline.md") if kind == "yaml"]
    case, general, sweep, files = (paper_config(**yaml.safe_load(text)) for text in texts)
    assert "noisy-ring" in case["cases"] and "entrance" in files["files"]
    assert "inner" in sweep["sweeps"] and general["games"]["ring-road"]["terminal_weight"] == "inf"


@pytest.mark.slow
def test_from_an_own_method_to_a_figure_and_a_table_beside_agm(tmp_path):
    page = blocks("docs/your-own-method.md")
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


def test_every_setting_and_public_name_is_in_the_manual():
    text = "".join(page.read_text() for page in PAGES)
    methods = ("fista", "newton", "agm", "direct", "gauss-newton", "routes")
    names = [key for method in methods for key in model_of(method).model_fields]
    assert [n for n in (*names, *imfg.__all__, *paper_config()) if f"`{n}" not in text] == []


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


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
