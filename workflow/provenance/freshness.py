"""Making Snakemake rerun exactly the jobs whose outputs are stale.

The record beside each output holds the digest of its recipe and the checksums of its inputs.
Nothing rests on a file's date or on Snakemake's metadata, so a copied run stays up to date.
"""

import time
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

from snakemake.io import ancient, apply_wildcards

from imfg.errors import ChecksumError, InputError
from imfg.io.checksums import RECORD_SUFFIX, Record, digest_of, read_record
from workflow.config.loading import without_traceback
from workflow.provenance.sources import BASE

# Written at each start, so it is newer than every output.
_STARTED = Path(".snakemake", "imfg-started")
_RULES = (BASE / "workflow" / "rules").resolve()


class Job(NamedTuple):
    rule: str
    outputs: list[str]
    recipe: str  # its digest, with today's config and code


def _filled(patterns: Any, wildcards: dict[str, str]) -> Any:
    if isinstance(patterns, list):
        return [_filled(pattern, wildcards) for pattern in patterns]
    return apply_wildcards(str(patterns), wildcards)


def _has_recipe(rule: Any) -> bool:
    return bool(rule.output) and "recipe" in dict(rule.params.items())


class Freshness:
    def __init__(self, root: Path, snakemake: Any, before_first_job: Callable[[], None]) -> None:
        """`snakemake` is the object that a Snakefile knows as `workflow`."""
        self.root = root
        self.forced: Collection[str] = ()  # rules, and files by their absolute paths
        self._snakemake, self._before_first_job = snakemake, before_first_job
        self._earlier_rules = list(snakemake.rules)  # of a workflow that has this one as a module
        self._has_started = False
        self._jobs: dict[str, Job | None] = {}
        self._current: dict[str, Record | None] = {}

    def watch_rules(self) -> None:
        """Gives each rule with a recipe one more input, which is newer than all its outputs.

        A job that is up to date gets its inputs marked `ancient`, so Snakemake ignores their dates.
        """
        for rule in filter(_has_recipe, self._snakemake.rules):
            if not any(rule is earlier for earlier in self._earlier_rules):
                given = dict(rule.input.items(), started=_STARTED)
                watched = {name: self._watched(rule, item) for name, item in given.items()}
                # Snakemake has no public way to change a rule that it has read.
                rule._input = type(rule.input)(fromdict=watched)

    def _watched(self, rule: Any, item: Any) -> Callable[[Any], Any]:
        """An input function for a pattern, a list of files, or another input function."""

        def files_of(wildcards: Any) -> Any:
            values = dict(wildcards.items())
            with without_traceback():
                files = item(wildcards) if callable(item) else _filled(item, values)
                is_current = self.is_current(self._job(rule, values).outputs[0])
            return ancient(files) if is_current else files

        return files_of

    def mark_start(self) -> None:
        _STARTED.parent.mkdir(exist_ok=True)
        # With the same content as before, Snakemake would disregard the new date.
        _STARTED.write_text(str(time.time_ns()))

    @cached_property
    def _rules(self) -> list[Any]:
        ours = (rule for rule in self._snakemake.rules if _has_recipe(rule))
        return [rule for rule in ours if Path(rule.snakefile).resolve().is_relative_to(_RULES)]

    def files_on_disk(self) -> Iterator[tuple[str, Job]]:
        """Those that a rule makes, by their names in the run's folder. A lone record counts too."""
        patterns = [Path(pattern) for rule in self._rules for pattern in rule.output]
        inside = (
            path.relative_to(self.root) for path in patterns if path.is_relative_to(self.root)
        )
        found = list(self.root.glob("*"))
        for folder in {path.parts[0] for path in inside if path.parts[1:]}:
            found += (self.root / folder).rglob("*")
        for name in sorted({str(path).removesuffix(RECORD_SUFFIX) for path in found}):
            if job := self.job_of(name):
                yield Path(name).relative_to(self.root).as_posix(), job

    def _job(self, rule: Any, wildcards: dict[str, str]) -> Job:
        outputs = _filled(rule.output, wildcards)
        if not self._jobs.get(outputs[0]):
            recipe = rule.params.recipe(SimpleNamespace(**wildcards))
            self._jobs |= dict.fromkeys(outputs, Job(rule.name, outputs, digest_of(recipe)))
        job = self._jobs[outputs[0]]
        assert job is not None
        return job

    def job_of(self, path: Path | str) -> Job | None:
        """The job that makes a file, if the config asks for one."""
        name = str(path)
        if name not in self._jobs:
            self._jobs[name] = None
            for rule in self._rules:
                if rule.is_producer(name):
                    with suppress(InputError):
                        self._job(rule, rule.get_wildcards(name))
        return self._jobs[name]

    def is_forced(self, job: Job) -> bool:
        names = [job.rule, *(str(Path(output).absolute()) for output in job.outputs)]
        return bool(self.forced) and any(name in self.forced for name in names)

    def is_current(self, path: Path | str) -> bool:
        """Whether this run leaves a file alone: its job need not run, nor any job before it."""
        if not self._has_started:
            self._has_started = True
            self._before_first_job()
        return self._current_record(str(path)) is not None

    def _current_record(self, name: str) -> Record | None:
        if name not in self._current:
            self._current[name] = None
            job = self.job_of(name)
            if job and not self.is_forced(job):
                records = {output: _stored_record(output) for output in job.outputs}
                if all(record and self._follows(record, job) for record in records.values()):
                    self._current |= records
        return self._current[name]

    def _follows(self, record: Record, job: Job) -> bool:
        return record.get("recipe") == job.recipe and all(
            (self._current_record(str(self.root / name)) or {}).get("sha256") == checksum
            for name, checksum in record["inputs"].items()
        )


def _stored_record(name: str) -> Record | None:
    try:
        return read_record(Path(name)) if Path(name).exists() else None
    except ChecksumError:
        return None
