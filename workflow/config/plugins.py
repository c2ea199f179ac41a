"""A user's own functions. The name `mine.disc` is the function `disc` of plugins/mine.py."""

import inspect
import re
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from imfg.errors import ImfgError, InputError, suggestion
from workflow.provenance.sources import PLUGINS


def is_plugin(name: str) -> bool:
    return "." in name


@contextmanager
def blaming(name: str, kind: type[ImfgError] = InputError) -> Iterator[None]:
    """Turns whatever a plugin raises into a message with its name and its line."""
    try:
        yield
    except (Exception, SystemExit) as error:
        folder = PLUGINS.absolute()
        place = ""
        for frame in traceback.extract_tb(error.__traceback__):
            file = Path(frame.filename)
            if file.is_relative_to(folder):
                place = f" in {PLUGINS / file.relative_to(folder)}, line {frame.lineno}"
        raise kind(f"plugin {name} raised {type(error).__name__}{place}: {error}") from None


@cache
def _load(path: Path) -> ModuleType:
    # Python would trust cached bytecode after an edit that keeps the file's size and date.
    sys.dont_write_bytecode = True
    # A plugin may import its siblings by plain, relative or full name.
    sys.path.insert(0, str(path.parent))
    sys.modules[PLUGINS.name] = package = ModuleType(PLUGINS.name)
    package.__path__ = [str(path.parent)]
    spec = spec_from_file_location(f"{PLUGINS.name}.{path.stem}", path)
    assert spec is not None and spec.loader is not None
    sys.modules[spec.name] = module = module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _is_own(value: object, module: ModuleType) -> bool:
    """Says whether a value is a function that the module defines, with or without decorators."""
    inner = inspect.unwrap(value) if callable(value) else None
    return inspect.isfunction(inner) and inner.__globals__ is vars(module)


def find(name: str) -> Callable[..., Any]:
    """Finds only a function that the file itself defines, so a config reaches no other code."""
    if not re.fullmatch(r"\w+\.\w+", name):
        raise InputError(f"{name!r} is not of the form FILE.FUNCTION, for {PLUGINS}/FILE.py")
    stem, wanted = name.split(".")
    path = PLUGINS / f"{stem}.py"
    if not path.is_file():
        raise InputError(f"plugin {name}: there is no {path} in {Path.cwd()}")
    with blaming(name):
        module = _load(path.absolute())
    functions = {key: value for key, value in vars(module).items() if _is_own(value, module)}
    if wanted not in functions:
        hint = f"; {suggestion(wanted, functions)}" if functions else ""
        raise InputError(f"plugin {name}: {path} defines no function {wanted!r}{hint}")
    return functions[wanted]


def check_call(name: str, function: Callable[..., Any], /, *arguments: Any, **named: Any) -> None:
    try:
        inspect.signature(function).bind(*arguments, **named)
    except TypeError as error:
        raise InputError(f"{name}: {error}") from None
