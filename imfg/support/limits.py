"""The memory that each job needs, so that one that cannot finish is refused before it starts."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from imfg.errors import InputError
from imfg.grid import halved_cells
from imfg.support.memory import free_memory

# These limits hold on any machine. They catch a slip of the finger.
MAX_CENTRES = 2**25  # cells x time steps x observations; 1024 x 1024 x 32
MAX_ALONG_AN_AXIS = 4096
MAX_ROWS = 50_000_000  # of trajectories
MAX_STORED_VALUES = 8 * MAX_CENTRES  # in one file

ROUTES_CELLS = 4096  # the most that `routes` fits; its uncertainty needs dense matrices
NESTED_CELLS = 1500  # from here on, Newton's method starts on a grid that is half as fine
WIDEST_BAND = 23  # cells on the shorter side; past this, a field's factor is dissected

# The rest are fitted from above to measured peaks, which tests/support/test_limits.py checks.
# These are bytes for each cell and time step, unless they say otherwise.
_NEWTON_BYTES = 500
_PADDED_BYTES = 900  # of the multigrid, which pads the time steps to whole packs
_PACK = 8  # time steps
_LAYOUT_BYTES = 10000  # of the multigrid, for each cell
_AROUND_FACTOR_BYTES = {1: 1000, 2: 2200}  # Newton's matrix and its analysis, by the dimension
_WITH_FRONTS = 1.4  # times a factor's size, with the fronts that are in use
# Diffusion widens Newton's matrix, and a seam doubles the factor's first cut.
_WIDER_FACTOR = {1: 1.8, 2: 6.0}  # times the factor's size, by the dimension
_WIDER_BYTES = 1700  # of the multigrid
_WIDER_CELL_BYTES = 26000  # of the multigrid, for each cell
_SEAM_FACTOR = 1.5  # times the factor's size
_FIT_BYTES = 2900  # that a fit adds for its first observation
_STEP_BYTES = 1500  # of those; they are free while a prior is chosen
_FURTHER_BYTES = 1000  # that it adds for each other one
_DIRECT_BYTES = 1050
_DIRECT_ENTRY_BYTES = 500  # for each sought entry
_FIRST_ORDER_BYTES = 500  # of FISTA, and of AGM with five inner steps, data included
_INNER_STEP_BYTES = 50  # for each further one
_FLOW_BYTES = 100  # of an observation that is only held
CONVERSION_BYTES = 115

_POSTERIOR_BYTES = 600  # of the posterior's draws, for each sought value
_CHOICE_BYTES = 3000  # of the draws of all the priors that are tried, likewise
_TRANSFORM_BYTES = 24  # of a dense transform's three matrices, for each entry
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
        """These are one observation's."""
        return math.prod(self.cells) * self.steps

    def __str__(self) -> str:
        shape = " x ".join(map(str, reversed(self.cells)))
        return f"{shape} cells, {self.steps} time steps and {self.observations} observation(s)"


def memory_needed(centres: int) -> int:
    return _FIRST_ORDER_BYTES * centres


def in_gigabytes(size: int | float) -> str:
    if size >= 1e18:
        return "more than a billion GB"
    decimals = 2 if size < 1e9 else 1
    return f"{size / 1e9:,.{decimals}f} GB"


def linear_solver_for(cells: Sequence[int], steps: int) -> str:
    """The factor is faster while the grid has a small cross-section, in space or in time."""
    middle = sorted([*cells, steps / 2])[-2]
    return "factor" if len(cells) == 1 or middle <= 24 else "multigrid"


def is_middling(size: Size) -> bool:
    """Says whether a solve with Newton's factor is still about as cheap as one V-cycle."""
    widening = _WIDER_FACTOR[2] if size.has_diffusion else 1
    return widening * size.centres * size.steps <= 1_700_000


def factor_bytes(cells: Sequence[int], steps: int) -> int:
    """Returns the size of Newton's factor, fitted from above to `Dissection.stored`.

    With the sides a ≤ b ≤ c of space and time, each cell and time step has 9 log₂ a values in 1D,
    and a (17 + 9 log₂(b / a) + 13 (1 − b / c)) in 2D.
    """
    a, b, *c = sorted([*cells, steps])
    values = a * (17 + 9 * math.log2(b / a) + 13 * (1 - b / c[0])) if c else 9 * math.log2(a)
    return int(8 * max(values, 27) * math.prod(cells) * steps)


def field_factor_bytes(cells: Sequence[int], entries: int, reach: int) -> int:
    """Returns the size of a factor on the cells, whose matrix joins those up to `reach` apart."""
    side = min(cells) if len(cells) == 2 else 1
    if side <= WIDEST_BAND:
        values = 2.0 * entries * (reach * side + 1)  # LAPACK works on a copy
    else:
        values = 9 * entries * reach**1.5 * math.log2(side / reach)
    return int(8 * values * entries * math.prod(cells))


def choice_bytes(cells: Sequence[int], entries: int, settings: Mapping[str, Any]) -> int:
    """Returns the peak of choosing the prior, which holds up to three factors at once."""
    is_first_order = settings.get("regularizer") in (
        "none",
        "smoothness",
        "total-variation",
        "edges",
    )
    if entries > 1:
        reach = 2
    elif is_first_order:
        reach = 1
    else:
        reach = 4
    factors = 3 * field_factor_bytes(cells, entries, reach)
    return _CHOICE_BYTES * entries * math.prod(cells) + factors


def solver_bytes(method: str, size: Size, settings: Mapping[str, Any], entries: int = 1) -> int:
    """Returns a solver's peak. `entries` counts the sought values in one cell.

    For `auto` it is the least that it needs, since it may choose `direct`.
    """
    if method in ("fista", "agm"):
        return _first_order_bytes(size, settings)
    if method == "routes":
        dense_matrix = 8 * min(math.prod(size.cells), ROUTES_CELLS) ** 2
        return 5 * dense_matrix + _BATCH_BYTES
    if method == "auto":
        return _direct_bytes(size, entries)
    if method == "direct":
        return _direct_bytes(size, entries) + choice_bytes(size.cells, entries, settings)
    first, further = _newton_bytes(size, settings.get("linear_solver", "auto"))
    if method == "newton":
        peak = first + _FLOW_BYTES * size.centres * (size.observations - 1)
    else:
        peak = first + _FIT_BYTES * size.centres
        peak += (further + _FURTHER_BYTES * size.centres) * (size.observations - 1)
        batches = min(2 * _FIT_BYTES * size.centres * size.observations, _BATCH_BYTES)
        choice = choice_bytes(size.cells, entries, settings) - _STEP_BYTES * size.centres
        peak += max(batches, choice)
    if math.prod(size.cells) < NESTED_CELLS:
        return peak
    # The coarser grid may take a factor where this one does not.
    coarser = size._replace(cells=halved_cells(size.cells))
    return max(peak, solver_bytes(method, coarser, {}))


def _first_order_bytes(size: Size, settings: Mapping[str, Any]) -> int:
    further_steps = max(settings.get("inner_steps", 5) - 5, 0)
    each = _FIRST_ORDER_BYTES + _INNER_STEP_BYTES * further_steps
    transforms = _TRANSFORM_BYTES * max(*size.cells, size.steps) ** 2
    return int(each * size.centres * size.observations + transforms)


def _direct_bytes(size: Size, entries: int) -> int:
    cells = math.prod(size.cells)
    equations = (_DIRECT_BYTES + _DIRECT_ENTRY_BYTES * entries) * size.centres * size.observations
    posterior = _POSTERIOR_BYTES * entries * cells
    batches = min(2000 * cells, _BATCH_BYTES)
    factor = field_factor_bytes(size.cells, entries, reach=1 if entries == 1 else 2)
    return equations + posterior + batches + factor


def _newton_bytes(size: Size, linear_solver: str) -> tuple[int, int]:
    """Returns the peak of Newton's method, and what a fit keeps of it for each further game."""
    cells = math.prod(size.cells)
    dimension = len(size.cells)
    if linear_solver == "auto":
        linear_solver = linear_solver_for(size.cells, size.steps)
    factor = factor_bytes(size.cells, size.steps)
    growth = _SEAM_FACTOR**size.seams
    wider = 0
    if size.has_diffusion:
        growth *= _WIDER_FACTOR[dimension]
        wider = (_WIDER_BYTES * size.steps + _WIDER_CELL_BYTES) * cells
    transform = _TRANSFORM_BYTES * size.steps**2
    if linear_solver == "factor" or dimension == 1:
        peak = _AROUND_FACTOR_BYTES[dimension] * size.centres + int(_WITH_FRONTS * factor)
        kept = _PADDED_BYTES * size.centres + int(growth * factor) + wider
        return int(growth * peak) + transform, kept
    kept = _PADDED_BYTES * cells * _PACK * math.ceil(size.steps / _PACK) + wider
    if is_middling(size):
        kept += int(growth * factor)  # beside the multigrid
    return kept + _NEWTON_BYTES * size.centres + _LAYOUT_BYTES * cells + transform, kept


def check_memory(needed: int, job: str, advice: str) -> None:
    if needed <= _TRIFLE:
        return
    needed += WORKING_BYTES
    free, where = free_memory()
    if needed > free:
        raise InputError(
            f"{job} would need about {in_gigabytes(needed)} of memory, and "
            f"{in_gigabytes(free)} is free {where}; {advice}"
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
