"""Errors whose message is all that a user needs; the command line prints them with no traceback."""

import difflib
import sys
from collections.abc import Collection, Iterator
from contextlib import contextmanager


class ImfgError(Exception):
    """The base of every error that imfg raises on purpose."""


class InputError(ImfgError, ValueError):
    """A file, dataset or setting that cannot be used."""


class ChecksumError(ImfgError):
    """A stored file is not the one that was written."""


class SolverError(ImfgError):
    """A solver diverged, or ended without a usable answer."""


@contextmanager
def naming(path: object) -> Iterator[None]:
    """Puts a file's name before an error about its content."""
    try:
        yield
    except (InputError, SolverError) as error:
        raise type(error)(f"{path}: {error}") from None


@contextmanager
def without_traceback() -> Iterator[None]:
    """Ends the program with the message of any of these errors."""
    try:
        yield
    except ImfgError as error:
        sys.exit(f"error: {error}")


def suggestion(word: str, choices: Collection[str]) -> str:
    """Returns the end of a message about an unknown word: the nearest choice, or all of them."""
    nearest = difflib.get_close_matches(word, list(choices), n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(choices)}"
