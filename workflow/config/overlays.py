"""Laying one part of a config over another, and following a key with dots into one."""

from collections.abc import Callable
from typing import Any

from imfg.errors import InputError
from workflow.config.plugins import is_plugin

Config = dict[str, Any]


def is_users_field(entry: Config) -> bool:
    """Says whether a field comes from a file or from a plugin."""
    return "file" in entry or is_plugin(str(entry.get("shape", "")))


def is_not_built_in(entry: Config) -> bool:
    return "formula" in entry or is_users_field(entry)


def _is_whole_field(entry: Config) -> bool:
    return "shape" in entry or is_not_built_in(entry)


def merged(
    base: Config, overlay: Config, replaces: Callable[[Config], bool] = _is_whole_field
) -> Config:
    """Returns `base` with the overlay's entries, at every depth.

    A part of the overlay that `replaces` picks takes the place of the base's as a whole.
    """
    result = base | overlay
    for key, value in overlay.items():
        if isinstance(value, dict) and isinstance(base.get(key), dict) and not replaces(value):
            result[key] = merged(base[key], value, replaces)
    return result


def _first_step(item: Any, key: str) -> tuple[str, str]:
    """Splits a key at its first dot, but not inside a name that is there, such as cubic-0.1."""
    names = item if isinstance(item, dict) else ()
    known = [name for name in map(str, names) if f"{key}.".startswith(f"{name}.")]
    first = max(known, key=len, default=key.partition(".")[0])
    return first, key[len(first) + 1 :]


def with_value(config: Config, key: str, value: Any) -> Config:
    """Returns a copy with this value at a key such as game.pairs.0.initial.centre."""

    def changed(item: Any, path: str) -> Any:
        if not path:
            return value
        first, rest = _first_step(item, path)
        if isinstance(item, dict):
            return item | {first: changed(item.get(first, {}), rest)}
        if isinstance(item, list) and first in map(str, range(len(item))):
            items = list(item)
            items[int(first)] = changed(item[int(first)], rest)
            return items
        raise InputError(f"{key}: {item!r} has no entry {first!r}")

    return dict(changed(config, key))


def value_at(item: Any, key: str) -> Any:
    while key:
        first, key = _first_step(item, key)
        item = item[int(first) if isinstance(item, list) else first]
    return item
