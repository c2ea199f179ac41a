"""A pack is one vector register of float64, with which kernels vectorize by construction.

It holds `LANES` neighbours along an array's last axis. It takes + - * / with packs and floats.
"""

import math
import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending
from numba.core import cgutils, types
from numpy.typing import NDArray

from imfg.kernels import interpreted
from imfg.kernels.caching import cpu_features
from imfg.kernels.jit import inlined, intrinsic

Array = NDArray[np.float64]
Pack = Any
LANES = 8 if "+avx512f" in cpu_features() else 4

_numba: Any = extending
_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_SINGLES = ir.VectorType(ir.FloatType(), LANES)
_BITS = ir.VectorType(ir.IntType(64), LANES)
_INDICES = ir.VectorType(ir.IntType(32), LANES)
_LN2 = math.log(2)


class PackType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Pack")


_PACK = PackType()


@_numba.register_model(PackType)
class _PackModel(_numba.models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _shuffled(builder: Any, vector: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, _INDICES(order))


def _widened(builder: Any, value: Any) -> Any:
    if value.type == _FLOATS:
        return value
    first = builder.insert_element(_FLOATS(ir.Undefined), value, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * LANES)


def _define_operator(function: Callable[..., Any], instruction: str) -> None:
    operands = [(_PACK, _PACK), (_PACK, types.float64), (types.float64, _PACK)]

    def typer(left: Any, right: Any) -> PackType | None:
        return _PACK if (left, right) in operands else None

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        packs = (_widened(builder, value) for value in values)
        return getattr(builder, instruction)(*packs, flags=("contract",))

    _numba.type_callable(function)(lambda context: typer)
    for pair in operands:
        _numba.lower_builtin(function, *pair)(emit)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define_operator(getattr(operator, _name), _instruction)
    _define_operator(getattr(operator, "i" + _name), _instruction)


def _item(context: Any, builder: Any, array_type: Any, value: Any, index: Any) -> Any:
    """This is the address of an array's element, with no check of bounds."""
    array = context.make_array(array_type)(context, builder, value)
    return cgutils.get_item_pointer(context, builder, array_type, array, index)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """This is the address of the pack at array[index], which are the first two arguments."""
    array_type, index_type = signature.args[:2]
    index = cgutils.unpack_tuple(builder, values[1]) if index_type != types.intp else [values[1]]
    item = _item(context, builder, array_type, values[0], index)
    return builder.bitcast(item, _stored(array_type).as_pointer())


def _stored(array_type: Any) -> Any:
    return _SINGLES if array_type.dtype == types.float32 else _FLOATS


def _index_type(array: Any) -> Any:
    return types.intp if array.ndim == 1 else types.UniTuple(types.intp, array.ndim)


@intrinsic(partial(interpreted.load, LANES))
def load(typing: Any, array: Any, index: Any) -> Any:
    """This reads the pack that starts at array[index]. Single precision is widened."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        stored = _stored(signature.args[0])
        pack = builder.load(_address(context, builder, signature, values), align=4, typ=stored)
        return pack if stored is _FLOATS else builder.fpext(pack, _FLOATS)

    return _PACK(array, _index_type(array)), emit


@intrinsic(interpreted.store)
def store(typing: Any, array: Any, index: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        stored = _stored(signature.args[0])
        pack = values[2] if stored is _FLOATS else builder.fptrunc(values[2], stored)
        builder.store(pack, _address(context, builder, signature, values), align=4)

    return types.void(array, _index_type(array), _PACK), emit


@intrinsic(partial(interpreted.broadcast, LANES))
def broadcast(typing: Any, array: Any, index: Any) -> Any:
    """This puts array[index] into every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        item = builder.bitcast(address, ir.DoubleType().as_pointer())
        return _widened(builder, builder.load(item, typ=ir.DoubleType()))

    return _PACK(array, _index_type(array)), emit


@intrinsic(partial(interpreted.zeros, LANES))
def zeros(typing: Any) -> Any:
    return _PACK(), lambda context, builder, signature, values: _FLOATS([0.0] * LANES)


@intrinsic(partial(interpreted.transpose_tile, LANES))
def transpose_tile(typing: Any, source: Any, rows: Any, row: Any, column: Any, out: Any) -> Any:
    """out[column + a, row + b] = source[rows[row + b], column + a], for a and b below LANES."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def at(argument: int, *index: Any) -> Any:
            return _item(context, builder, signature.args[argument], values[argument], index)

        def as_pack(item: Any) -> Any:
            return builder.bitcast(item, _FLOATS.as_pointer())

        first_row, first_column = values[2:4]
        offsets = [first_row.type(lane) for lane in range(LANES)]
        picked = [builder.load(at(1, builder.add(first_row, offset))) for offset in offsets]
        packs = [
            builder.load(as_pack(at(0, r, first_column)), align=8, typ=_FLOATS) for r in picked
        ]
        for bit in (1 << power for power in range(LANES.bit_length() - 1)):
            low = _INDICES([LANES + n - bit if n & bit else n for n in range(LANES)])
            high = _INDICES([LANES + n if n & bit else n + bit for n in range(LANES)])
            packs = [
                builder.shuffle_vector(packs[n & ~bit], packs[n | bit], high if n & bit else low)
                for n in range(LANES)
            ]
        for offset, pack in zip(offsets, packs, strict=True):
            builder.store(pack, as_pack(at(4, builder.add(first_column, offset), first_row)), 8)

    return types.void(source, rows, types.intp, types.intp, out), emit


@intrinsic(interpreted.lane_sum)
def lane_sum(typing: Any, pack: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = values[0]
        distance = LANES // 2
        while distance:
            partners = [lane ^ distance for lane in range(LANES)]
            total = builder.fadd(total, _shuffled(builder, total, partners))
            distance //= 2
        return builder.extract_element(total, ir.IntType(32)(0))

    return types.float64(_PACK), emit


@intrinsic(np.maximum)
def at_least(typing: Any, pack: Any, floor: Any) -> Any:
    """This maximum keeps NaN, so that a divergence stays visible."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        floors = _widened(builder, values[1])
        return builder.select(builder.fcmp_ordered("<", values[0], floors), floors, values[0])

    return _PACK(_PACK, types.float64), emit


@intrinsic(interpreted.split_exponent)
def _split_exponent(typing: Any, pack: Any) -> Any:
    """This gives m and e, with pack = m 2^e and m in [1/sqrt 2, sqrt 2)."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def pattern(number: float) -> Any:
            return _BITS([int(np.float64(number).view(np.int64))] * LANES)

        # A float64 has 52 bits of mantissa, and above them its exponent plus 1023.
        lowest = pattern(math.sqrt(0.5))
        width = _BITS([52] * LANES)
        bits = builder.add(builder.bitcast(values[0], _BITS), builder.sub(pattern(1.0), lowest))
        mantissa = builder.add(builder.and_(bits, _BITS([2**52 - 1] * LANES)), lowest)
        # AVX2 cannot convert 64-bit integers, so the exponent is written into the digits of 2^52.
        biased = builder.bitcast(builder.or_(builder.lshr(bits, width), pattern(2.0**52)), _FLOATS)
        exponent = builder.fsub(biased, _FLOATS([2.0**52 + 1023] * LANES))
        parts = builder.bitcast(mantissa, _FLOATS), exponent
        return context.make_tuple(builder, signature.return_type, parts)

    return types.UniTuple(_PACK, 2)(_PACK), emit


@inlined
def log(pack: Pack) -> Pack:
    """The logarithm of a positive normal number is exact to rounding. It sums ten terms of

    log m = 2 atanh s = 2 (s + s^3 / 3 + s^5 / 5 + ...),  with s = (m - 1) / (m + 1).
    """
    mantissa, exponent = _split_exponent(pack)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    s4 = s2 * s2
    even = 2.0 + s4 * (2 / 5 + s4 * (2 / 9 + s4 * (2 / 13 + s4 * (2 / 17))))
    odd = 2 / 3 + s4 * (2 / 7 + s4 * (2 / 11 + s4 * (2 / 15 + s4 * (2 / 19))))
    return exponent * _LN2 + s * (even + s2 * odd)
