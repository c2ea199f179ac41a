"""The threads of a team run one kernel, each on its share of the slabs, and meet between passes.

A sweep has some forty passes of tens of microseconds, too short to fork and join for each.
"""

import sys
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numpy.typing import NDArray

from imfg.kernels import interpreted
from imfg.kernels.jit import inlined, intrinsic, kernel
from imfg.kernels.simd import Array

# Members that each have a core arrive within microseconds. A longer wait means that one has none.
_SPINS_BEFORE_YIELDING = 2000


class Member(NamedTuple):
    rank: int
    size: int
    arrivals: NDArray[np.int64]  # shared: how often any member has reached a barrier
    sums: Array  # shared: (quantity, slab)
    scratch: Array  # private: (buffer, t, x)
    turned: tuple[Array, ...]  # each buffer's memory again, as (x, t)


def _counter(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    return context.make_array(signature.args[0])(context, builder, values[0]).data


@intrinsic(interpreted.arrive)
def _arrive(typing: Any, arrivals: Any) -> Any:
    """This counts one arrival, atomically, and gives the count before it."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = _counter(context, builder, signature, values)
        return builder.atomic_rmw("add", counter, ir.IntType(64)(1), "acq_rel")

    return types.int64(arrivals), emit


@intrinsic(interpreted.arrived)
def _arrived(typing: Any, arrivals: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        counter = _counter(context, builder, signature, values)
        return builder.load_atomic(counter, "acquire", 8, typ=ir.IntType(64))

    return types.int64(arrivals), emit


@intrinsic(interpreted.yield_processor)
def _yield_processor(typing: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        name = "SwitchToThread" if sys.platform == "win32" else "sched_yield"
        prototype = ir.FunctionType(ir.IntType(32), [])
        return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), [])

    return types.int32(), emit


@kernel
def barrier(member: Member) -> None:
    """Each member waits here until all have arrived."""
    if member.size == 1:
        return
    everyone = (_arrive(member.arrivals) // member.size + 1) * member.size
    spins = 0
    while _arrived(member.arrivals) < everyone:
        spins += 1
        if spins > _SPINS_BEFORE_YIELDING:
            _yield_processor()


@inlined
def share(member: Member, count: int) -> tuple[int, int]:
    """Of `count` items, this member takes those in the range from the first to the second."""
    return count * member.rank // member.size, count * (member.rank + 1) // member.size


@kernel
def totals(member: Member) -> tuple[float, float]:
    """Both rows of `sums` are added in the slabs' order, so that any team gets the same bits."""
    barrier(member)
    first = second = 0.0
    for slab in range(member.sums.shape[1]):
        first += member.sums[0, slab]
        second += member.sums[1, slab]
    barrier(member)
    return first, second
