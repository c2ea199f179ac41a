"""What every solver returns."""

from dataclasses import dataclass, field
from enum import IntEnum, StrEnum

from imfg.grid import Array


class Status(StrEnum):
    """The stopping test that fired."""

    CONVERGED = "converged"  # the tolerance was met
    EMPTY_REGIONS = "empty_regions"  # settled, with a barrier holding up densities that underflow
    NEGATIVE_DENSITY = "negative_density"  # only the means in time are positive
    SMALL_STEP = "small_step"  # the iterate stopped moving, which is weaker than convergence
    STALLED = "stalled"  # it stopped moving far from the solution
    EQUATIONS_UNMET = "equations_unmet"  # the best least-squares fit leaves too large a residual
    ITERATION_LIMIT = "iteration_limit"
    NO_DESCENT = "no_descent"  # no shorter step lowered the objective either


class Verdict(StrEnum):
    """Whether the recovered game explains the data."""

    FITS = "fits"
    NO_STRUCTURE = "no_structure"  # it does, but so would a flat field
    DOES_NOT_FIT = "does_not_fit"


class Evidence(IntEnum):
    """What the data say of a cell."""

    MEASURED = 0
    LOWER_BOUND = 1  # nearly nobody goes there, so the obstacle is at least about this high
    NOTHING = 2  # the value comes from the regularizer alone
    GIVEN = 3


@dataclass(frozen=True)
class Solution:
    """What a forward solver returns."""

    flow: Array
    status: Status
    history: dict[str, Array]  # a value for each iteration
    stationarity: float
    value_function: Array  # at the time nodes, from the start on
    details: dict[str, float | str] = field(default_factory=dict)

    @property
    def iterations(self) -> int:
        return max(map(len, self.history.values()), default=0)


@dataclass(frozen=True)
class Recovery:
    """What an inverse solver returns. Each of its sets of fields has the parameters' names."""

    fields: dict[str, Array]
    status: Status
    history: dict[str, Array]
    details: dict[str, float | str] = field(default_factory=dict)
    maps: dict[str, dict[str, Array]] = field(default_factory=dict)  # each like `fields`
    snapshots: dict[int, dict[str, Array]] = field(default_factory=dict)  # by iteration
