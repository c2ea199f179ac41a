"""The `imfg` command. A subcommand's module is imported only when it runs."""

import gc
import io
import logging
import os
import shlex
import sys
import warnings
from argparse import Namespace
from importlib import import_module
from types import ModuleType

from imfg.cli.interruption import exiting_on_ctrl_c
from imfg.cli.parser import parse
from imfg.errors import ImfgError


def main(argv: list[str] | None = None) -> int:
    """Runs a command. With no `argv` this is the whole program, and Ctrl-C ends the process."""
    if argv is not None:
        return _run(*_load(argv))
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name need not be text
    with exiting_on_ctrl_c():
        # Looking for garbage among the libraries' objects would take a third of a short run's time.
        gc.disable()
        command, arguments = _load(sys.argv[1:])
        gc.freeze()
        gc.enable()
        return _run(command, arguments)


def _load(argv: list[str]) -> tuple[ModuleType, Namespace]:
    """Returns the command's module, and its arguments."""
    arguments = parse(argv)
    arguments.command_line = shlex.join(["imfg", *argv])
    # Solvers ask for the threads that they can use; idle ones would spin against them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    return import_module(f"imfg.cli.{arguments.command}"), arguments


def _run(command: ModuleType, arguments: Namespace) -> int:
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    is_quiet = getattr(arguments, "quiet", False)
    logging.getLogger("imfg").setLevel(logging.ERROR if is_quiet else logging.WARNING)
    try:
        command.run(arguments)
    except ImfgError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("error: out of memory; use a smaller grid", file=sys.stderr)
        return 1
    return 0
