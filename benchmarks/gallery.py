"""Draws the pictures of docs/games.md, by running that page."""

import contextlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from PIL import Image

from benchmarks.timing import Line
from tests.helpers.manual import blocks

FOLDER = Path(__file__).parents[1] / "docs" / "images" / "gallery"


def measure() -> Iterator[Line]:
    names: dict[str, Any] = {}
    with contextlib.chdir(FOLDER):
        for _, text in blocks("docs/games.md"):
            exec(text, names)
    for path in sorted(FOLDER.glob("*.png")):
        Image.open(path).convert("RGB").quantize(256).save(path, optimize=True)
        yield path.name, f"{path.stat().st_size / 1e3:.0f} kB"
