"""Every solver's settings, with their types, defaults and meanings. A description is Markdown."""

from typing import Annotated, Any, Literal

from pydantic import Field

from imfg.support.settings.checking import Model
from imfg.support.settings.values import (
    ABSENT,
    Count,
    Natural,
    NonNegative,
    Number,
    OrNull,
    Pair,
    Positive,
    Whole,
)


class Region(Model):
    """A part of an unknown whose value is known."""

    x: Pair[Number] = ABSENT
    y: Pair[Number] = ABSENT
    x_offset: Pair[Number] = ABSENT
    y_offset: Pair[Number] = ABSENT
    density_level: Pair[Number] = ABSENT
    value: Number | list[OrNull[Number]]


_OneStart = OrNull[Number | list[Number] | Literal["random"]]
_OneBounds = Pair[OrNull[Number]]

Decrease = Literal["textbook", "volume", "none"]
LinearSolver = Literal["auto", "factor", "multigrid"]
Weight = NonNegative | Literal["auto"]

# These settings mean the same in every solver that has them.
Start = Annotated[
    _OneStart | dict[str, _OneStart],
    Field(
        description="The first guess: a number, or a list with one for each entry (the obstacle, "
        "then xx, xy and yy). An obstacle's may be `random`, and in Python it may be a whole "
        "field. By default it is 0, or the identity for a metric."
    ),
]
Seed = Annotated[Natural, Field(description="The seed of a random start.")]
Bounds = Annotated[
    _OneBounds | dict[str, _OneBounds],
    Field(
        description="`[lower, upper]`, which for a metric bound its eigenvalues. For several "
        "unknowns, write `{obstacle: [...], metric: [...]}`."
    ),
]
Known = Annotated[
    list[Region] | dict[str, list[Region]],
    Field(
        description="The regions whose value is known. Each has `x` and `y` ranges (for a kernel "
        "`x_offset` and `y_offset`, for an interaction `density_level`) and a `value`: a number, "
        "or a list with a number or `null` for each entry. In Python it may be a whole field, "
        "with NaN where it is not known."
    ),
]
Iterations = Annotated[Count, Field(description="The most iterations to take.")]
LineSearch = Annotated[
    Decrease, Field(description="The decrease that the line search asks of a step.")
]
Tries = Annotated[Count, Field(description="How often the line search may shorten a step.")]
Floor = Annotated[Positive, Field(description="The density is raised to this after each step.")]
Backend = Annotated[
    Literal["compiled", "numpy"],
    Field(
        description="`numpy` is the plain version, to read and to step through. Both give the "
        "same iterates, to rounding."
    ),
]
ChosenLinearSolver = Annotated[
    LinearSolver,
    Field(
        description="How Newton's linear systems are solved. `auto` chooses by the size of the "
        "grid and the kind of game. A 1D game always uses the factor."
    ),
]


class Newton(Model):
    """The settings of Newton's method for a game's equilibrium."""

    iterations: Iterations = 200
    linear_solver: ChosenLinearSolver = "auto"
    tolerance: NonNegative = Field(
        1e-9,
        description="It stops when the residual of the optimality conditions, measured against "
        "the size of the costs, is below this.",
    )


class Fista(Model):
    """The settings of FISTA, the paper's method for a game's equilibrium."""

    iterations: Iterations = 5000
    tolerance: NonNegative = Field(
        1e-9, description="It stops when the iterate moves less than this."
    )
    step: Positive = Field(0.1, description="The first step, as a multiple of the time step.")
    min_step: NonNegative = Field(
        0.0, description="The step is raised to this multiple after each iteration."
    )
    decrease: LineSearch = "textbook"
    tries: Tries = 60
    floor: Floor = 1e-6
    extrapolation_floor: OrNull[Positive] = Field(
        None,
        description="The extrapolated density is raised to this. By default it is 1% of the mean "
        "density.",
    )
    backend: Backend = "compiled"


class Inversion(Model):
    """The base of every inversion's settings."""

    @classmethod
    def takes_as_it_is(cls, key: str, value: Any) -> bool:
        """A whole field may stand for `start` or `known`, or for one unknown's part of them."""
        parts = value.values() if isinstance(value, dict) else [value]
        has_field = any(getattr(part, "shape", None) for part in parts)
        return has_field and key in ("start", "known") and key in cls.model_fields


class Agm(Inversion):
    """The settings of the alternating gradient method, the paper's inversion."""

    iterations: Iterations = 5000
    step: OrNull[Positive] = Field(
        None, description="The outer step. By default it is 0.16 for an obstacle, 16 for a metric."
    )
    inner_steps: Whole = Field(
        5, ge=1, le=1000, description="The steps towards the equilibrium in each iteration."
    )
    inner_step: Positive = Field(0.1, description="Their length, as a multiple of the time step.")
    decrease: LineSearch = "textbook"
    tries: Tries = 30
    floor: Floor = 1e-6
    weight: NonNegative = Field(0.0, description="The weight of the smoothness penalty.")
    start: Start = None
    seed: Seed = 1
    bounds: Bounds = [None, None]
    known: Known = []
    backend: Backend = "compiled"


Regularizer = Annotated[
    Literal[
        "auto",
        "none",
        "edges",
        "levelled",
        "total-variation",
        "smoothness",
        "smoothness-2",
        "smoothness-3",
        "smoothness-4",
    ],
    Field(
        description="`edges` and `total-variation` favour sharp edges, and `levelled` smooth hills "
        "on level ground. `smoothness` penalizes the first derivatives, and its numbered forms "
        "higher ones. In Python it may be a function."
    ),
]


class Direct(Inversion):
    """The settings of `direct`, which solves the optimality conditions for the unknown."""

    regularizer: Regularizer = "smoothness"
    weight: Weight = Field(
        "auto",
        description="The solver minimizes half the squared L2 misfit, plus this weight times the "
        "penalty. With `auto` it is chosen from the data.",
    )
    empty: Positive = Field(
        0.01,
        lt=1,
        description="A cell counts as empty if its density stays below this share of the mean.",
    )
    start: Start = None
    seed: Seed = 1
    bounds: Bounds = [None, None]
    known: Known = []
    direction: OrNull[Number | list[Number]] = Field(
        None,
        description="The entries xx, xy and yy that a `metric_factor` multiplies. By default they "
        "are the observation's.",
    )

    @classmethod
    def takes_as_it_is(cls, key: str, value: Any) -> bool:
        """A function may stand for the name of a regularizer, too."""
        return (key == "regularizer" and callable(value)) or super().takes_as_it_is(key, value)


class GaussNewton(Direct):
    """The settings of `gauss-newton`, which fits the whole crowd, and of `auto`."""

    regularizer: Regularizer = "auto"
    linear_solver: ChosenLinearSolver = "auto"
    likelihood: Literal["auto", "grid", "tracks"] = Field(
        "auto",
        description="Whether to fit people's `tracks`, or the density and flux on the `grid`.",
    )
    noise: Literal["auto", "plain"] = Field(
        "auto",
        description="With `auto`, a distribution of the noise is fitted to the data. With "
        "`plain` all values count alike, as in the paper's least squares.",
    )
    iterations: Iterations = 30
    tolerance: NonNegative = Field(
        2e-4,
        description="It stops when a step improves the objective by less than this for each "
        "independent observed value. Pure noise adds about 0.5 for each.",
    )


class Routes(Inversion):
    """The settings of `routes`, which fits the trips of a stream."""

    regularizer: Literal["auto", "none", "total-variation", "smoothness"] = Field(
        "auto", description="The map's penalty. With `auto` it is chosen on held-out people."
    )
    weight: Weight = Field("auto", description="Its weight, which `auto` chooses in the same way.")
    known: Known = []
    seed: Natural = Field(
        1,
        description="The seed that divides the people into folds, and draws the routes for the "
        "uncertainty.",
    )
    iterations: Iterations = 500
    tolerance: NonNegative = Field(
        3e-6, description="A fit stops when a step lowers a move's log loss by less than this."
    )


SOLVERS: dict[str, type[Model]] = {
    "newton": Newton,
    "fista": Fista,
    "auto": GaussNewton,
    "gauss-newton": GaussNewton,
    "direct": Direct,
    "routes": Routes,
    "agm": Agm,
}
