"""A long inversion saves its state now and then, so that an interrupted one can go on."""

import hashlib
import io
import json
import os
import sys
import zipfile
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from imfg import __version__
from imfg.grid import Array
from imfg.inverse.problem import InverseProblem, Run
from imfg.support.atomic import replacing, settle
from imfg.support.clock import CLOCK
from imfg.support.settings import Settings

State = dict[str, Array]


class Checkpoint:
    def __init__(self, problem: InverseProblem, settings: Settings, run: Run) -> None:
        self._path = run.checkpoint
        self._interval = run.checkpoint_seconds
        self._key = _fingerprint(problem, settings, run) if self._path else ""
        self._began = self._saved = CLOCK.seconds()
        self.earlier_seconds = 0.0

    def load(self) -> State | None:
        """The state is None if there is no checkpoint of this very inversion."""
        if self._path is None:
            return None
        settle(self._path)
        if _is_foreign(self._path):
            notice = "is no checkpoint, so it is left alone and this inversion saves none"
            print(f"{self._path}: {notice}", file=sys.stderr)
            return None
        if not self._path.exists():
            return None
        state = _read(self._path)
        if str(state.pop("key", "")) != self._key:
            notice = "is damaged or from another inversion, so this one starts from the beginning"
            print(f"{self._path}: {notice}", file=sys.stderr)
            return None
        self.earlier_seconds = float(state.pop("seconds"))
        return state

    @property
    def is_due(self) -> bool:
        return self._path is not None and CLOCK.seconds() - self._saved >= self._interval

    def save(self, state: dict[str, Any]) -> None:
        assert self._path is not None
        seconds = self.earlier_seconds + CLOCK.seconds() - self._began
        if not _is_foreign(self._path):
            with replacing(self._path) as partial, partial.open("wb") as file:
                np.savez(file, key=self._key, seconds=seconds, **state)
        self._saved = CLOCK.seconds()


def remove_checkpoint(path: Path) -> None:
    """Any other file of that name stays."""
    settle(path)
    if not _is_foreign(path):
        path.unlink(missing_ok=True)


def _is_foreign(path: Path) -> bool:
    """A foreign file is no checkpoint at all. A damaged checkpoint still begins like one."""
    try:
        with path.open("rb") as file:
            head = file.read(1024)  # this holds the archive's first two names
    except OSError:
        return os.path.lexists(path)
    return not (head.startswith(b"PK") and b"key.npy" in head and b"seconds.npy" in head)


def _read(path: Path) -> State:
    """A damaged checkpoint reads as empty."""
    try:
        content = path.read_bytes()  # once, since another inversion may replace it
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if archive.testzip() is not None:
                return {}
        with np.load(io.BytesIO(content)) as arrays:
            return dict(arrays)
    except (OSError, ValueError, EOFError, NotImplementedError, zipfile.BadZipFile):
        return {}


def _fingerprint(problem: InverseProblem, settings: Settings, run: Run) -> str:
    """The fingerprint changes with anything that the saved state depends on."""

    def describe(value: Any) -> str:
        if hasattr(value, "shape"):
            return hashlib.sha256(np.asarray(value).tobytes()).hexdigest()
        return repr(value)

    games = [[getattr(game, one.name) for one in fields(game)] for game in problem.games]
    neutral = {one.name: one.neutral(problem.grid) for one in problem.unknowns}
    watched = run.snapshots, run.score and run.score(neutral)
    everything = __version__, list(neutral), settings, games, problem.observed, watched
    return hashlib.sha256(json.dumps(everything, default=describe).encode()).hexdigest()
