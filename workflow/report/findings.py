"""What the results say of the paper's claims. The article's sentences follow from these."""

import math
import statistics
from collections.abc import Iterable, Mapping, Sequence
from itertools import pairwise

from workflow.report.outcomes import Row

Errors = Mapping[str, float]  # by case; not a number where the run failed
Pairs = Sequence[Sequence[str]]  # in each, the first case is claimed to have the smaller error

_ORDINARY = 0.1  # the most by which an ordinary draw's error departs from the median

CONCLUSIONS: dict[str, Pairs] = {
    "A taller obstacle is harder to recover": list(
        pairwise(["gaussian-0.05", "gaussian-0.1", "gaussian-0.5", "gaussian-1"])
    ),
    "A second observation improves a metric": [
        ("cosine-two", "cosine-one"),
        ("cosine-two-smooth", "cosine-one-smooth"),
    ],
    "Smoothing improves a metric": [
        ("cosine-one-smooth", "cosine-one"),
        ("cosine-two-smooth", "cosine-two"),
    ],
    "An obstacle's error grows with the noise": list(
        pairwise(["twobar-0", "twobar-0.25", "twobar-0.5", "twobar-0.75"])
    ),
    "A metric's error grows with the noise": list(
        pairwise(["cubic-0", "cubic-0.1", "cubic-0.2", "cubic-0.3"])
    ),
}


def judged(pairs: Pairs, errors: Errors) -> str:
    """A claim fails only on evidence against it. A run that diverged leaves it undecided."""
    run = [(errors[a], errors[b]) for a, b in pairs if a in errors and b in errors]
    if not run:
        return "not run"
    if any(smaller >= larger for smaller, larger in run):
        return "fails"
    if any(math.isnan(smaller + larger) for smaller, larger in run):
        return "undecided"
    return "holds" if len(run) == len(pairs) else "holds where run"


def by_variant(runs: Iterable[Row]) -> dict[str, dict[str, float]]:
    errors: dict[str, dict[str, float]] = {}
    for run in runs:
        errors.setdefault(run["variant"], {})[run["case"]] = run["error"]
    return errors


def conclusions(ours: Errors, exact: Errors, seeds: Mapping[str, Errors]) -> list[Row]:
    """Judges each conclusion on these three kinds of run. Clean cases need no other seed."""
    rows = []
    for claim, pairs in CONCLUSIONS.items():
        cases = {case for pair in pairs for case in pair}
        draws = [draw for draw in seeds.values() if cases & draw.keys()]
        verdicts = [judged(pairs, {**ours, **draw}) for draw in draws]
        verdicts = [verdict for verdict in verdicts if verdict != "not run"]
        held = sum(verdict.startswith("holds") for verdict in verdicts)
        row: Row = {"claim": claim, "ours": judged(pairs, ours), "exact": judged(pairs, exact)}
        row["seeds"] = f"holds for {held} of {len(verdicts)}" if verdicts else ""
        row["is_firm"] = held == len(verdicts) and row["exact"] not in ("fails", "undecided")
        if row["ours"] != "not run":
            rows.append(row)
    return rows


def spreads(ours: Errors, seeds: Mapping[str, Errors]) -> list[Row]:
    """Says where each case's own draw stands among all draws. Rank 1 is the smallest error."""
    rows = []
    for case, own in ours.items():
        others = [draw[case] for draw in seeds.values() if case in draw]
        if not others:
            continue
        errors = [own, *(error for error in others if not math.isnan(error))]
        rank = 1 + sum(error < own for error in errors)
        diverged = sum(map(math.isnan, others))
        row = {
            "case": case,
            "own": own,
            "rank": f"{rank} of {len(errors)}",
            "low": min(errors),
            "median": statistics.median(errors),
            "high": max(errors),
            "status": f"{diverged} diverged" if diverged else "",
        }
        rows.append(row)
    return rows


def luck(rows: Sequence[Row]) -> Row:
    """Judges one draw, over the rows that `spreads` gives for one table."""
    ratio = statistics.geometric_mean(row["own"] / row["median"] for row in rows)
    if abs(ratio - 1) <= _ORDINARY:
        kind = "an ordinary"
    elif ratio < 1:
        kind = "a lucky"
    else:
        kind = "an unlucky"
    return {"ratio": ratio, "kind": kind, "margin": _ORDINARY}


def derivatives(ours: Errors, runs: Iterable[Row]) -> list[Row]:
    """Returns each case's error with the authors' derivative, and the exact one's change to it."""
    rows = []
    for run in runs:
        row = dict(run)
        row["slips"] = ours[run["case"]]
        row["change"] = run["error"] / row["slips"] - 1
        row["status"] = run["status"] if math.isnan(run["error"]) else ""
        rows.append(row)
    return rows


def as_written(variants: Sequence[Row], claims: Mapping[str, Sequence[str]]) -> list[Row]:
    """Returns, for each claim that was tested, the variants under each verdict."""
    rows = []
    for claim, pair in claims.items():
        row: Row = {"claim": claim, "holds": [], "fails": [], "undecided": [], "not run": []}
        for errors in variants:
            row[judged([pair], errors)].append(errors["variant"])
        if not row["not run"]:
            rows.append(row)
    return rows
