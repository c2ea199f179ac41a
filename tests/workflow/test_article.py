"""The article's claims follow the results that it is given."""

import math
from types import SimpleNamespace

import pytest

from workflow.report import findings
from workflow.report.article import article
from workflow.report.paper import CAPTIONS

COMPARISON = """id,paper,ours,verdict,cause,source,exact,setting
cubic-0.1.error,0.0380,0.038,matches,,Table 4,yes,
cubic-0.2.error,0.0645,{},differs,Unknown.,Table 4,no,step lost
"""


@pytest.fixture
def written(tmp_path):
    def write(error, caveat="", **further):
        files = {"comparison.csv": COMPARISON.format(error), "comparison.md": ""}
        files |= {f"experiments/{n.replace('_', '-')}.csv": text for n, text in further.items()}
        (tmp_path / "experiments").mkdir(exist_ok=True)
        for name, text in files.items():
            (tmp_path / name).write_text(text)
        settings = {"captions": CAPTIONS, "caveat": caveat, "printed": 33, "seed": 1, "claims": {}}
        job = SimpleNamespace(input=SimpleNamespace(article=list(files)), settings=settings)
        job.name_of, job.checked = str, tmp_path.joinpath
        return article(job)

    return write


def runs(*lines):
    return "\n".join(["case,variant,error,status", *lines])


def test_a_conclusion_survives_only_if_the_errors_are_in_its_order(written):
    text = written(0.129)
    assert "| holds where run |" in text and "contradicts none" in text
    assert "The largest difference is 100.0%, in cubic-0.2.error" in text
    assert "two bars" in text and "### An obstacle under noise" not in text
    assert "| fails |" in written(0.01) and "contradicts 1 of the 1" in written(0.01)


@pytest.mark.parametrize(
    ("error", "kind", "rank"),
    [(0.05, "a lucky", 1), (0.105, "an ordinary", 2), (0.2, "an unlucky", 3)],
)
def test_a_draw_is_ranked_among_those_that_did_not_diverge(written, error, kind, rank):
    seeds = runs(
        "cubic-0.2,seed 2,0.1,done", "cubic-0.2,seed 3,0.11,done", "cubic-0.2,seed 4,,lost"
    )
    text = written(error, table4_seeds=seeds)
    assert f"| {rank} of 3 |" in text and "1 diverged" in text and "holds for 2 of 3" in text
    assert ("the authors' draw is " + kind) in text
    assert "authors' draw" not in written(error, "Too coarse.", table4_seeds=seeds)


def test_the_exact_derivative_may_do_better_or_diverge(written):
    text = written(
        0.08, exact_derivative=runs("cubic-0.1,exact,,lost", "cubic-0.2,exact,0.04,done")
    )
    assert "would be 0.0400 and not 0.0800" in text and "| -50.0% |" in text
    assert "| lost |" in text and "| undecided |" in text and "not in every repetition" in text


def test_a_run_that_diverged_neither_upholds_nor_contradicts_a_claim():
    variants = [{"variant": str(a), "a": a, "b": 2} for a in (1, 3, math.nan)]
    (row,) = findings.as_written(variants, {"tested": ["a", "b"], "untested": ["a", "c"]})
    assert (row["holds"], row["fails"], row["undecided"]) == (["1"], ["3"], ["nan"])
