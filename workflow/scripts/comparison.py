"""Every number that the paper prints, beside ours."""

from workflow.provenance.job import Job, script

from collections import Counter
from decimal import Decimal
from pathlib import Path

from workflow.report.outcomes import Row
from workflow.report.tabular import Column, write_table

VERDICTS = ("matches", "close", "differs")
_COLUMNS = [
    Column("source", "In", is_appended=True),
    Column("id", "Value"),
    Column("paper", "Paper"),
    Column("ours", "Ours", ".4f"),
    Column("exact", "Exact", is_appended=True),
    Column("verdict", "Verdict"),
    Column("setting", "Setting", is_appended=True),
    Column("cause", "Cause"),
]
_LEGEND = (
    'A value is exact if it equals the last printed digit, give or take one. "matches" is within '
    '2% or the paper\'s rounding, and "close" within 20%. "Setting" names what the value rests on '
    "that was inferred from a printed value, or is lost."
)


def _last_digit(printed: str) -> float:
    return 10.0 ** int(Decimal(printed).as_tuple().exponent)


def is_exact(printed: str, ours: float) -> bool:
    return abs(ours - float(printed)) < 1.5 * _last_digit(printed)


def verdict(printed: str, ours: float) -> str:
    paper, rounding = float(printed), 0.5 * _last_digit(printed)
    if abs(ours - paper) <= max(0.02 * paper, rounding):
        return "matches"
    return "close" if abs(ours - paper) <= 0.2 * paper else "differs"


def _doubtful_settings(value: str, settings: Row) -> str:
    return "; ".join(
        f"{setting} {kind}"
        for kind in ("inferred", "lost")
        for setting, values in settings[kind].items()
        if value in values
    )


@script
def main(job: Job) -> None:
    metrics = {Path(path).stem: job.read(path) for path in job.input.metrics}
    causes, rows = job.settings["causes"] or {}, []
    for value in job.settings["values"]:
        numbers = metrics[value["case"]]
        row = {**value, "verdict": "not run", "cause": "The config gives this case no cold solves."}
        row["setting"] = _doubtful_settings(value["id"], job.settings)
        if value["quantity"] in numbers:
            row["ours"] = float(numbers[value["quantity"]])
            row["verdict"], row["cause"] = verdict(value["paper"], row["ours"]), ""
            row["exact"] = "yes" if is_exact(value["paper"], row["ours"]) else "no"
        if row["verdict"] in ("close", "differs"):
            row["cause"] = causes.get(value["id"], job.settings["unexplained"])
        rows.append(row)
    counts = Counter(row["verdict"] for row in rows)
    tally = ", ".join(f'{counts[name]} "{name}"' for name in VERDICTS)
    exact = sum(row.get("exact") == "yes" for row in rows)
    preface = f"Of {len(rows)} values, {exact} are exact. The verdicts are {tally}. {_LEGEND}"
    write_table(job, _COLUMNS, rows, preface)
