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

from imfg.errors import ChecksumError, InputError, without_traceback
from imfg.io.audit import why_stale
from imfg.io.checksums import RECORD_SUFFIX, Record, digest_of, read_record
from workflow.provenance.snakemake_state import Rule, SnakemakeState, replace_inputs, wildcards_for
from workflow.provenance.sources import BASE

# It is written at each start, so it is newer than every output.
_STARTED = Path(".snakemake", "imfg-started")
_RULES = (BASE / "workflow" / "rules").resolve()


class PlannedJob(NamedTuple):
    rule: str
    outputs: list[str]
    recipe: str  # its digest, with today's config and code


def _filled(patterns: Any, wildcards: dict[str, str]) -> Any:
    if isinstance(patterns, list):
        return [_filled(pattern, wildcards) for pattern in patterns]
    return apply_wildcards(str(patterns), wildcards)


def _has_recipe(rule: Rule) -> bool:
    return bool(rule.output) and "recipe" in dict(rule.params.items())


def _stored_record(name: str) -> Record | None:
    try:
        return read_record(Path(name)) if Path(name).exists() else None
    except ChecksumError:
        return None


class Freshness:
    """The files of one run: which job makes each, and whether it is up to date."""

    def __init__(
        self, root: Path, snakemake: SnakemakeState, before_first_job: Callable[[], None]
    ) -> None:
        self.root = root
        self.forced: Collection[str] = ()  # rules, and files by their absolute paths
        self._snakemake = snakemake
        self._before_first_job = before_first_job
        self._earlier_rules = snakemake.rules  # of a workflow that has this one as a module
        self._has_started = False
        self._jobs: dict[str, PlannedJob | None] = {}
        self._current: dict[str, Record | None] = {}

    def watch_rules(self) -> None:
        """Gives each rule with a recipe one more input, which is newer than all its outputs.

        A job that is up to date gets its inputs marked `ancient`, so Snakemake ignores their dates.
        """
        for rule in self._snakemake.rules:
            if _has_recipe(rule) and not any(rule is earlier for earlier in self._earlier_rules):
                given = dict(rule.input.items(), started=_STARTED)
                watched = {name: self._watched(rule, item) for name, item in given.items()}
                replace_inputs(rule, watched)

    def _watched(self, rule: Rule, item: Any) -> Callable[[Any], Any]:
        """Returns an input function for a pattern, a list of files, or another input function."""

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
    def _rules(self) -> list[Rule]:
        with_recipes = filter(_has_recipe, self._snakemake.rules)
        return [r for r in with_recipes if Path(r.snakefile).resolve().is_relative_to(_RULES)]

    def _output_folders(self) -> set[Path]:
        """Returns the folders in the run's own that hold outputs, and so not those of the logs."""
        folders = set()
        for rule in self._rules:
            for pattern in map(Path, rule.output):
                if self.root in pattern.parent.parents:
                    folders.add(self.root / pattern.relative_to(self.root).parts[0])
        return folders

    def files_on_disk(self) -> Iterator[tuple[str, PlannedJob]]:
        """Yields those that a rule makes, by their names in the run. A lone record counts too."""
        found = list(self.root.glob("*"))
        for folder in self._output_folders():
            found += folder.rglob("*")
        for name in sorted({str(path).removesuffix(RECORD_SUFFIX) for path in found}):
            if job := self.job_of(name):
                yield Path(name).relative_to(self.root).as_posix(), job

    def _job(self, rule: Rule, wildcards: dict[str, str]) -> PlannedJob:
        outputs = _filled(rule.output, wildcards)
        job = self._jobs.get(outputs[0])
        if job is None:
            recipe = rule.params.recipe(SimpleNamespace(**wildcards))
            job = PlannedJob(rule.name, outputs, digest_of(recipe))
            self._jobs |= dict.fromkeys(outputs, job)
        return job

    def job_of(self, path: Path | str) -> PlannedJob | None:
        """Returns the job that makes a file, if the config asks for one."""
        name = str(path)
        if name not in self._jobs:
            self._jobs[name] = None
            for rule in self._rules:
                wildcards = wildcards_for(rule, name)
                if wildcards is not None:
                    with suppress(InputError):
                        self._job(rule, wildcards)
        return self._jobs[name]

    def is_forced(self, job: PlannedJob) -> bool:
        if not self.forced:
            return False
        names = [job.rule, *(str(Path(output).absolute()) for output in job.outputs)]
        return any(name in self.forced for name in names)

    def is_current(self, path: Path | str) -> bool:
        """Says whether this run leaves a file alone: its job need not run, nor any before it."""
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
                if all(record and self._is_fresh(record, job) for record in records.values()):
                    self._current |= records
        return self._current[name]

    def _is_fresh(self, record: Record, job: PlannedJob) -> bool:
        """A recipe holds the checksums of the code and of the user's files, so it covers those."""
        inputs = {}
        for name in record.get("inputs", {}):
            current = self._current_record(str(self.root / name))
            inputs[name] = current["sha256"] if current else None
        return why_stale(record, job.recipe, inputs=inputs) is None
