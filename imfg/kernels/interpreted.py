"""These functions do in Python what the intrinsics do in machine code, for NUMBA_DISABLE_JIT=1.

simd.py, team.py and prefetch.py say what each is for.
"""

import ctypes
import threading
import time
from typing import Any

import numpy as np
from numpy.typing import NDArray

Index = int | tuple[int, ...]

_ARRIVING = threading.Lock()


class Pack(np.ndarray):
    """A pack is a value, like a float: `a += b` leaves any other name for the old `a` alone."""

    __iadd__: Any = np.ndarray.__add__
    __isub__: Any = np.ndarray.__sub__
    __imul__: Any = np.ndarray.__mul__
    __itruediv__: Any = np.ndarray.__truediv__


def _memory(array: NDArray[Any], index: Index, count: int) -> NDArray[Any]:
    """Kernels reach past a row's ends, into the next row or a margin, as no NumPy index can."""
    address = array.ctypes.data
    places = index if isinstance(index, tuple) else (index,)
    for place, stride in zip(places, array.strides, strict=True):
        address += int(place) * stride
    memory: Any = (ctypes.c_char * (count * array.itemsize)).from_address(address)
    return np.frombuffer(memory, array.dtype)


def load(lanes: int, array: NDArray[Any], index: Index) -> Pack:
    return _memory(array, index, lanes).astype(float).view(Pack)


def store(array: NDArray[Any], index: Index, pack: Pack) -> None:
    _memory(array, index, len(pack))[:] = pack


def broadcast(lanes: int, array: NDArray[Any], index: Index) -> Pack:
    return _memory(array, index, 1).repeat(lanes).view(Pack)


def zeros(lanes: int) -> Pack:
    return np.zeros(lanes).view(Pack)


def transpose_tile(
    lanes: int, source: NDArray[Any], rows: NDArray[Any], row: int, column: int, out: NDArray[Any]
) -> None:
    tile = np.array([load(lanes, source, (picked, column)) for picked in rows[row : row + lanes]])
    for offset, pack in enumerate(tile.T):
        store(out, (column + offset, row), pack)


def lane_sum(pack: Pack) -> np.float64:
    return np.float64(pack.sum())


def split_exponent(pack: Pack) -> tuple[Pack, Pack]:
    exponent = np.frexp(np.sqrt(2) * pack)[1] - 1
    return np.ldexp(pack, -exponent), exponent


def prefetch(array: NDArray[Any], index: Index) -> None:
    """A hint changes no value."""


def arrive(arrivals: NDArray[np.int64]) -> int:
    with _ARRIVING:
        arrivals[0] += 1
        return int(arrivals[0]) - 1


def arrived(arrivals: NDArray[np.int64]) -> int:
    return int(arrivals[0])


def yield_processor() -> None:
    time.sleep(0)
