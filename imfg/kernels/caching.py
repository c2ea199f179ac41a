"""Machine code is kept on disk, and is loaded only if it is neither stale nor damaged.

numba's own cache looks only at a function's own file, so it would keep a stale callee from another.
It also loads whatever it finds, and damaged machine code crashes or computes nonsense. So each
compiled function gets a folder that is named after all that it was made from, and that holds a
checksum. A folder appears whole or not at all, so processes that compile at once need no lock.
"""

import ast
import hashlib
import os
import shutil
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite.binding
import numba

_config: Any = numba.config
_KERNELS = Path(__file__).parent
_CHECKSUM = "checksum"


def cpu_features() -> str:
    """These are the instruction sets that numba compiles for."""
    if _config.CPU_FEATURES is not None:
        return str(_config.CPU_FEATURES)
    return str(llvmlite.binding.get_host_cpu_features().flatten())


@cache
def cache_root() -> Path | None:
    """It is None, after a warning, if nothing can be written there."""
    home = _config.CACHE_DIR or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    root = Path(home) / "imfg"
    try:
        root.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=root).close()
    except OSError as error:
        warnings.warn(
            f"cannot keep compiled code in {root} ({error.strerror}), so every run compiles "
            "anew; set NUMBA_CACHE_DIR to a writable folder",
            stacklevel=2,
        )
        return None
    return root


@cache
def sources(file: Path) -> dict[Path, bytes]:
    """A function's code comes from its file, and from the kernels' files that this one imports."""
    content = file.read_bytes()
    found = {file: content}
    for statement in ast.parse(content).body:
        for module in _modules_in(statement):
            package, _, name = module.rpartition(".")
            imported = _KERNELS / f"{name}.py"
            if package == __package__ and imported.is_file():
                found |= sources(imported)
    return found


def _modules_in(statement: ast.stmt) -> list[str]:
    if isinstance(statement, ast.Import):
        return [alias.name for alias in statement.names]
    if isinstance(statement, ast.ImportFrom):
        module = str(statement.module)
        return [module, *(f"{module}.{alias.name}" for alias in statement.names)]
    return []


def cached_compile(dispatcher: Any) -> Callable[[Any], Any]:
    """The result stands in for the dispatcher's `compile`. Only one thread may call it at a time.

    The sources are read now, as they were imported, since they may be edited before the first call.
    """
    compile_or_load = dispatcher.compile
    function = dispatcher.py_func
    code = sources(Path(function.__code__.co_filename))

    def compile_once(signature: Any) -> Any:
        root = cache_root()
        if root is not None and signature not in dispatcher.signatures:
            machine = sys.version, numba.__version__, _config.CPU_NAME, cpu_features()
            key = hashlib.sha256(repr((machine, code, signature)).encode()).hexdigest()
            try:
                with _cached_in(root / f"{function.__name__}-{key[:16]}", dispatcher):
                    compile_or_load(signature)
            except OSError as error:
                warnings.warn(f"compiled code is not kept for the next run: {error}", stacklevel=1)
        return compile_or_load(signature)

    return compile_once


@contextmanager
def _cached_in(folder: Path, dispatcher: Any) -> Iterator[None]:
    if _is_intact(folder):
        misses = dispatcher.stats.cache_misses.total()
        _point_at(folder, dispatcher)
        yield
        # Some releases of numba compile anew, in place, when a source file merely has a new date.
        if dispatcher.stats.cache_misses.total() > misses:
            (folder / _CHECKSUM).write_bytes(_checksum(folder))
        return
    with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
        fresh = Path(scratch) / folder.name
        _point_at(fresh, dispatcher)
        yield
        (fresh / _CHECKSUM).write_bytes(_checksum(fresh))
        with suppress(OSError):  # another process was first
            fresh.rename(folder)


def _point_at(folder: Path, dispatcher: Any) -> None:
    """numba reads its one setting for the place at the moment when caching is turned on."""
    users_folder = _config.CACHE_DIR
    _config.CACHE_DIR = str(folder)
    try:
        dispatcher.enable_caching()
    finally:
        _config.CACHE_DIR = users_folder


def _checksum(folder: Path) -> bytes:
    """It covers numba's index (.nbi) and its machine code (.nbc)."""
    digest = hashlib.sha256()
    for file in sorted(folder.rglob("*.nb[ic]")):
        digest.update(file.read_bytes())
    return digest.digest()


def _is_intact(folder: Path) -> bool:
    """A folder that is not intact is removed."""
    if not folder.exists():
        return False
    with suppress(OSError):
        if (folder / _CHECKSUM).read_bytes() == _checksum(folder):
            return True
    warnings.warn(f"{folder}: this compiled code is damaged, so it is compiled anew", stacklevel=1)
    shutil.rmtree(folder, ignore_errors=True)
    return False
