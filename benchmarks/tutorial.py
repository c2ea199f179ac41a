"""The pictures of the manual's what-if are drawn by running its page."""

import contextlib
import gzip
import os
import shutil
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.timing import Line
from tests.helpers.manual import follow

DOCS = Path(__file__).resolve().parents[1] / "docs"
PICTURES = ("bottleneck.png", "what-if.png")


def measure() -> Iterator[Line]:
    if not (data := os.environ.get("IMFG_TEST_DATA")):
        yield "Not drawn", "IMFG_TEST_DATA is not set"
        return
    tracks = gzip.decompress(Path(data, "bottleneck_traj.txt.gz").read_bytes())
    (page,) = (one for one in DOCS.glob("*.md") if f'"{PICTURES[1]}"' in one.read_text("utf-8"))
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        Path("traj.txt").write_bytes(tracks)
        yield "What if", follow(page)["after"].attrs["report"]
        for name in PICTURES:
            shutil.copy(name, DOCS / "images")
