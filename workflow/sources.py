"""Which source files a stage runs, found from its imports, and their checksums."""

import ast
from collections.abc import Iterator
from functools import cache
from pathlib import Path

import imfg
from imfg.io.checksums import sha256

BASE = Path(__file__).parents[1]
_HOMES = {"imfg": Path(imfg.__file__).parents[1], "workflow": BASE}


def _file(module: str) -> Path | None:
    parts = module.split(".")
    if parts[0] not in _HOMES:
        return None
    path = _HOMES[parts[0]].joinpath(*parts)
    return next((p for p in (path.with_suffix(".py"), path / "__init__.py") if p.is_file()), None)


def _imported(statements: list[ast.stmt]) -> Iterator[str]:
    for node in statements:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield str(node.module)
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            for block in ("body", "orelse", "handlers", "finalbody"):
                yield from _imported(getattr(node, block, []))


@cache
def _imports(module: str) -> frozenset[str]:
    path = _file(module)
    return frozenset(_imported(ast.parse(path.read_bytes()).body) if path else ())


@cache
def code_checksums(*modules: str) -> dict[str, str]:
    """Of these modules, all of ours that they import, and any YAML file named like one."""
    found, waiting = set(), set(modules)
    while waiting:
        found |= waiting
        waiting = {name for module in waiting for name in _imports(module)} - found
    checksums = {}
    for module in sorted(found):
        if source := _file(module):
            for path in filter(Path.exists, (source, source.with_suffix(".yaml"))):
                name = path.relative_to(_HOMES[module.split(".")[0]]).as_posix()
                checksums[name] = sha256(path)
    return checksums
