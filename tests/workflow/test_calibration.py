"""The calibration study's own machinery, and the figures that it has committed."""

import pandas as pd
import pytest
import xarray as xr

from tests.helpers.pipeline import REPOSITORY, snakemake, tiny_config
from workflow.calibration.batches import FURTHER_UNKNOWNS
from workflow.calibration.problems import random_problem
from workflow.calibration.summary import by_kind, judged


def test_a_problem_is_determined_by_its_seed():
    one, again, other = (random_problem(seed).observation for seed in (3, 3, 4))
    xr.testing.assert_equal(one, again)
    assert not one.equals(other)


def test_only_an_undoubted_large_and_unstated_error_is_confidently_wrong():
    rows = [(0.3, 0.05, "fits"), (0.3, 0.05, "no_structure"), (0.3, 0.05, "does_not_fit")]
    rows += [(0.3, 0.07, "fits"), (0.1, 0.001, "fits")]
    found = judged(pd.DataFrame(rows, columns=["error", "stated", "verdict"]))
    assert list(found["confidently_wrong"]) == [True, True, False, False, False]


@pytest.mark.slow
def test_the_target(tmp_path):
    small = {"first_seed": 3, "problems": 2, "wrong_models": 1, "per_further_unknown": 0}
    snakemake(tmp_path, "calibration", *tiny_config(tmp_path, calibration=small))
    problems = pd.read_csv(tmp_path / "run/studies/calibration.csv")
    assert list(problems["seed"]) == [3, 4, 3] and list(problems["fault"] == "none") == [1, 1, 0]
    assert (
        "Of 2 problems with the right model"
        in (tmp_path / "run/studies/calibration.md").read_text()
    )
    assert (tmp_path / "run/studies/calibration.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_each_further_unknown_has_its_own_row(tmp_path):
    small = {"first_seed": 3, "problems": 1, "wrong_models": 0, "per_further_unknown": 1}
    snakemake(tmp_path, "calibration", *tiny_config(tmp_path, calibration=small))
    problems = pd.read_csv(tmp_path / "run/studies/calibration.csv")
    assert tuple(problems["unknown"][1:]) == FURTHER_UNKNOWNS
    assert problems["baseline"][1:].between(0.5, 1.5).all()
    whole, *merits = by_kind(problems)
    assert [row["problems"] for row in (whole, *merits[-5:])] == [1] * 6
    assert (tmp_path / "run/studies/calibration.md").read_text().count("further unknown: ") == 5


def test_the_readme_gives_the_committed_figures():
    rows = pd.read_csv(REPOSITORY / "results/reference/studies/calibration.csv")
    merits = by_kind(rows)[0]
    readme = " ".join((REPOSITORY / "README.md").read_text().split())
    assert f"On {merits['problems']} random problems" in readme
    assert f"{merits['confidently_wrong']} answers were confidently wrong" in readme
    assert f"held the truth in {merits['coverage']:.0%} of the cells" in readme
    spoiled = rows[(rows["fault"] != "none") & (rows["error"] > 0.2)]
    flagged = (spoiled["verdict"] == "does_not_fit").sum()
    assert f"Of {len(spoiled)} answers that a wrong model spoiled" in readme
    assert f"flagged {flagged}." in readme
