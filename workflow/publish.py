"""Copying a run's figures and tables to the folder that is committed."""

import shutil
from pathlib import Path

from imfg.io.checksums import check, replacing

REFERENCE = Path("results", "reference")


def publish(root: Path, files: list[str]) -> None:
    for path in map(Path, files):
        check(path)
        with replacing(REFERENCE / path.relative_to(root)) as partial:
            shutil.copyfile(path, partial)
