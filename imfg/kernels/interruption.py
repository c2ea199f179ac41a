"""Ctrl-C stops the compiler between two of its passes.

LLVM calls back into Python, and a KeyboardInterrupt that is raised there is printed and lost.
"""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from numba.core import event


class Listener(event.Listener):
    """A listener acts whenever one of the compiler's events starts."""

    def __init__(self, action: Callable[[], None]) -> None:
        self._action = action

    def on_start(self, _: Any) -> None:
        self._action()

    def on_end(self, _: Any) -> None:
        pass


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def interruptible() -> Iterator[None]:
    """Ctrl-C is held back until the compiler begins its next pass, or is done."""
    handler = signal.getsignal(signal.SIGINT)
    if not _is_main_thread() or not callable(handler):
        yield
        return
    held: list[tuple[Any, ...]] = []

    def deliver() -> None:
        if held and _is_main_thread():
            handler(*held.pop())

    signal.signal(signal.SIGINT, lambda *received: held.append(received))
    try:
        with event.install_listener("numba:run_pass", Listener(deliver)):
            yield
    finally:
        signal.signal(signal.SIGINT, handler)
        deliver()
