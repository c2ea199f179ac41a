"""Snakemake's option --config, which takes no key with a dot and refuses one with a traceback.

That happens before the Snakefile is read. So `imfg replicate` hands such keys over in another form,
and the default profile checks the option for those who call Snakemake themselves.
"""

import json
import re
import sys
from collections.abc import Iterator

from imfg.errors import InputError

DOTTED = "dotted"  # the config's key under which the keys with dots reach the Snakefile

_OPTIONS = ("--config", "-C")
_PLAIN_KEY = re.compile(r"[a-zA-Z_][\w-]*\w")  # as Snakemake demands it


def _entries(words: list[str]) -> Iterator[tuple[int, str]]:
    """Yields each word that belongs to the option, with its place."""
    is_inside = False
    for place, word in enumerate(words):
        if word.startswith("-"):
            is_inside = word in _OPTIONS
        elif is_inside:
            yield place, word


def _apart(words: list[str]) -> list[str]:
    """Returns the words with --config=ENTRY and -CENTRY as two each."""
    parts = []
    for word in words:
        joined = re.fullmatch(r"(--config)=(.*)|(-C)=?(.+)", word, re.DOTALL)
        parts += filter(None, joined.groups()) if joined else [word]
    return parts


def _check(entry: str) -> None:
    key, equals, value = entry.partition("=")
    if not equals:
        raise InputError(
            f"--config: {entry!r} is not of the form KEY=VALUE; put targets before --config, and "
            "a value with spaces in quotes"
        )
    if "." in key:
        *outer, last = re.split(r"\.(?=[a-zA-Z_])", key)  # the dot in cubic-0.1 is the name's own
        nested = f"{last}: {value}"
        for part in reversed(outer[1:]):
            nested = f"{part}: {{{nested}}}"
        other_form = f"write '{outer[0]}={{{nested}}}', or " if outer else ""
        raise InputError(
            f"--config {entry}: Snakemake takes no dot in a key; {other_form}use `imfg replicate`, "
            "which does"
        )
    if not _PLAIN_KEY.fullmatch(key.strip()):
        raise InputError(f"--config: unknown key {key!r}")


def with_dotted_keys_wrapped(words: list[str]) -> list[str]:
    """Returns Snakemake's arguments, with grid.cells=8 as dotted={"grid.cells": "8"}."""
    words = _apart(words)
    for place, entry in _entries(words):
        key, equals, value = entry.partition("=")
        if equals and "." in key:
            words[place] = f"{DOTTED}={json.dumps({key: value}, ensure_ascii=False)}"
        _check(words[place])
    return words


def exit_if_unreadable() -> None:
    """Ends Snakemake with one line if it could not read its own command's --config."""
    try:
        for _, entry in _entries(_apart(sys.argv[1:])):
            _check(entry)
    except InputError as error:
        sys.exit(f"error: {error}")
