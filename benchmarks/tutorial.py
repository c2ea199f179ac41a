"""Draws the tutorial's pictures, by running its code."""

import contextlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Line
from tests.helpers.manual import follow

IMAGES = Path(__file__).parents[1] / "docs" / "images"


def measure() -> Iterator[Line]:
    if not (data := os.environ.get("IMFG_TEST_DATA")):
        yield "Not drawn", "IMFG_TEST_DATA is not set"
        return
    tracks = Path(data, "bottleneck_traj.txt.gz").resolve()
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copy(tracks, "traj.txt")
        yield "What if", follow("docs/tutorial.md")["after"].attrs["report"]
        for name in ("bottleneck.png", "what-if.png"):
            shutil.copy(name, IMAGES)
