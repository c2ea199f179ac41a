"""Every number that the paper prints, beside ours."""

from workflow.provenance.job import Job, script

from collections import Counter
from decimal import Decimal
from pathlib import Path

import xarray as xr

from workflow.report.outcomes import Row
from workflow.report.tabular import Column, write_table

VERDICTS = ("matches", "close", "differs")
# A value matches, or is close, within these shares of the paper's. The legend says so.
_MATCHING = 0.02
_CLOSE = 0.2
_COLUMNS = [
    Column("source", "In"),
    Column("id", "Value"),
    Column("paper", "Paper"),
    Column("ours", "Ours", ".4f"),
    Column("exact", "Exact"),
    Column("verdict", "Verdict"),
    Column("setting", "Setting"),
    Column("cause", "Cause"),
]
_LEGEND = (
    'A value is exact if it equals the last printed digit, give or take one. "matches" is within '
    f'{_MATCHING:.0%} or the paper\'s rounding, and "close" within {_CLOSE:.0%}. "Setting" names '
    "what the value rests on that was inferred from a printed value, or is lost."
)


def _last_digit(printed: str) -> float:
    return 10.0 ** int(Decimal(printed).as_tuple().exponent)


def is_exact(printed: str, ours: float) -> bool:
    return abs(ours - float(printed)) < 1.5 * _last_digit(printed)


def verdict(printed: str, ours: float) -> str:
    paper = float(printed)
    rounding = 0.5 * _last_digit(printed)
    if abs(ours - paper) <= max(_MATCHING * paper, rounding):
        return "matches"
    return "close" if abs(ours - paper) <= _CLOSE * paper else "differs"


def _doubtful_settings(value: str, settings: Row) -> str:
    return "; ".join(
        f"{setting} {kind}"
        for kind in ("inferred", "lost")
        for setting, values in settings[kind].items()
        if value in values
    )


def _row(value: Row, metrics: xr.Dataset, settings: Row) -> Row:
    row: Row = value | {"setting": _doubtful_settings(value["id"], settings)}
    if value["quantity"] not in metrics:
        return row | {"verdict": "not run", "cause": "The config gives this case no cold solves."}
    row["ours"] = float(metrics[value["quantity"]])
    row["verdict"] = verdict(value["paper"], row["ours"])
    row["exact"] = "yes" if is_exact(value["paper"], row["ours"]) else "no"
    if row["verdict"] != "matches":
        causes = settings["causes"] or {}
        row["cause"] = causes.get(value["id"], settings["unexplained"])
    return row


@script
def main(job: Job) -> None:
    metrics = {Path(path).stem: job.read(path) for path in job.input.metrics}
    rows = [_row(value, metrics[value["case"]], job.settings) for value in job.settings["values"]]
    counts = Counter(row["verdict"] for row in rows)
    tally = ", ".join(f'{counts[name]} "{name}"' for name in VERDICTS)
    exact = sum(row.get("exact") == "yes" for row in rows)
    preface = f"Of {len(rows)} values, {exact} are exact. The verdicts are {tally}. {_LEGEND}"
    write_table(job, _COLUMNS, rows, preface)
