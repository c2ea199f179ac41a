"""The keys of a config, and the type of each. Their values for the paper are in config/."""

import math
import re
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, create_model

from imfg.model.unknowns import PARAMETERS
from imfg.support.settings.checking import Model
from imfg.support.settings.conversion import Conversion
from imfg.support.settings.solvers import Agm, Decrease, LinearSolver
from imfg.support.settings.values import (
    ABSENT,
    CellCount,
    Count,
    Distinct,
    Natural,
    NonEmpty,
    NonNegative,
    Number,
    OrNull,
    Pair,
    Positive,
    Whole,
    finite_number,
    spelled_number,
)
from workflow.config.fields import COST_FIELDS

# Snakemake reads braces in a path as wildcards, and a page reads angle brackets as markup.
_UNSAFE = r"{}<>\x00-\x1f"
_KEYS_OF_TEXT = ("shape", "formula", "file", "variable", "path", "walls", "game")


def _folder(text: str) -> str:
    if not re.fullmatch(rf"[^{_UNSAFE}]+", text):
        raise ValueError(f"{text!r} is not a folder's path without {{ }} < > or control characters")
    return text


def _name(text: str) -> str:
    if not re.fullmatch(rf"(?!\.)[^/\\{_UNSAFE}]{{1,60}}", text):
        raise ValueError(
            f"{text!r} is not a name of up to 60 characters with none of / \\ {{ }} < > and no "
            "leading dot"
        )
    return text


def _infinity_as_text(value: Any) -> Any:
    """A config is stored as JSON, which has no such number."""
    return "inf" if spelled_number(value) == math.inf else value


def _typed(value: Any) -> Any:
    """No model knows a plugin's arguments. There, text that spells a number or a flag is one."""
    if isinstance(value, list):
        return [_typed(item) for item in value]
    if isinstance(value, dict):
        return {
            key: item if key in _KEYS_OF_TEXT and isinstance(item, str) else _typed(item)
            for key, item in value.items()
        }
    if isinstance(value, str):
        if re.fullmatch(r"[-+]?\d+", value):
            return int(value)
        if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", value, re.IGNORECASE):
            return float(value)
        return {"true": True, "false": False}.get(value.lower(), value)
    if not isinstance(value, int | float | None):
        raise ValueError(f"{value} is neither a number nor text; put it in quotes")
    return finite_number(value)


Name = Annotated[str, AfterValidator(_name)]
Names = Distinct[str]
Argument = Annotated[Any, AfterValidator(_typed)]
if TYPE_CHECKING:
    Sought = str
else:
    Sought = Literal[*PARAMETERS]
Unknown = Literal[Sought, "both"] | Annotated[Distinct[Sought], Field(min_length=1)]  # type: ignore[valid-type]


def _key(description: str) -> Any:
    """Returns a key that may be left out, with its meaning for the manual."""
    return Field(ABSENT, description=description)


# Fields


class AnyField(Model):
    """A field, which may be a plugin's with arguments of its own.

    The other kinds are checked against the next three models, once a variant has been laid over.
    """

    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Argument]  # pydantic's documented name for the other keys' type

    shape: str = ABSENT
    file: str = ABSENT
    formula: Any = ABSENT
    variable: str = ABSENT
    outside_obstacle: bool = ABSENT


class Formula(Model):
    formula: str | Number | list[str | Number]
    mass: Positive = ABSENT
    outside_obstacle: bool = ABSENT


class StoredField(Model):
    file: str
    variable: str = ABSENT
    height: Number = ABSENT
    offset: Number = ABSENT
    resample: bool = ABSENT
    mass: Positive = ABSENT
    outside_obstacle: bool = ABSENT


class BuiltInShape(Model):
    shape: str = ABSENT
    height: Number = ABSENT
    centre: NonEmpty[Number] = ABSENT
    width: list[Positive] = ABSENT
    mean: Number = ABSENT
    amplitude: Number = ABSENT
    periods: Number = ABSENT
    coefficients: NonEmpty[Number] = ABSENT
    mass: Positive = ABSENT
    outside_obstacle: bool = ABSENT


# Games


class Densities(Model):
    initial: AnyField
    target: AnyField = ABSENT


class _GameWithoutCosts(Model):
    dimension: Annotated[Whole, Field(ge=1, le=2)] = _key("1 or 2.")
    pairs: NonEmpty[Densities] = _key("Each crowd's `initial` and `target` density.")
    entropy_weight: NonNegative = _key("The weight of the entropy.")
    terminal_weight: Annotated[NonNegative | Literal["inf"], BeforeValidator(_infinity_as_text)] = (
        _key("The target's weight. With `inf` the end is fixed, and with 0 no target is needed.")
    )
    length: Positive | list[Positive] = _key("The domain's sides, as one number or as [x, y].")
    centre: Number | list[Number] = _key("The domain's middle, likewise.")
    duration: Positive = _key("The time that there is.")
    periodic: Literal["x", "y", "x y"] = _key("The axes that wrap around.")
    wall: AnyField = _key("A field that is not 0 wherever nobody can be.")
    diffusion: NonNegative = _key("ν.")
    crowding_weight: NonNegative = _key("w in the running cost w·ρ^p/p.")
    crowding_power: Annotated[Number, Field(ge=1)] = _key("p in that cost.")
    direction: NonEmpty[Number] = _key("The entries xx, xy and yy that `metric_factor` multiplies.")


# Each cost that has a field is a key, so a new cost needs no edit here.
_COSTS: dict[str, Any] = {name: (AnyField, _key("That cost's field.")) for name in COST_FIELDS}
if TYPE_CHECKING:
    Game = _GameWithoutCosts
else:
    Game = create_model("Game", __base__=_GameWithoutCosts, **_COSTS)


def _with_keys(*keys: str) -> AfterValidator:
    """Returns the check that a part which a variant may give in pieces is whole."""

    def check(part: Model) -> Model:
        for key in keys:
            if key not in part.model_fields_set:
                raise ValueError(f"the key {key!r} is missing")
        return part

    return AfterValidator(check)


WholeGame = Annotated[Game, _with_keys("dimension", "entropy_weight", "terminal_weight", "pairs")]


# Settings that all cases share


class GridSize(Model):
    cells: CellCount = ABSENT
    steps: CellCount = ABSENT
    cells_2d: OrNull[CellCount] = ABSENT


class AsRun(Model):
    """Where the published runs differ from the paper's text. config/config.yaml gives both."""

    quadrature: Literal["nodes", "centres", "trapezoid"] = ABSENT
    mass_factor_2d: Positive = ABSENT
    background_density: NonNegative = ABSENT
    generator_floor: Positive = ABSENT
    extrapolation_floor: Positive = ABSENT
    agm_floor: Positive = ABSENT
    inner_steps_1d: Count = ABSENT
    bumps: bool = ABSENT
    empty_obstacles: bool = ABSENT
    noise_on_initial: bool = ABSENT
    centre_truth: bool = ABSENT
    off_diagonal_weight: NonNegative = ABSENT
    clip_at_truth: bool = ABSENT
    start_at_truth_mean: bool = ABSENT
    regularizer_scale_1d: NonNegative = ABSENT
    regularizer_scale_2d: NonNegative = ABSENT
    decrease: Decrease = ABSENT


class Generator(Model):
    """How the data are made."""

    method: Literal["fista", "newton"] = ABSENT
    refinement: Count = ABSENT
    iterations: Count = ABSENT
    tolerance: NonNegative = ABSENT
    obstacle_step: Positive = ABSENT
    metric_step: Positive = ABSENT
    min_step: NonNegative = ABSENT
    tries: Count = ABSENT
    cold_iterations: Count = ABSENT


class SharedSettings(Model):
    """The keys at the top of a config that a variant may set too."""

    grid: GridSize = _key(
        "The `cells` along a side and the time `steps`. In 2D, `cells_2d` replaces `cells`."
    )
    seed: Natural = _key("The seed of the noise and of random starts.")
    noise_floor: Positive = _key("A noisy density is raised to at least this.")
    as_run: AsRun = _key("Where the published runs differ from the paper's text.")
    generator: Generator = _key(
        "How the data are made: the `method`, FISTA's settings, and a `refinement` of the grid."
    )


# Cases and their variants

_Observable = Literal["density", "flux", "velocity", "initial_value"]
_Slip = Literal["hessian-index", "metric-stencil", "off-diagonal", "step-length"]
_Coordinates = Annotated[dict[str, Number], Field(min_length=1)]


class CaseSettings(Model):
    """The keys of a case that a variant may set too."""

    unknown: Unknown = _key(
        "What is sought, or a list of them. By default it is the game's obstacle or metric."
    )
    observed: Annotated[Distinct[_Observable], Field(min_length=1)] = _key(
        "A list of `density`, `flux` or `velocity`, and `initial_value`, which is φ at the start. "
        "By default it is `[density, flux]`."
    )
    known: dict[Sought, _Coordinates] = _key(
        "Where the method is told the truth. `{metric: {y: 0}}` gives it the row of cells nearest "
        "to y = 0."
    )
    noise: NonNegative = _key("The level of the noise.")
    noise_law: Literal["uniform", "normal", "equivalent-normal"] = _key(
        "`uniform` by default, `normal`, or `equivalent-normal`, with the uniform law's variance."
    )
    noise_scale: Literal["absolute", "rms"] = _key(
        "`absolute` by default. With `rms` the level is a share of each variable's size."
    )
    method: str = _key("`agm` by default, any other inversion, or a plugin's.")
    settings: Annotated[dict[str, Any], AfterValidator(_typed)] = _key(
        "That method's settings. They go before all others."
    )
    agm: Agm = _key("AGM's settings, which other methods ignore.")
    smoothing: NonNegative = _key("AGM's smoothness weight γ_R.")
    slips: Distinct[_Slip] = _key("The slips of the published runs that AGM is to repeat.")
    random_numbers: Literal["numpy", "matlab"] = _key("The stream of the noise and the start.")
    start_seed_offset: Natural = _key("It is added to the seed of a random start from MATLAB.")
    time_refinement: Count = _key("A factor on the number of time steps.")
    mass_factor_share: Positive = _key("A factor on `as_run.mass_factor_2d`.")


class Case(CaseSettings):
    game: str = Field(description="The name of its game.")
    cold_solves: Annotated[Natural, Field(le=1000)] = _key(
        "The number of AGM's iterates whose game is solved afresh, for Table 1's upper objective."
    )


class Variant(CaseSettings, SharedSettings):
    game: Game = ABSENT


Variants = Annotated[dict[str, Variant], Field(min_length=1)]


# What is made of the cases


class Comparison(Model):
    unexplained: str = ABSENT
    causes: OrNull[dict[str, str]] = ABSENT
    inferred: dict[str, Names] = ABSENT
    lost: dict[str, Names] = ABSENT


class Experiment(Model):
    cases: Names
    variants: Variants


class Study(Experiment):
    about: str
    summary: Literal["runs", "spread", "claims"]
    methods: Annotated[Names, Field(min_length=1)]
    common: Variant = ABSENT
    claims: dict[str, Pair[str]] = ABSENT


class Sweep(Model):
    """Its values are checked as those of a variant, once their keys have been followed."""

    case: str
    vary: Annotated[dict[str, NonEmpty[Any]], Field(min_length=1)]


class Calibration(Model):
    first_seed: Natural = ABSENT
    problems: Count = ABSENT
    wrong_models: Natural = ABSENT
    per_further_unknown: Natural = ABSENT
    per_sensor_fault: Natural = ABSENT
    per_other_kind: Natural = ABSENT
    linear_solver: LinearSolver = ABSENT


class PeersFigures(Model):
    error: Positive = ABSENT
    seconds: Positive = ABSENT
    source: Literal["measured", "quoted"]


class PeersProblem(Model):
    title: str
    game: WholeGame
    case: Variant
    variants: Variants
    theirs: dict[str, PeersFigures] = ABSENT


class Peers(Model):
    common: Variant = ABSENT
    problems: dict[Name, PeersProblem] = ABSENT


class FileConversion(Conversion):
    floor: str = _key("The walkable area, as WKT or a file of it.")


class OwnFile(Model):
    path: str = Field(description="The file, from the folder that you run in.")
    convert: FileConversion = _key("The options of `convert`.")
    unknown: Unknown = _key("What is sought, or a list of them. By default it is the obstacle.")
    method: str = _key("`auto` by default, any other inversion, or a plugin's.")
    settings: Annotated[dict[str, Any], AfterValidator(_typed)] = _key("That method's settings.")
    walls: str = _key("An outline to draw on the map. No solver sees it.")
    tracks: bool = _key("Whether to draw the tracks on the map.")


class WholeConfig(SharedSettings):
    output: Annotated[str, AfterValidator(_folder)] = _key("The run's folder.")
    select: OrNull[list[str]] = _key("The cases to run: `null` for all, `[]` for none.")
    threads: Count = _key("The threads of each solver's job.")
    checkpoint_seconds: NonNegative = _key("How often AGM saves its state.")
    agm: Agm = _key("AGM's settings for all cases.")
    games: dict[Name, WholeGame] = _key("The games, by name.")
    cases: dict[Name, Case] = _key("The cases, by name.")
    figures: dict[Name, Names] = _key("The cases that each figure shows.")
    tables: dict[Name, Names] = _key("The cases that each table shows.")
    comparison: Comparison = _key(
        "The `causes` of the values that differ from the paper's, and the values that rest on an "
        "`inferred` or a `lost` setting."
    )
    experiments: dict[Name, Experiment] = _key("Each runs its `cases` under its `variants`.")
    studies: dict[Name, Study] = _key("Each is an experiment with `methods` and a `summary`.")
    sweeps: dict[Name, Sweep] = _key("Each has a `case`, and lists of values to `vary`.")
    calibration: Calibration = _key("The seeds and the numbers of the calibration's problems.")
    peers: Peers = _key("The problems of other papers.")
    files: dict[Name, OwnFile] = _key("Your own data, by name.")
