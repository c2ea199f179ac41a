"""Errors whose message is all that a user needs; the command line prints them with no traceback."""

from collections.abc import Iterator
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
