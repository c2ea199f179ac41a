"""The config is checked before any job runs, and its text stays text."""

import csv
import json

import pytest

from imfg.errors import InputError
from tests.helpers.pipeline import imfg, paper_config, snakemake, tiny_config
from workflow.config.loading import load_config
from workflow.report.tabular import Column, as_csv, as_html, as_latex, as_markdown

AWKWARD = "=é $(touch hit) `touch hit`; &lt;_%#'\""


@pytest.mark.parametrize(
    ("overlay", "message"),
    [
        ({"grid": {"cels": 8}}, "grid: unknown key 'cels'; did you mean 'cells'"),
        ({"cases": {"wave": {"agm": {"steps": 1}}}}, "cases.wave.agm: .* did you mean 'step'"),
        ({"cases": {"wave": {"noise": float("nan")}}}, "cases.wave.noise: nan is not a finite"),
        ({"cases": {"wave": {"noise": "-1e-5"}}}, "cases.wave.noise: .* less than the minimum"),
        ({"cases": {"wave": {"noise": "__import__('os')"}}}, "is not a number"),
        ({"cases": {"new": {"game": "wav"}}}, "cases.new.game: .* did you mean 'wave'"),
        ({"cases": {"../up": {"game": "wave"}}}, "is not a name"),
        ({"cases": {"<b>": {"game": "wave"}}}, "is not a name"),
        ({"games": {"wave": {"metric": {"shape": "cosin"}}}}, "did you mean 'cosine'"),
        ({"games": {"wave": {"metric": {"shape": "cosine"}}}}, "games.wave: metric: cosine: miss"),
        ({"select": ["twobar"]}, "select: 'twobar' is not among the cases"),
        ({"grid": {"cells": 100000}}, "would need about 80,000.0 GB of memory"),
    ],
)
def test_faults_are_named(overlay, message):
    with pytest.raises(InputError, match=message):
        paper_config(**overlay)


def test_a_fault_stops_snakemake_before_any_job(tmp_path):
    output = snakemake(tmp_path, *tiny_config(tmp_path, grid={"cells": 5000}), succeeds=False)
    assert "tiny.yaml: " in output and "GB of memory" in output and "Traceback" not in output
    assert not (tmp_path / "run").exists()


def test_a_command_lines_values_get_their_types(tmp_path):
    nested = "as_run={bumps: false, agm_floor: 1e-2}"
    dotted = "grid.cells=6", "cases.cubic-0.1.agm.start=[2]", "games.cubic.pairs.0.initial.height=3"
    options = "--config", nested, *dotted, "seed=7", "output=2024_05_17"
    config = tiny_config(tmp_path, noise_floor="1e-5")
    imfg(tmp_path, "replicate", "2024_05_17/data/clean/cubic.nc", *config, *options)
    stored = json.loads((tmp_path / "2024_05_17" / "config.json").read_text())
    assert (stored["as_run"]["bumps"], stored["as_run"]["agm_floor"]) == (False, 0.01)
    assert (stored["seed"], stored["noise_floor"]) == (7, 1e-5)
    assert (stored["grid"]["cells"], stored["grid"]["steps"]) == (6, 4)
    assert stored["cases"]["cubic-0.1"]["agm"] == {"step": 48, "start": [2]}
    assert stored["games"]["cubic"]["pairs"][0]["initial"]["height"] == 3
    assert "height" not in stored["games"]["wave"]["pairs"][0]["initial"]  # the same YAML anchor


def test_snakemake_itself_refuses_a_dotted_key_in_one_line(tmp_path):
    output = snakemake(tmp_path, "--config", "seed=2", "grid.cells=8", succeeds=False)
    _, message = output.splitlines()  # after Snakemake's line about the profile
    assert message.startswith("error: --config grid.cells=8: ") and "grid={cells: 8}" in message


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"dotted": {"grid.cels": "8"}}, "grid: unknown key 'cels'; did you mean 'cells'"),
        ({"dotted": {"seed.first": "8"}}, "seed.first: 1 has no entry 'first'"),
        ({"dotted": {"figures.mine": "[ring"}}, "figures.mine: '.ring' is not valid YAML"),
        ({"select": "ring"}, "select: 'ring' is not a list"),
        ({"output": 20240517}, "output: 20240517 is not text; put it in quotes"),
    ],
)
def test_a_faulty_overlay_is_named(given, message):
    with pytest.raises(InputError, match=f"mine.yaml: {message}"):
        load_config(given, ["mine.yaml"], [])


def test_a_templated_config_is_not_evaluated(tmp_path):
    (tmp_path / "c.yaml").write_text("__use_yte__: true\nseed: ?open('hit', 'w').write('1')\n")
    output = imfg(tmp_path, "replicate", "-n", "--configfile", "c.yaml", succeeds=False)
    assert "never evaluated" in output and not (tmp_path / "hit").exists()


@pytest.mark.slow
def test_a_diverging_case_is_named_and_leaves_no_result(tmp_path):
    config = tiny_config(tmp_path, cases={"cubic-0.1": {"smoothing": 1, "agm": {"step": 1e9}}})
    output = snakemake(tmp_path, "run/inversions/cubic-0.1.nc", *config, succeeds=False)
    assert "invert cubic-0.1: AGM diverged" in output and "lower `step`" in output
    assert not (tmp_path / "run/inversions/cubic-0.1.nc").exists()


@pytest.mark.slow
def test_a_new_case_with_an_awkward_name_in_an_awkward_folder(tmp_path):
    run = tmp_path / "résultats $(touch hit) d'essai"
    cases = {"select": [AWKWARD], "cases": {AWKWARD: {"game": "wave", "agm": {"step": 1}}}}
    exhibits = {"figures": {"figure7": [AWKWARD]}, "tables": {"table4": [AWKWARD]}}
    config = tiny_config(tmp_path, output=run.name, **cases, **exhibits)
    snakemake(tmp_path, *config)
    snakemake(tmp_path, *config, "--report", "report.html")
    assert not any(tmp_path.rglob("hit"))
    with (run / "tables" / "table4.csv").open(newline="") as file:
        assert next(csv.DictReader(file))["case"] == "'" + AWKWARD
    assert "&amp;lt;_%#" in (run / "summary.html").read_text()
    assert "&amp;lt;_%#" in (tmp_path / "report.html").read_text()
    assert "no faults" in imfg(tmp_path, "verify", run.name)


def test_text_is_escaped_in_every_table_format():
    table = [Column("name", "Name")], [{"name": r"@a|b \input{x} <i> 5% $_"}]
    assert as_csv(*table).splitlines()[1].startswith("'@")
    assert r"@a\|b \\input{x} \<i\> 5% \$\_" in as_markdown(*table)
    assert r"\textbackslash{}input\{x\} \textless{}i\textgreater{} 5\% \$\_" in as_latex(*table)
    assert "&lt;i&gt;" in as_html(*table)
