"""Refusing to build on damaged files, also when Snakemake would find nothing to do."""

import atexit
import json
import os
import shlex
import sys
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from imfg.errors import ChecksumError, ImfgError
from imfg.io.audit import CONFIG, MANIFEST, Manifest, dependents, rebuilding_advice
from imfg.io.checksums import check, provenance, read_record, write_checked
from workflow.config.overlays import Config
from workflow.provenance.freshness import Freshness
from workflow.provenance.snakemake_state import SnakemakeState

_OPTIONS_THAT_BUILD_NOTHING = {"--unlock", "--delete-all-output", "--cleanup-metadata"}


def guard_run(
    snakemake: SnakemakeState, files: Freshness, config: Config, reported: Iterable[Path]
) -> None:
    """Runs when Snakemake first asks for a job's inputs, since only then is --forcerun known."""
    if not snakemake.is_main_process:  # a job on a cluster must leave the run's files alone
        return
    options = {word.partition("=")[0] for word in sys.argv}
    forced = snakemake.forced
    files.forced = {*forced, *(str(Path(name).absolute()) for name in forced)}
    files.mark_start()
    if not snakemake.forces_all and not options & _OPTIONS_THAT_BUILD_NOTHING:
        _refuse_damage(files, forced)
    if "--report" in options:
        _refuse_stale(files, reported)
    if snakemake.runs_jobs:
        _store(files.root / CONFIG, config)
        _store(files.root / MANIFEST, _manifest(files))
        atexit.register(_list_new_files, files)


def _manifest(files: Freshness) -> Manifest:
    """Returns what `imfg verify` holds a run to: each file's recipe under today's config."""

    def inputs_of(name: str) -> list[str]:
        try:
            return list(read_record(files.root / name)["inputs"])
        except ChecksumError:
            return []

    return {
        name: {"recipe": job.recipe, "inputs": inputs_of(name)}
        for name, job in files.files_on_disk()
    }


def _list_new_files(files: Freshness) -> None:
    try:
        _store(files.root / MANIFEST, _manifest(files))
    except ImfgError as error:
        print(f"error: {error}", file=sys.stderr)


def _this_command_forcing(files: list[str]) -> str:
    runner = ["uv", "run"] if "UV" in os.environ else []
    words = shlex.split(os.environ.get("IMFG_COMMAND", "")) or ["snakemake", *sys.argv[1:]]
    end = words.index("--") if "--" in words else len(words)
    return shlex.join([*runner, *words[:end], "--forcerun", *files, *words[end:]])


def _refuse_damage(files: Freshness, forced: list[str]) -> None:
    root = files.root
    faults = {}
    for name, job in files.files_on_disk():
        try:
            if (root / name).exists() and not files.is_forced(job):
                check(root / name)
        except ChecksumError as error:
            faults[name] = str(error)
    if faults:
        affected = [name for name in dependents(_manifest(files), faults) if (root / name).exists()]
        command = _this_command_forcing([*forced, *(str(root / name) for name in faults)])
        raise ChecksumError(rebuilding_advice(faults.values(), affected, command))


def _refuse_stale(files: Freshness, paths: Iterable[Path]) -> None:
    for path in paths:
        if not files.is_current(path):
            raise ChecksumError(
                f"{path}: is missing, or comes from other settings or code; "
                "run the pipeline before asking for its report"
            )


def _store(path: Path, content: Any) -> None:
    text = json.dumps(content, indent=1).encode()
    if not _holds(path, text):
        write_checked(path, lambda partial: partial.write_bytes(text), provenance())


def _holds(path: Path, text: bytes) -> bool:
    try:
        check(path)
    except ChecksumError:
        return False
    return path.read_bytes() == text
