"""Ending the program promptly on Ctrl-C, whatever it is doing."""

import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

_SECONDS_TO_CLEAN_UP = 2


@contextmanager
def exiting_on_ctrl_c() -> Iterator[None]:
    """KeyboardInterrupt alone is not enough.

    It waits for a long call into a library, is lost in a destructor, becomes another error in an
    import, and leaves other threads running. So a thread hears the signal too, and sets a deadline.
    """
    pressed = threading.Event()
    heard, told = socket.socketpair()
    told.setblocking(False)
    signal.set_wakeup_fd(told.detach())

    def watch() -> None:
        while heard.recv(1)[0] != signal.SIGINT:
            pass
        pressed.set()
        time.sleep(_SECONDS_TO_CLEAN_UP)
        _exit()

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    except KeyboardInterrupt:
        _exit()
    finally:
        if pressed.is_set():
            _exit()


def lift_deadline() -> None:
    """Lets the clean-up after Ctrl-C take as long as it needs."""
    signal.set_wakeup_fd(-1)


def _exit() -> NoReturn:
    """Ends the process without waiting for other threads, which may be compiling."""
    with suppress(OSError):
        sys.stdout.flush()
    with suppress(OSError):
        print("interrupted", file=sys.stderr, flush=True)
    os._exit(128 + signal.SIGINT)
