"""This clock gives the times that results report. It stands still while kernels are compiled."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager


class _Clock:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open_pauses = 0
        self._paused_at = 0.0
        self._seconds_paused = 0.0

    def seconds(self) -> float:
        return time.perf_counter() - self._seconds_paused

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Pauses may be nested, and may overlap between threads."""
        with self._lock:
            if self._open_pauses == 0:
                self._paused_at = time.perf_counter()
            self._open_pauses += 1
        try:
            yield
        finally:
            with self._lock:
                self._open_pauses -= 1
                if self._open_pauses == 0:
                    self._seconds_paused += time.perf_counter() - self._paused_at


CLOCK = _Clock()
