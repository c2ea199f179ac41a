"""The article as Markdown: report/article.md.j2, filled in from a run's files."""

import csv
import math
from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from jinja2 import Environment, StrictUndefined

from workflow.provenance.job import Job
from workflow.report import findings
from workflow.report.names import readable
from workflow.report.outcomes import Row
from workflow.report.tabular import Column, as_markdown, plain_markdown, with_failures

_TEMPLATE = Path(__file__).parent / "article.md.j2"
# The columns that hold no numbers.
_TEXT = (
    "id",
    "verdict",
    "cause",
    "exact",
    "source",
    "setting",
    "case",
    "variant",
    "status",
    "failed",
)


def _rows(path: Path) -> list[Row]:
    with path.open(newline="", encoding="utf-8") as file:
        return [
            {key: cell if key in _TEXT else float(cell or math.nan) for key, cell in row.items()}
            for row in csv.DictReader(file)
        ]


def _tabulated(rows: list[Row], *columns: tuple[Any, ...]) -> str:
    rows = [row | {"case": readable("case", row.get("case", ""))} for row in rows]
    return as_markdown(with_failures([Column(*column) for column in columns], rows), rows)


def _results(files: Mapping[str, Path], settings: Row) -> dict[str, Any]:
    def rows(name: str) -> list[Row]:
        return _rows(files[f"{name}.csv"]) if f"{name}.csv" in files else []

    def other_seeds(*tables: str) -> dict[str, dict[str, float]]:
        runs = [run for table in tables for run in rows(f"experiments/{table}-seeds")]
        own = f"seed {settings['seed']}"
        return findings.by_variant(run for run in runs if run["variant"] != own)

    values = [row for row in rows("comparison") if row["verdict"] != "not run"]
    values = [row | {"gap": abs(row["ours"] / row["paper"] - 1)} for row in values]
    errors = {
        row["id"].removesuffix(".error"): row for row in values if row["id"].endswith(".error")
    }
    ours = {case: row["ours"] for case, row in errors.items()}
    exact = [run for run in rows("experiments/exact-derivative") if run["variant"] == "exact"]
    exact = [run | {"paper": errors[run["case"]]["paper"]} for run in exact if run["case"] in ours]
    noisy = ("table3", "table4")
    return {
        "values": values,
        "errors": errors,
        "derivatives": findings.derivatives(ours, exact),
        "spreads": {table: findings.spreads(ours, other_seeds(table)) for table in noisy},
        "as_written": findings.as_written(rows("studies/as-written"), settings["claims"]),
        "solvers": [row | {"is_ahead": row["auto"] < row["agm"]} for row in rows("solvers")],
        "conclusions": findings.conclusions(
            ours, {run["case"]: run["error"] for run in exact}, other_seeds(*noisy)
        ),
    }


def _listed(words: list[str]) -> str:
    *others, last = map(plain_markdown, words)
    return f"{', '.join(others)} and {last}" if others else last


def article(job: Job) -> str:
    """Returns the article, with the sections whose files are among the job's inputs."""
    files = {job.name_of(path): job.checked(path) for path in job.input.article}
    theorems = {
        path.stem: bool(job.read(str(path)).attrs["holds"])
        for path in files.values()
        if path.suffix == ".nc"
    }
    jinja = Environment(undefined=StrictUndefined, trim_blocks=True, keep_trailing_newline=True)
    jinja.filters |= {"plain": plain_markdown, "listed": _listed, "shown": format}
    jinja.filters["quoted"] = '"{}"'.format
    jinja.filters |= {kind: partial(readable, kind) for kind in ("case", "variant")}
    return jinja.from_string(_TEMPLATE.read_text("utf-8")).render(
        job.settings | _results(files, job.settings) | {"files": files},
        theorems=theorems,
        text_of=lambda name: files[name].read_text("utf-8").strip(),
        tabulated=_tabulated,
        luck=findings.luck,
    )
