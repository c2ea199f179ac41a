"""These decorators compile the kernels, each at its first call.

Under NUMBA_DISABLE_JIT=1 they leave them as Python, which is slow but can be debugged.
"""

import logging
import threading
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba import extending
from numba.core import event

from imfg.kernels.caching import cached_compile
from imfg.kernels.interruption import Listener, interruptible
from imfg.support.clock import CLOCK

Function = TypeVar("Function", bound=Callable[..., Any])

_numba: Any = numba
IS_COMPILED = not _numba.config.DISABLE_JIT
_COMPILING = threading.RLock()  # numba, too, compiles in one thread at a time


def _compiled(function: Function, **options: Any) -> Any:
    # Without numba's runtime a kernel cannot allocate, and counts no references.
    return _numba.njit(_nrt=False, error_model="numpy", no_cfunc_wrapper=True, **options)(function)


def kernel(function: Function) -> Function:
    """Only other compiled code calls a kernel."""
    return cast(Function, _compiled(function, no_cpython_wrapper=True))


def inlined(function: Function) -> Function:
    """A small function is compiled into the loops that call it."""
    return cast(Function, _compiled(function, no_cpython_wrapper=True, forceinline=True))


def entry(function: Function, **options: Any) -> Function:
    """Python may call an entry. It releases the GIL, and is kept on disk."""
    if not IS_COMPILED:
        return _without_warnings(function)
    dispatcher = _compiled(function, nogil=True, **options)
    compile_once = cached_compile(dispatcher)

    def compile_in_turn(signature: Any) -> Any:
        announcing = event.install_listener("numba:compile", Listener(_announce))
        with CLOCK.paused(), _COMPILING, interruptible(), announcing:
            return compile_once(signature)

    dispatcher.compile = compile_in_turn
    return cast(Function, dispatcher)


def reordering(function: Function) -> Function:
    """The compiler may reorder this entry's sums, so that plain loops vectorize."""
    return entry(function, fastmath={"reassoc", "contract"})


def intrinsic(in_python: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """An intrinsic emits LLVM's instructions. `in_python` does the same with no compiler."""
    if not IS_COMPILED:
        return lambda definition: in_python
    return cast(Any, extending).intrinsic


@cache
def _announce() -> None:
    logging.getLogger("imfg").warning("compiling the solver's loops, which later runs will reuse")


def _without_warnings(function: Function) -> Function:
    """Machine code passes over NaN and overflow in silence, and its callers look for them."""

    @wraps(function)
    def silent(*arguments: Any, **keywords: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(*arguments, **keywords)

    return cast(Function, silent)
