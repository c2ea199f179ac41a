"""The largest grids that imfg accepts, so that a slip of the finger is refused before it swaps."""

import math
from collections.abc import Sequence

from imfg.errors import InputError

MAX_CENTRES = 2**25  # cells x time steps x observations; 1024 x 1024 x 32
MAX_ALONG_AN_AXIS = 4096
_BYTES_PER_CENTRE = 500  # of AGM with five inner steps, data included


def memory_needed(centres: int) -> int:
    return _BYTES_PER_CENTRE * centres


def in_gigabytes(size: int | float) -> str:
    return f"{size / 1e9:,.1f} GB" if size < 1e18 else "more than a billion GB"


def check_size(cells: Sequence[int], steps: int, observations: int = 1) -> None:
    centres = math.prod(cells) * steps * observations
    if centres > MAX_CENTRES or max(*cells, steps) > MAX_ALONG_AN_AXIS:
        shape = " x ".join(map(str, reversed(cells)))
        raise InputError(
            f"a grid of {shape} cells, {steps} time steps and {observations} observation(s) would "
            f"need about {in_gigabytes(memory_needed(centres))} of memory; the limit is "
            f"{MAX_CENTRES:,} values in all, and {MAX_ALONG_AN_AXIS} along one axis"
        )
