"""The whole pipeline on the coarse grid, against committed numbers."""

import html
import re
from statistics import geometric_mean

import pytest

from imfg.support.yaml_files import read_yaml
from tests.helpers import coarse
from tests.helpers.pipeline import (
    COARSE,
    REPOSITORY,
    copy_of_repository,
    edit,
    paper_config,
    rows,
    snakemake,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("coarse")
    snakemake(folder, *coarse.TARGETS, "--configfile", COARSE)
    return folder


@pytest.fixture
def run(folder):
    return folder / "results" / "coarse"


def test_numbers_match_the_references(run):
    found = coarse.numbers(run)
    assert found.keys() == coarse.references().keys()
    assert coarse.mismatches(found) == {}


def test_every_figure_and_table_is_written(run):
    assert len(list((run / "inversions").glob("*.nc"))) == 21
    for number in range(1, 9):
        assert (run / f"figures/figure{number}.png").read_bytes().startswith(b"\x89PNG")
        assert (run / f"figures/figure{number}.pdf").read_bytes().startswith(b"%PDF")
    found = coarse.numbers(run)
    paper = {row["id"]: row for row in rows(REPOSITORY / "config" / "paper_values.csv")}
    for number in range(1, 5):
        table = rows(run / f"tables/table{number}.csv")
        assert len(table) == 4
        for row in table:
            assert float(row["error"]) == found[f"{row['case']}.error"]
            assert float(row["seconds"]) > 0
            printed = paper[f"{row['case']}.error"]
            assert float(row["paper_error"]) == float(printed["paper"])
            assert float(row["paper_seconds"]) == float(printed["paper_seconds"])
            for suffix, bar in (("md", "|"), ("tex", "&")):
                text = (run / f"tables/table{number}.{suffix}").read_text()
                assert f"{float(row['error']):.4f} {bar} {printed['paper']}" in text


def test_coarse_output_says_that_it_is_coarse(run):
    texts = [path for kind in ("md", "tex", "html") for path in run.rglob(f"*.{kind}")]
    assert len(texts) >= 16
    for path in texts:
        assert "Not the paper's grid: 24 cells a side" in html.unescape(path.read_text()), path


def test_the_comparison_has_every_value_of_the_paper(run):
    comparison, found = rows(run / "comparison.csv"), coarse.numbers(run)
    paper = rows(REPOSITORY / "config" / "paper_values.csv")
    assert ",".join(comparison[0]) == "source,id,paper,ours,exact,verdict,setting,cause"
    for key in ("id", "paper", "source"):
        assert [row[key] for row in comparison] == [row[key] for row in paper]
    marks = {row["id"]: row["setting"] for row in comparison}
    assert marks["gaussian-1.error"] == "step inferred" and not marks["gaussian-1.centre_density"]
    assert marks["ring.error"] == "random start lost"
    assert len(comparison) == 33
    for row in comparison:
        assert float(row["ours"]) == found[row["id"]]
        assert bool(row["cause"]) == (row["verdict"] != "matches")
    assert without_a_cause(comparison) == []


def without_a_cause(comparison):
    placeholder = paper_config()["comparison"]["unexplained"]
    differing = (row for row in comparison if row["verdict"] != "matches")
    return [row["id"] for row in differing if row["cause"].strip() in ("", placeholder)]


def test_each_value_that_does_not_match_on_the_papers_grid_has_its_own_cause():
    comparison = rows(REPOSITORY / "results" / "reference" / "comparison.csv")
    assert without_a_cause(comparison) == []
    causes = paper_config()["comparison"]["causes"]
    for row in comparison:
        assert row["verdict"] == "matches" or row["cause"] == causes[row["id"]]


def test_the_placeholder_is_no_cause(finished_tiny_run):
    """The tiny grid is far from the paper's values, and the config explains neither of these."""
    comparison = rows(finished_tiny_run / "run" / "comparison.csv")
    assert without_a_cause(comparison) == ["cubic-0.1.error", "cubic-0.2.error"]


def test_the_report_shows_everything_on_its_first_page(folder, run):
    snakemake(folder, "--configfile", COARSE, "--report", "report.html")
    report, page = (folder / "report.html").read_text(), (run / "summary.html").read_text()
    assert page.count("<img ") == 8 and page.count("<table>") == 7
    assert not re.search(r"<(script|link|img)[^>]* (src|href)=.?https?:", report)
    for name, caption in read_yaml(REPOSITORY / "workflow/report/captions.yaml").items():
        assert (caption in html.unescape(page)) == (name not in ("map", "fit", "account"))
    for image in re.findall(r'base64,([^"]*)', page):
        assert image in report
    assert "Which conclusions survive" in page and "With the exact derivative" not in page
    assert all(row["id"] in report for row in rows(run / "comparison.csv"))


@pytest.mark.slow
def test_the_studies_run_on_the_observations_that_agm_gets(folder, run):
    cases = ["twobar-0", "twobar-0.75", "cosine-one", "cosine-two", "cubic-0", "cubic-0.2"]
    snakemake(folder, "studies", "article", "--configfile", COARSE, "--config", f"select={cases}")
    table, found = rows(run / "solvers.csv"), coarse.numbers(run)
    assert list(table[0]) == ["case", "paper", "agm", "auto", "agm_seconds", "auto_seconds"]
    assert {row["case"] for row in table} == set(cases)
    for row in table:
        assert float(row["agm"]) == found[f"{row['case']}.error"]
    assert geometric_mean(float(row["agm"]) / float(row["auto"]) for row in table) > 2
    assert len(list(run.glob("studies/theorems/*.png"))) == 6
    assert len(rows(run / "studies/as-written.csv")) == 12
    article = (run / "article.md").read_text()
    assert "Of the 6, 6 hold" in article and "For Table 4, this run's draw is" in article
    assert all((run / link).exists() for link in re.findall(r"\]\((.*?)\)", article))
    for name, runs in (("seeds-agm", "3"), ("seeds-auto", "5")):
        (row,) = rows(run / f"studies/{name}.csv")
        assert row["runs"] == runs and float(row["low"]) < float(row["median"]) < float(row["high"])
    errors = {
        (row["case"], row["variant"], row["method"]): float(row["error"])
        for row in rows(run / "studies/finer-data.csv")
    }
    finer = errors["cubic-0", "finer grid", "gauss-newton"]
    assert errors["cubic-0", "same grid", "direct"] < 1e-6 < finer
    assert finer < errors["cubic-0", "finer grid", "agm"]


@pytest.mark.slow
def test_a_flipped_sign_in_the_hypergradient_is_caught(tmp_path):
    source = copy_of_repository(tmp_path)
    # The subtlest one: of the Hessian's part in the reverse sweep, with which AGM still descends.
    # Each run goes through one of these two sweeps, so each edit has to show in its own runs.
    for sweep in ("imfg/kernels/sweeps.py", "imfg/paper/compiled/slips.py"):
        edit(source / sweep, "adjoint, 1.0, step, spare", "adjoint, 1.0, -step, spare")
    cases = ["gaussian-0.05", "cubic-0"]
    private_cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    targets = "exact-derivative", *(f"results/coarse/metrics/{case}.nc" for case in cases)
    arguments = *targets, "--configfile", COARSE, "--config", f"select={cases}"
    snakemake(tmp_path, *arguments, source=source, environment=private_cache)
    wrong = coarse.mismatches(coarse.numbers(tmp_path / "results" / "coarse"))
    assert {f"{case}{kind}.error" for case in cases for kind in ("", ".exact")} <= wrong.keys()
    assert not any(key.endswith("centre_density") for key in wrong)


@pytest.mark.slow
def test_the_references_hold_for_another_processor(tmp_path):
    """No wide vectors and no fused multiply-add, so all sums round differently."""
    plain_cpu = {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    snakemake(tmp_path, *coarse.TARGETS, "--configfile", COARSE, environment=plain_cpu)
    found = coarse.numbers(tmp_path / "results" / "coarse")
    assert found.keys() == coarse.references().keys()
    assert coarse.mismatches(found) == {}
