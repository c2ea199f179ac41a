"""The study's figures of merit follow from its rows, of which each answer has one."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from workflow.calibration.kinds import BROKEN_SENSORS, FAMILIES, FAMILY_OF

SPOILED = 0.2  # An error of this share of the truth's standard deviation spoils an answer.
OVERCONFIDENT = 5.0  # An error of this many stated uncertainties was not foreseen.

# A family's or a kind's problems are also parted by these labels.
_PARTED_BY = {
    "right": ("dimension", "unknown", "grid", "truth", "signal", "source", "noise", "missing"),
    "correlated noise": ("unknown", "white floor", "width"),
    "flicker": ("unknown",),
    "outliers": ("unknown",),
    "broken sensors": ("unknown", "ends"),
    "snapshots": ("snapshots", "times", "viscous"),
    "finer grid": ("unknown",),
    "wrong models": ("fault", "unknown"),
    **dict.fromkeys(FAMILIES["pairs"], ("unknown",)),
}
# A row lacks these if its inversion failed, or had no occasion for them.
_OPTIONAL = (
    *("verdict", "named cause", "seconds", "measured", "whole error", "error", "baseline"),
    *("stated", "within 2", "bounds", "bounds that hold", "bounds within 2"),
)


def judged(problems: pd.DataFrame) -> pd.DataFrame:
    """Each row gains the judgements that `headline` defines."""
    problems = problems.reindex(columns=problems.columns.union(_OPTIONAL, sort=False))
    error = problems["error"]
    is_rejected = problems["verdict"] == "does_not_fit"
    is_wrong = (error > SPOILED) & (error > OVERCONFIDENT * problems["stated"])
    is_missed = problems["within 2"] < 0.5
    is_useless = (problems["verdict"] == "fits") & (error > problems["baseline"])
    return problems.assign(
        family=problems["kind"].map(FAMILY_OF),
        doubted=is_rejected,
        confidently_wrong=is_wrong & ~is_rejected,
        missed=is_missed & ~is_rejected,
        absorbed=error.notna() & ~is_rejected & ~is_wrong & ~is_missed & ~is_useless,
    )


def _share(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


def merits(name: str, problems: pd.DataFrame) -> dict[str, Any]:
    spoiled = problems[(problems["fault"] != "none") & (problems["error"] > SPOILED)]
    flagged = spoiled[spoiled["doubted"]]
    bounds = problems["bounds"].sum()
    return {
        "kind": name,
        "problems": len(problems),
        "unanswered": int(problems["error"].isna().sum()),
        "error": problems["error"].median(),
        "baseline": problems["baseline"].median(),
        "whole error": problems["whole error"].median(),
        "measured": problems["measured"].mean(),
        "width": (problems["stated"] / problems["error"]).median(),
        "coverage": problems["within 2"].mean(),
        "fits": (problems["verdict"] == "fits").mean(),
        "doubted": problems["doubted"].mean(),
        "confidently_wrong": int(problems["confidently_wrong"].sum()),
        "missed": int(problems["missed"].sum()),
        "absorbed": problems["absorbed"].mean(),
        "bounds that hold": _share(problems["bounds that hold"].sum(), bounds),
        "bounds within 2": _share(problems["bounds within 2"].sum(), bounds),
        "spoiled": len(spoiled) or None,
        "flagged": _share(len(flagged), len(spoiled)),
        "named": _share((flagged["named cause"] == flagged["fault"]).sum(), len(flagged)),
        "seconds": problems["seconds"].median(),
    }


def _with_parts(name: str, problems: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    yield name, problems
    for label in _PARTED_BY.get(name, ()):
        for value, some in problems.groupby(label):
            shown = f"{value:g}" if isinstance(value, float) else value
            yield f"{name}, {label}: {shown}", some


def _groups(problems: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for family, kinds in FAMILIES.items():
        members = problems[problems["family"] == family]
        if members["kind"].nunique() > 1:
            yield from _with_parts(family, members)
        for kind in kinds:
            if (members["kind"] == kind).any():
                yield from _with_parts(kind, members[members["kind"] == kind])


def by_kind(problems: pd.DataFrame) -> list[dict[str, Any]]:
    """Each family of the judged problems gets a row, and so do its kinds and their parts."""
    return [merits(name, some) for name, some in _groups(problems)]


def headline(problems: pd.DataFrame) -> str:
    right = problems[problems["kind"] == "right"]
    misleading = problems[problems["kind"].isin([*BROKEN_SENSORS, "empty tails"])]
    wrong = problems[problems["fault"] != "none"]
    spoiled = wrong[wrong["error"] > SPOILED]
    return (
        "The default inversion on random problems. The kind called right has the paper's game "
        "and independent noise, and seeks an obstacle or a metric. A pair counts once for each "
        "unknown. An error is taken over the measured cells, as a share of the truth's standard "
        "deviation, or of its size if it is one number. The plain baseline is a flat map, or the "
        "number 0. Errors, ratios and seconds are medians. Of the answers with no verdict of "
        f"does_not_fit, one is confidently wrong if it is off by more than {SPOILED:.0%} and by "
        f"more than {OVERCONFIDENT:g} stated uncertainties. Its bands miss if most of its cells "
        "are off by more than 2 σ. It is sound if neither holds, and if it beats the baseline "
        "or says no_structure. A sensor's fault is then absorbed. "
        f"A wrong model spoils an answer that is off by more than {SPOILED:.0%}. "
        f"Of {len(right)} problems with the right model, {right['confidently_wrong'].sum()} were "
        f"confidently wrong, and so were {misleading['confidently_wrong'].sum()} of "
        f"{len(misleading)} with empty tails or a broken sensor. Wrong models spoiled "
        f"{len(spoiled)} of {len(wrong)} answers, and {spoiled['doubted'].sum()} of those were "
        "judged does_not_fit."
    )
