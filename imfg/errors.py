"""Errors whose message is all that a user needs; the command line prints them with no traceback."""


class ImfgError(Exception):
    """The base of every error that imfg raises on purpose."""


class InputError(ImfgError, ValueError):
    """A file, dataset or setting that cannot be used."""


class ChecksumError(ImfgError):
    """A stored file is not the one that was written."""


class SolverError(ImfgError):
    """A solver diverged, or ended without a usable answer."""
