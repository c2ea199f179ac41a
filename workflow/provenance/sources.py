"""Which source files a job runs, found from their imports, and their checksums."""

import ast
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from pathlib import Path

import imfg
from imfg.io.checksums import sha256

BASE = Path(__file__).parents[2]
PLUGINS = Path("plugins")  # in the folder that the user runs in
_HOMES = {"imfg": Path(imfg.__file__).parents[1], "workflow": BASE}


def _existing(path: Path) -> Path | None:
    """Returns the file of the module or the package at this path, if there is one."""
    for file in (path.with_suffix(".py"), path / "__init__.py"):
        if file.is_file():
            return file
    return None


@cache
def _own_files(module: str) -> list[Path]:
    parts = module.split(".")
    path = _existing(_HOMES[parts[0]].joinpath(*parts)) if parts[0] in _HOMES else None
    return [path] if path else []


def _plugin_files(module: str) -> list[Path]:
    """Returns its file and those of the packages above it, which an import runs too."""
    parts = module.removeprefix(f"{PLUGINS}.").split(".")
    paths = (PLUGINS.joinpath(*parts[: depth + 1]) for depth in range(len(parts)))
    return [file for path in paths if (file := _existing(path))]


def _imported(statements: list[ast.stmt], path: Path) -> Iterator[str]:
    for node in statements:
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            package = path.parts[: -node.level] if node.level else ()
            module = ".".join([*package, *filter(None, [node.module])])
            yield module
            yield from (f"{module}.{alias.name}" for alias in node.names)
        elif not (isinstance(node, ast.If) and ast.unparse(node.test) == "TYPE_CHECKING"):
            for block in ("body", "orelse", "handlers", "finalbody", "cases"):
                yield from _imported(getattr(node, block, []), path)


@cache
def _imports(path: Path) -> frozenset[str]:
    try:
        return frozenset(_imported(ast.parse(path.read_bytes()).body, path))
    except SyntaxError:
        # Such a file imports nothing. Whatever runs it reports the fault.
        return frozenset()


def _reached(modules: Iterable[str], files_of: Callable[[str], list[Path]]) -> list[Path]:
    """Returns the files of these modules, and of all that they import in turn."""
    found: set[Path] = set()
    while waiting := {path for module in modules for path in files_of(module)} - found:
        found |= waiting
        modules = {module for path in waiting for module in _imports(path)}
    return sorted(found)


@cache
def _checksum(path: Path) -> str:
    return sha256(path)


@cache
def code_checksums(*modules: str) -> dict[str, str]:
    """Covers these modules, all of ours that they import, and any YAML file named like one."""
    checksums = {}
    for source in _reached(modules, _own_files):
        home = BASE if source.is_relative_to(BASE / "workflow") else _HOMES["imfg"]
        for path in filter(Path.exists, (source, source.with_suffix(".yaml"))):
            checksums[path.relative_to(home).as_posix()] = _checksum(path)
    return checksums


@cache
def user_checksums(paths: tuple[str, ...], plugins: tuple[str, ...]) -> dict[str, str]:
    """Covers a user's files, these plugins' files, and all in plugins/ that those import."""
    modules = [name.partition(".")[0] for name in plugins]
    names = [*paths, *(path.as_posix() for path in _reached(modules, _plugin_files))]
    return {name: _checksum(Path(name)) for name in names}
