"""The outcomes of many runs as rows, failed ones included, and their medians and ranges."""

import math
import statistics
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

from workflow.provenance.job import Job

Row = dict[str, Any]

_NUMBERS = ("error", "best_error", "objective", "coverage", "seconds")


def outcome(job: Job, metrics: str) -> Row:
    """A run that failed has no numbers, and its status says what happened."""
    data = job.read(metrics, failed_too=True)
    row: Row = dict.fromkeys(_NUMBERS, math.nan)
    if "failure" in data.attrs:
        # What follows the semicolon is advice.
        return row | {"failed": True, "status": data.attrs["failure"].split(";")[0]}
    row |= {str(name): value.item() for name, value in data.items() if value.ndim == 0}
    row |= {key: data.attrs[key] for key in ("method", "status")}
    return row | {"seconds": float(data.attrs["seconds"]), "failed": False}


def outcomes(job: Job) -> list[Row]:
    """Returns those of the runs in the job's settings, each with what the settings say of it."""
    runs = zip(job.settings["runs"], job.input.metrics, strict=True)
    return [{"method": run.get("asked"), **run, **outcome(job, path)} for run, path in runs]


def grouped(rows: Iterable[Row], keys: Sequence[str]) -> dict[tuple[Any, ...], list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[tuple(row[key] for key in keys)].append(row)
    return groups


def spread(runs: list[Row]) -> Row:
    """Returns the median and the range of the errors of those runs that did not fail."""
    errors = [run["error"] for run in runs if not run["failed"]] or [math.nan]
    failures = Counter(run["status"] for run in runs if run["failed"])
    causes = [f"{count} of {len(runs)} failed: {cause}" for cause, count in failures.items()]
    numbers = {"low": min(errors), "median": statistics.median(errors), "high": max(errors)}
    return numbers | {"runs": len(runs), "failed": "; ".join(causes)}


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def shown(value: Any) -> str:
    return f"{value:.10g}" if is_number(value) else str(value)
