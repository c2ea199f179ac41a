"""The README's headline figures are those of the committed results."""

import math
from statistics import geometric_mean

from tests.helpers.pipeline import REPOSITORY, rows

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
