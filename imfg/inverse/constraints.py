"""What a user knows beforehand: where to start, bounds, and cells of known value."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from imfg.errors import InputError, suggestion
from imfg.grid import Array, Grid, Mask
from imfg.inverse.problem import InverseProblem
from imfg.model.parameter import Parameter
from imfg.model.unknowns import PARAMETERS
from imfg.support.settings import Settings

_START_STREAM = 1  # keeps a random start independent of noise drawn with the same seed


@dataclass(frozen=True)
class Constraints:
    """These hold what is known of one parameter."""

    parameter: Parameter
    guess: Array
    known: Array  # NaN where nothing is known
    lower: float | None
    upper: float | None

    @cached_property
    def is_known(self) -> Mask:
        return np.isfinite(self.known)

    @property
    def start(self) -> Array:
        return np.where(self.is_known, self.known, self.guess)

    @cached_property
    def is_anchored(self) -> bool:
        """A bound or a known cell gives the value a unit and an origin of its own."""
        return bool(self.is_known.any()) or (self.lower, self.upper) != (None, None)

    def clip(self, value: Array) -> Array:
        return self.parameter.clip(value, self.lower, self.upper)

    def project(self, value: Array) -> Array:
        value = self.clip(self.parameter.symmetrized(value))
        value = value if self.is_anchored else self.parameter.fix_gauge(value)
        return np.where(self.is_known, self.known, value)


def constraints_of(
    parameters: Sequence[Parameter], grid: Grid, settings: Settings
) -> list[Constraints]:
    """A setting names each parameter, or lets their entries follow one another."""
    settings = {"start": None, "bounds": {}} | settings  # `routes` has neither
    guesses = _for_each(parameters, grid, settings, "start", partial(_guess, settings["seed"]))
    knowns = _for_each(parameters, grid, settings, "known", _known_values)
    for one, known in zip(parameters, knowns, strict=True):
        known[...] = np.fmax(known, np.flip(known)) if one.is_even else known
        whole = known[:, np.isfinite(known).all(axis=0)]
        if whole.size and (fault := one.fault(whole)):
            raise InputError(f"known: the {one.name} {fault}")
    return [
        Constraints(one, guess, known, *_bounds(one, len(parameters), settings["bounds"]))
        for one, guess, known in zip(parameters, guesses, knowns, strict=True)
    ]


def scaled_constraints(problem: InverseProblem, settings: Settings) -> list[Constraints]:
    """Return the constraints, with the default start and lower bound in the data's own unit."""
    scaled, start = [], settings["start"]
    for one in constraints_of(problem.unknowns, problem.grid, settings):
        parameter, unit = one.parameter, 1.0
        if parameter.sets_cost_scale:
            known = abs(one.known[one.is_known])
            unit = float(known.max()) if known.any() else problem.typical_metric
            lowest = None if parameter.lowest is None else parameter.lowest * unit / 10
            one = replace(one, parameter=replace(parameter, lowest=lowest))
        if (start.get(parameter.name) if isinstance(start, dict) else start) is None:
            guess = unit * parameter.first_guess(problem.games[0])
            if parameter.gauge and one.is_known.any() and not parameter.is_local:
                guess += np.nanmean(one.known - guess)  # a spike in a table would act everywhere
            one = replace(one, guess=guess)
        scaled.append(one)
    return scaled


def _require_names(given: dict[str, Any], key: str) -> None:
    for name in given.keys() - PARAMETERS.keys():
        raise InputError(f"{key}: unknown key {name!r}; {suggestion(name, list(PARAMETERS))}")


def _for_each(
    parameters: Sequence[Parameter],
    grid: Grid,
    settings: Settings,
    key: str,
    read: Callable[[Sequence[Parameter], Grid, Any], Array],
) -> list[Array]:
    given = settings[key]
    if given is None or (isinstance(given, list) and not given):
        given = {}
    if isinstance(given, dict):
        _require_names(given, key)
        return [read([one], grid, given.get(one.name)) for one in parameters]
    if len({one.support(grid) for one in parameters}) > 1:
        example = ", ".join(f"{one.name}: ..." for one in parameters)
        raise InputError(f"{key}: say whose it is, as {{{example}}}")
    ends = np.cumsum([len(one.variables(grid.dimension)) for one in parameters])[:-1]
    return np.split(read(parameters, grid, given), ends)


def _guess(seed: int, parameters: Sequence[Parameter], grid: Grid, start: Any) -> Array:
    neutral = np.concatenate([one.neutral(grid) for one in parameters])
    if start is None:
        return neutral
    if isinstance(start, str):
        if any(one.lowest is not None or not one.is_local for one in parameters):
            raise InputError("start: only an obstacle can start at random")
        return np.random.default_rng([seed, _START_STREAM]).random(neutral.shape)
    value = _as_field(parameters, grid, start, "start")
    if not np.isfinite(value).all():
        raise InputError("start: holds values that are not finite")
    return value


def _bounds(parameter: Parameter, count: int, given: Any) -> tuple[float | None, float | None]:
    if isinstance(given, dict):
        _require_names(given, "bounds")
        given = given.get(parameter.name, [None, None])
    elif count > 1 and given != [None, None]:
        raise InputError("bounds: say whose they are, as {obstacle: [...], metric: [...]}")
    lower, upper = given
    if lower is not None and upper is not None and lower >= upper:
        raise InputError(f"bounds: {lower:g} is not below {upper:g}")
    for bound in (bound for bound in given if bound is not None):
        if fault := parameter.fault(np.full((1, 1), bound)):
            raise InputError(f"bounds: {bound:g} is too low, since the {parameter.name} {fault}")
    return lower, upper


def _known_values(parameters: Sequence[Parameter], grid: Grid, given: Any) -> Array:
    """A region takes the cells whose centres lie in its ranges."""
    if not isinstance(given, list | None):
        return _as_field(parameters, grid, given, "known")
    known = np.nan * np.concatenate([one.neutral(grid) for one in parameters])
    places = parameters[0].places(grid)
    positions = dict(zip(places, np.meshgrid(*places.values(), indexing="ij"), strict=True))
    for index, region in enumerate(given or []):
        inside = np.ones(known.shape[1:], dtype=bool)
        for axis in region.keys() - {"value"}:
            if axis not in positions:
                hint = f"; the {parameters[0].name} lies over {', '.join(places) or 'none'}"
                raise InputError(f"known.{index}: these data have no {axis} axis{hint}")
            (low, high), rounding = region[axis], 1e-9 * np.ptp(places[axis])
            inside &= (positions[axis] >= low - rounding) & (positions[axis] <= high + rounding)
        if not inside.any():
            raise InputError(f"known.{index}: no cell has its centre in this region")
        value = _as_field(parameters, grid, region["value"], f"known.{index}.value")
        known = np.where(inside, value, known)
    return known


def _as_field(parameters: Sequence[Parameter], grid: Grid, given: Any, setting: str) -> Array:
    """Return a whole field, given a number for each entry or an array over the cells."""
    names = [name for one in parameters for name in one.variables(grid.dimension)]
    shape = (len(names), *parameters[0].support(grid).cells)
    if hasattr(given, "dims") and {"x", "y"} <= set(given.dims):
        given = given.transpose(..., "y", "x")
    values = np.asarray(given, dtype=float)
    if values.size == shape[0] and values.ndim <= 1:
        return np.multiply.outer(values.reshape(-1), np.ones(shape[1:]))
    if values.shape == shape or (1, *values.shape) == shape:
        return values.reshape(shape).copy()
    raise InputError(
        f"{setting}: expected one number for each of {', '.join(names)}, "
        f"or an array of shape {shape}; got the shape {values.shape}"
    )
