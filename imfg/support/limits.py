"""The memory that each job needs, so that one that cannot finish is refused before it starts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from imfg.errors import InputError
from imfg.grid import halved_cells
from imfg.support.memory import free_memory

# On any machine. They catch a slip of the finger.
MAX_CENTRES = 2**25  # cells x time steps x observations; 1024 x 1024 x 32
MAX_ALONG_AN_AXIS = 4096
MAX_ROWS = 50_000_000  # of trajectories
MAX_STORED_VALUES = 8 * MAX_CENTRES  # in one file

ROUTES_CELLS = 4096  # the most that `routes` fits; its uncertainty needs dense matrices
NESTED_CELLS = 1500  # from here on, Newton's method starts on a grid that is half as fine
WIDEST_BAND = 80  # cells on the shorter side; past this, a field's factor is dissected

# Bytes for each cell and time step, at the peak.
# The multigrid pads the time steps to whole packs, and has a layout for each cell besides.
_NEWTON_BYTES, _PADDED_BYTES, _LAYOUT_BYTES, _PACK = 500, 900, 10000, 8
_FIT_BYTES, _FURTHER_BYTES = 2200, 1000  # that a fit adds for its first observation, and for others
_STEP_BYTES = 1500  # of those for the first; they are free while a prior is chosen
_AROUND_FACTOR_BYTES = {1: 1000, 2: 2200}  # Newton's matrix and its analysis, by the dimension
# Diffusion widens Newton's matrix: a factor on the factor by the dimension, and what the multigrid
# needs in addition, for each cell and time step and for each cell. A seam doubles the first cut.
_WIDER_FACTOR, _WIDER_BYTES, _WIDER_CELL_BYTES, _SEAM_FACTOR = {1: 1.8, 2: 6.0}, 1700, 26000, 1.5
_DIRECT_BYTES, _DIRECT_ENTRY_BYTES = 1050, 500  # the second for each sought entry
_FIRST_ORDER_BYTES = 500  # of FISTA, and of AGM with five inner steps, data included
_INNER_STEP_BYTES = 50  # for each further one
_FLOW_BYTES = 100  # of an observation that is only held
CONVERSION_BYTES = 115

# Bytes for each sought value: the posterior's draws, and those of all the priors that are tried.
_POSTERIOR_BYTES, _CHOICE_BYTES = 600, 3000
_ROW_BYTES = 100  # of trajectories that are read
_BATCH_BYTES = 200 * 10**6  # of the draws and rivals that are worked on at once
WORKING_BYTES = 150 * 10**6  # of any job, for the code that it loads
_TRIFLE = 10**7  # not worth asking the system for


class Size(NamedTuple):
    cells: Sequence[int]
    steps: int
    observations: int = 1
    has_diffusion: bool = False
    seams: int = 0  # how many axes are periodic

    @classmethod
    def of(cls, grid: Any, observations: int) -> "Size":
        return cls(grid.cells, grid.steps, observations, grid.has_slopes, len(grid.periodic))

    @property
    def centres(self) -> int:
        """Of one observation."""
        return math.prod(self.cells) * self.steps

    def __str__(self) -> str:
        shape = " x ".join(map(str, reversed(self.cells)))
        return f"{shape} cells, {self.steps} time steps and {self.observations} observation(s)"


def memory_needed(centres: int) -> int:
    return _FIRST_ORDER_BYTES * centres


def in_gigabytes(size: int | float) -> str:
    return f"{size / 1e9:,.{1 + (size < 1e9)}f} GB" if size < 1e18 else "more than a billion GB"


def linear_solver_for(cells: Sequence[int], steps: int) -> str:
    """The factor is faster while the grid has a small cross-section, in space or in time."""
    middle = sorted([*cells, steps / 2])[-2]
    return "factor" if len(cells) == 1 or middle <= 24 else "multigrid"


def is_middling(cells: Sequence[int], steps: int) -> bool:
    """Whether a solve with Newton's factor is still about as cheap as one V-cycle."""
    return math.prod(cells) * steps**2 <= 1_700_000


def factor_bytes(cells: Sequence[int], steps: int) -> int:
    """Of Newton's factor, fitted from above to `Dissection.stored`.

    With the sides a ≤ b ≤ c of space and time, each cell and time step has 9 log₂ a values in 1D,
    and a (17 + 9 log₂(b / a) + 13 (1 − b / c)) in 2D.
    """
    a, b, *c = sorted([*cells, steps])
    values = a * (17 + 9 * math.log2(b / a) + 13 * (1 - b / c[0])) if c else 9 * math.log2(a)
    return int(8 * max(values, 27) * math.prod(cells) * steps)


def field_factor_bytes(cells: Sequence[int], entries: int, reach: int) -> int:
    """Of a factor on the cells, whose matrix joins those that are up to `reach` apart."""
    side = min(cells) if len(cells) == 2 else 1
    if side <= WIDEST_BAND:
        values = 2.0 * entries * (reach * side + 1)  # LAPACK works on a copy
    else:
        values = 9 * entries * reach**1.5 * math.log2(side / reach)
    return int(8 * values * entries * math.prod(cells))


def choice_bytes(cells: Sequence[int], entries: int, settings: Mapping[str, Any]) -> int:
    """Of choosing the prior, which holds up to three factors at once."""
    is_first_order = settings.get("regularizer") in ("none", "smoothness", "total-variation")
    reach = 2 if entries > 1 else 1 if is_first_order else 4
    factors = 3 * field_factor_bytes(cells, entries, reach)
    return _CHOICE_BYTES * entries * math.prod(cells) + factors


def solver_bytes(method: str, size: Size, settings: Mapping[str, Any], entries: int = 1) -> int:
    """At the peak. `entries` counts the sought values in one cell. `auto` needs at least this."""
    cells, steps, count = size.cells, size.steps, size.observations
    if method in ("fista", "agm"):
        each = _FIRST_ORDER_BYTES + _INNER_STEP_BYTES * max(settings.get("inner_steps", 5) - 5, 0)
        return each * size.centres * count + 24 * max(*cells, steps) ** 2  # and dense transforms
    if method == "routes":
        return 5 * 8 * min(math.prod(cells), ROUTES_CELLS) ** 2 + _BATCH_BYTES
    if method in ("direct", "auto"):
        fields = _POSTERIOR_BYTES * entries * math.prod(cells)
        fields += min(2000 * math.prod(cells), _BATCH_BYTES)
        fields += field_factor_bytes(cells, entries, 1 if entries == 1 else 2)
        return (_DIRECT_BYTES + _DIRECT_ENTRY_BYTES * entries) * size.centres * count + fields
    name = settings.get("linear_solver", "auto")
    name = linear_solver_for(cells, steps) if name == "auto" else name
    factor = factor_bytes(cells, steps) if name == "factor" or len(cells) == 1 else 0
    padded = _PADDED_BYTES * math.prod(cells) * (steps if factor else _PACK * -(-steps // _PACK))
    newton = _NEWTON_BYTES * size.centres + padded + _LAYOUT_BYTES * math.prod(cells)
    if factor:  # the fronts in use take up to 0.4 of it
        newton = _AROUND_FACTOR_BYTES[len(cells)] * size.centres + int(1.4 * factor)
    growth = _WIDER_FACTOR[len(cells)] ** size.has_diffusion * _SEAM_FACTOR**size.seams
    wider = size.has_diffusion * (_WIDER_BYTES * steps + _WIDER_CELL_BYTES) * math.prod(cells)
    newton = int(growth * newton) if factor else newton + wider
    newton += 24 * steps**2  # the transform in time is dense
    if not (factor or size.has_diffusion) and is_middling(cells, steps):
        newton += int(growth * (factor := factor_bytes(cells, steps)))  # beside the multigrid
    coarser = 0
    if math.prod(cells) >= NESTED_CELLS:  # that grid may take a factor where this one does not
        coarser = solver_bytes(method, size._replace(cells=halved_cells(cells)), {})
    if method == "newton":
        return max(newton + _FLOW_BYTES * size.centres * (count - 1), coarser)
    first = newton + _FIT_BYTES * size.centres
    further = _FURTHER_BYTES * size.centres + padded + int(growth * factor) + wider
    batches = min(2 * _FIT_BYTES * size.centres * count, _BATCH_BYTES)
    choice = choice_bytes(cells, entries, settings) - _STEP_BYTES * size.centres
    return max(first + further * (count - 1) + max(batches, choice), coarser)


def check_memory(needed: int, job: str, advice: str) -> None:
    if needed > _TRIFLE and (needed := needed + WORKING_BYTES) > (free := free_memory())[0]:
        raise InputError(
            f"{job} would need about {in_gigabytes(needed)} of memory, and "
            f"{in_gigabytes(free[0])} is free {free[1]}; {advice}"
        )


def check_solver(method: str, size: Size, settings: Mapping[str, Any], entries: int = 1) -> None:
    advice = "use fewer cells or time steps"
    if settings.get("linear_solver") == "factor" and len(size.cells) == 2:
        advice += ", or linear_solver: multigrid"
    elif method not in ("fista", "agm") and not (size.has_diffusion or size.seams):
        advice += f", or the method {'fista' if method == 'newton' else 'agm'}"
    check_memory(solver_bytes(method, size, settings, entries), f"{method} on {size}", advice)


def check_size(cells: Sequence[int], steps: int, observations: int = 1) -> None:
    size = Size(cells, steps, observations)
    centres = size.centres * observations
    if centres > MAX_CENTRES or max(*cells, steps) > MAX_ALONG_AN_AXIS:
        raise InputError(
            f"a grid of {size} would need about {in_gigabytes(memory_needed(centres))} of memory; "
            f"the limit is {MAX_CENTRES:,} values in all, and {MAX_ALONG_AN_AXIS} along one axis"
        )


def check_rows(rows: int, row_bytes: int = _ROW_BYTES, advice: str = "thin out the frames") -> None:
    if rows > MAX_ROWS:
        raise InputError(f"there are more than {MAX_ROWS:,} rows, which is the limit; {advice}")
    check_memory(rows * row_bytes, f"{rows:,} rows", advice)


def check_stored_values(total: int, name: str, shape: Sequence[int]) -> None:
    """`total` counts this array and those before it in its file."""
    if total > MAX_STORED_VALUES:
        raise InputError(
            f"{name}: declares the shape {tuple(shape)}, and the file would need "
            f"{in_gigabytes(8 * total)} of memory; the limit is {MAX_STORED_VALUES:,} values"
        )
    check_memory(8 * total, f"{name}: with the shape {tuple(shape)}, the file", "store less in it")
