"""The `imfg` command. A subcommand's module is imported only when it runs."""

import io
import logging
import os
import shlex
import sys
import warnings
from importlib import import_module

from imfg.cli.interruption import exiting_on_ctrl_c
from imfg.cli.parser import parse
from imfg.errors import ImfgError


def main(argv: list[str] | None = None) -> int:
    """Runs a command. With no `argv` this is the whole program, and Ctrl-C ends the process."""
    if argv is not None:
        return _run(argv)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a file's name need not be text
    with exiting_on_ctrl_c():
        return _run(sys.argv[1:])


def _run(argv: list[str]) -> int:
    arguments = parse(argv)
    arguments.command_line = shlex.join(["imfg", *argv])
    # Solvers ask for the threads that they can use; idle ones would spin against them.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    warnings.formatwarning = lambda message, *_, **__: f"warning: {message}\n"
    is_quiet = getattr(arguments, "quiet", False)
    logging.getLogger("imfg").setLevel(logging.ERROR if is_quiet else logging.WARNING)
    try:
        import_module(f"imfg.cli.{arguments.command}").run(arguments)
    except ImfgError as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except MemoryError:
        print("error: out of memory; use a smaller grid", file=sys.stderr)
        return 1
    return 0
