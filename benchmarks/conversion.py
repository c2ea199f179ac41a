"""`imfg convert` on trajectory files of one to ten million rows."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.timing import Line, run_measured

_FRAMES, _PEOPLE_AT_ONCE = 1000, 500


def _write(path: Path, rows: int) -> None:
    """As PeTrack does. People cross a hall at random moments."""
    generator, frame = np.random.default_rng(0), np.arange(_FRAMES)
    path.write_text("# framerate: 25 fps\n# id frame x/m y/m z/m\n")
    for first in range(0, rows // _FRAMES, _PEOPLE_AT_ONCE):
        late, speed, lane = generator.random((3, _PEOPLE_AT_ONCE, 1))
        columns = np.broadcast_arrays(
            np.arange(first, first + _PEOPLE_AT_ONCE)[:, None],
            frame + (500 * late).astype(int),
            (0.8 + speed) * frame / 25,
            30 * lane + np.sin(frame / 40),
            1.75,
        )
        table = pd.DataFrame({place: column.ravel() for place, column in enumerate(columns)})
        table.round(4).to_csv(path, sep="\t", mode="a", header=False, index=False)


def measure() -> Iterator[Line]:
    command = [sys.executable, "-m", "imfg", "convert", "walk.txt", "-o", "walk.nc"]
    for millions in (1, 2, 5, 10):
        with tempfile.TemporaryDirectory() as folder:
            _write(Path(folder, "walk.txt"), millions * 10**6)
            time, peak = run_measured(command, folder)
        figures = f"{time:.1f} s, {time / millions:.2f} s a million; {peak / 1e9:.2f} GB"
        yield f"{millions} million rows", figures
