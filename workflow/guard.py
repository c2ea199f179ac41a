"""Refusing to build on damaged files, also when Snakemake would find nothing to do."""

import json
import os
import shlex
import sys
from collections.abc import Collection
from pathlib import Path
from typing import Any

from imfg.errors import ChecksumError
from imfg.io.audit import CONFIG, MANIFEST, dependents, rebuilding_advice
from imfg.io.checksums import check, provenance, write_checked
from workflow.freshness import is_current
from workflow.plan import Plan


def _manifest(plan: Plan) -> dict[str, Any]:
    return {
        output: {"recipe": job.digest, "inputs": job.inputs}
        for job in plan.jobs.values()
        for output in job.outputs
    }


def _this_command_forcing(files: list[str]) -> str:
    runner = ["uv", "run"] if "UV" in os.environ else []
    words = shlex.split(os.environ.get("IMFG_COMMAND", "")) or ["snakemake", *sys.argv[1:]]
    end = words.index("--") if "--" in words else len(words)
    return shlex.join([*runner, *words[:end], "--forcerun", *files, *words[end:]])


def refuse_damage(plan: Plan, forced: Collection[str]) -> None:
    """`forced` holds the rules and files that are about to be run again anyway."""
    faults, forced_paths = {}, {Path(name).absolute() for name in forced}
    for job in plan.jobs.values():
        paths = {output: plan.root / output for output in job.outputs}
        if job.stage in forced or forced_paths & {path.absolute() for path in paths.values()}:
            continue
        for output, path in paths.items():
            try:
                if path.exists():
                    check(path)
            except ChecksumError as error:
                faults[output] = str(error)
    if faults:
        affected = [n for n in dependents(_manifest(plan), faults) if (plan.root / n).exists()]
        command = _this_command_forcing([*sorted(forced), *(str(plan.root / n) for n in faults)])
        raise ChecksumError(rebuilding_advice(faults.values(), affected, command))


def refuse_stale(plan: Plan, stages: Collection[str]) -> None:
    for job in plan.jobs.values():
        if job.stage in stages and not is_current(plan.root, job):
            raise ChecksumError(
                f"{plan.root / job.outputs[0]}: is missing, or comes from other settings or code; "
                "run the pipeline before asking for its report"
            )


def record_plan(plan: Plan) -> None:
    """The effective config and the planned files, which `imfg verify` holds a run to."""
    for name, content in ((CONFIG, plan.config), (MANIFEST, _manifest(plan))):
        text = json.dumps(content, indent=1).encode()
        if not _holds(plan.root / name, text):
            write_checked(plan.root / name, lambda path: path.write_bytes(text), provenance())  # noqa: B023


def _holds(path: Path, text: bytes) -> bool:
    try:
        check(path)
    except ChecksumError:
        return False
    return path.read_bytes() == text
