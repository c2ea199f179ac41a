"""The README's headline figures are those of the committed results."""

import math
from statistics import geometric_mean

import pandas as pd

from tests.helpers.pipeline import REPOSITORY, rows
from workflow.calibration.summary import SPOILED

README = " ".join((REPOSITORY / "README.md").read_text().split())
REFERENCE = REPOSITORY / "results" / "reference"


def test_the_replications_counts():
    values = rows(REFERENCE / "comparison.csv")
    exact = sum(row["exact"] == "yes" for row in values)
    matching = sum(row["verdict"] == "matches" for row in values)
    gap = max(abs(float(row["ours"]) / float(row["paper"]) - 1) for row in values)
    assert (
        f"Of its {len(values)} printed values, {exact} match to the last digit (give or take one) "
        f"and {matching} within 2%, and none is more than {math.ceil(100 * gap)}% off."
    ) in README


def test_the_default_solvers_lead():
    cases = {row["case"]: row for row in rows(REFERENCE / "solvers.csv")}
    gains = [float(row["paper"]) / float(row["auto"]) for row in cases.values()]
    ahead = sum(gain > 1 for gain in gains)
    share = "all" if ahead == len(gains) else f"{ahead} of"
    noisiest = cases["twobar-0.75"]
    assert (
        f"below the paper's in {share} {len(gains)} cases, and {geometric_mean(gains):.1f} times "
        f"smaller in the geometric mean. On the noisiest case it is {float(noisiest['auto']):.2f} "
        f"against {float(noisiest['paper']):.2f}."
    ) in README


def test_the_calibrations_counts():
    answers = pd.read_csv(REFERENCE / "studies" / "calibration.csv")
    right = answers[answers["unknown"].isin(["obstacle", "metric"]) & (answers["fault"] == "none")]
    spoiled = answers[(answers["fault"] != "none") & (answers["error"] > SPOILED)]
    flagged = spoiled[spoiled["verdict"] == "does_not_fit"]
    assert f"Of {len(right):,} answers for an obstacle or a metric" in README
    wrong = right["confidently_wrong"].sum()
    assert f"{wrong} {'was' if wrong == 1 else 'were'} confidently wrong" in README
    assert (
        "the bands of two standard "
        f"deviations held the truth in {right['within 2'].mean():.0%} of the cells. Of "
        f"{len(spoiled)} answers that a wrong model spoiled, the verdict flagged {len(flagged)}."
    ) in README


def test_the_what_ifs_errors():
    lines = (REPOSITORY / "docs" / "tables" / "what-ifs.md").read_text("utf-8").splitlines()
    headings, _, *runs, means = ([cell.strip() for cell in line.split("|")] for line in lines)
    mean = {
        heading: round(float(cell.removesuffix("%")))
        for heading, cell in zip(headings, means, strict=True)
        if cell.endswith("%")
    }
    assert f"predictions for {len(runs)} other door widths" in README
    assert (
        f"door by {mean['Density: imfg']}% on average, where a rule of thumb misses by "
        f"{mean['Density: rule of thumb']}%. They miss the flow by {mean['Flow: imfg']}%, which is "
        f"no better than that rule's {mean['Flow: rule of thumb']}%."
    ) in README
