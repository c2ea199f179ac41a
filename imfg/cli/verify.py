"""`imfg verify`."""

import shlex
from argparse import Namespace
from collections import defaultdict
from pathlib import Path

from imfg import __version__
from imfg.cli.replicate import PACKAGE, pipeline_folder
from imfg.errors import ChecksumError
from imfg.io.audit import (
    CONFIG,
    MANIFEST,
    Audit,
    dependents,
    name_in,
    rebuilding_advice,
    recorded_command,
    run_folder,
)


def _code_file(name: str) -> Path:
    return (PACKAGE.parent if name.startswith("imfg/") else pipeline_folder()) / name


def _advice_for_file(audit: Audit, path: Path) -> str:
    command = recorded_command(path)
    return rebuilding_advice([audit.faults[path]], [], command) if command else audit.faults[path]


def _advice_for_run(audit: Audit, root: Path, paths: list[Path]) -> str:
    faults = [audit.faults[path] for path in paths]
    manifest = audit.manifest(root)
    if not manifest or not audit.file(root / CONFIG):
        advice = f"Run the pipeline again, which rewrites {CONFIG} and {MANIFEST}."
        return "\n".join([*faults, advice])
    names = [name_in(root, path) for path in paths if name_in(root, path) in manifest]
    if not names:
        return "\n".join([*faults, "The run's config asks for no such file; delete it."])
    affected = [name for name in dependents(manifest, names) if (root / name).exists()]
    forced = [str(root / name) for name in names]
    targets = [str(root / name) for name in affected] or forced
    options = ["--configfile", str(root / CONFIG), "--config", f"output={root}"]
    command = shlex.join(["imfg", "replicate", *targets, *options, "--forcerun", *forced])
    return rebuilding_advice(faults, affected, command)


def run(arguments: Namespace) -> None:
    audit = Audit(_code_file)
    audit.path(arguments.path)
    messages = []
    by_run: dict[Path, list[Path]] = defaultdict(list)
    for path in audit.faults:
        if root := run_folder(path.parent):
            by_run[root].append(path)
        else:
            messages.append(_advice_for_file(audit, path))
    messages += [_advice_for_run(audit, root, paths) for root, paths in by_run.items()]
    if messages:
        raise ChecksumError("\n".join(messages))
    print(f"{arguments.path}: {len(audit.records)} file(s) checked, no faults")
    for version in sorted(audit.other_versions):
        print(
            f"The files made by imfg {version} are intact. This is imfg {__version__}, so the "
            "pipeline would make them again."
        )
