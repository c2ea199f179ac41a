"""A study's table and figure, from its cases' variants."""

from workflow.provenance.job import Job, script

import statistics
from collections import defaultdict
from collections.abc import Callable
from functools import partial

from matplotlib.figure import Figure

from workflow.figures.dots import dots
from workflow.figures.ratios import MOST_CASES, MOST_VARIANTS, ratio_chart
from workflow.figures.writing import write_for_print
from workflow.report.names import readable
from workflow.report.outcomes import Row, grouped, outcomes, spread
from workflow.report.summaries import ERROR, write_summary
from workflow.report.tabular import Column, with_failures

Summary = tuple[list[Column], list[Row], Callable[[], Figure]]

_CASE = Column("case", "Case")
_COVERAGE = Column("coverage", "Within 2 σ", ".0%")


def _by_method(rows: list[Row], line: str) -> dict[str, list[tuple[str, float]]]:
    series = defaultdict(list)
    for row in rows:
        names = {kind: readable(kind, row[kind]) for kind in ("case", "variant")}
        series[row["asked"]].append((line.format(**names), row["error"]))
    return series


def _each_run(rows: list[Row], settings: Row) -> Summary:
    columns = [
        _CASE,
        Column("variant", "Variant"),
        Column("method", "Method"),
        Column("error", "Relative error", ERROR),
        _COVERAGE,
        Column("seconds", "Seconds", ".1f"),
        Column("status", "Status"),
    ]
    if len({row["case"] for row in rows}) == 1:
        return columns[1:], rows, partial(dots, _by_method(rows, "{variant}"))
    return columns, rows, partial(dots, _by_method(rows, "{case}: {variant}"))


def _spread(rows: list[Row], settings: Row) -> Summary:
    table: list[Row] = []
    for (case, method), runs in grouped(rows, ["case", "asked"]).items():
        row = spread(runs) | {"case": case, "method": method, "grid": runs[0]["grid"]}
        shares = [run["coverage"] for run in runs if not run["failed"]]
        row |= {"paper": settings["paper"].get(case), "status": row["failed"]}
        table.append(row | {"coverage": statistics.fmean(shares) if shares else None})
    columns = [
        _CASE,
        Column("method", "Method"),
        Column("grid", "Grid"),
        Column("runs", "Runs", "d"),
    ]
    columns += [Column(key, key.capitalize(), ERROR) for key in ("paper", "low", "median", "high")]
    paper = [(readable("case", row["case"]), row["paper"]) for row in table if row["paper"]]
    series = _by_method(rows, "{case}")
    if paper:
        series["paper"] = paper
    return with_failures([*columns, _COVERAGE], table), table, partial(dots, series)


def _claims(rows: list[Row], settings: Row) -> Summary:
    """A claim holds if its first case has the smaller error. A run that diverged upholds none."""
    table: dict[str, Row] = {}
    series = defaultdict(list)
    for row in rows:
        table.setdefault(row["variant"], {"variant": row["variant"]})[row["case"]] = row["error"]
        series[row["case"]].append((readable("variant", row["variant"]), row["error"]))
    claims = {text: pair for text, pair in settings["claims"].items() if set(pair) <= set(series)}
    for errors in table.values():
        failed = [text for text, (a, b) in claims.items() if not errors[a] < errors[b]]
        errors["failed"] = "; ".join(failed) or "none"
        lost = [row for row in rows if row["variant"] == errors["variant"] and row["failed"]]
        errors["status"] = "; ".join(f"{row['case']}: {row['status']}" for row in lost)
    columns = [
        Column("variant", "Variant"),
        *(Column(case, readable("case", case), ERROR) for case in series),
    ]
    columns.append(Column("failed", "Claims that fail"))
    is_chart = len(series) <= MOST_CASES and len(table) <= MOST_VARIANTS
    draw = partial(ratio_chart, rows) if is_chart else partial(dots, series, "case")
    return with_failures(columns, list(table.values())), list(table.values()), draw


@script
def main(job: Job) -> None:
    summarize = {"runs": _each_run, "spread": _spread, "claims": _claims}[job.settings["summary"]]
    runs = outcomes(job)
    columns, rows, draw = summarize(runs, job.settings)
    write_summary(job, columns, rows, job.settings["about"])
    write_for_print(job, draw, [(run["case"], run["grid"]) for run in runs])
