"""All that is estimated, laid out as one vector."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from imfg.grid import Array, Grid
from imfg.inverse.constraints import Constraints, scaled_constraints
from imfg.inverse.prior.penalties import Normal, Nuisance, Penalty, penalty_named
from imfg.inverse.problem import InverseProblem
from imfg.linalg.field_factor import Layout
from imfg.model.game import Game
from imfg.model.parameter import Parameter
from imfg.model.terms.kernel import Kernel
from imfg.model.terms.kinetic import METRIC_FACTOR
from imfg.model.unknowns import installed
from imfg.support.settings import Settings

# The first serves until the data prefer another.
_AUTOMATIC = ("smoothness-2", "smoothness", "edges", "levelled")
_FOR_KERNELS = ("smoothness-4", "smoothness-2")  # the crowd hides their short waves, and any edge


@dataclass(frozen=True, eq=False)
class Field:
    """One part of the vector. It is a parameter of the game, or a flaw of the sensor, or both."""

    name: str
    start: Array  # (entry, *cells), or a few numbers
    penalties: Sequence[Penalty]  # for the data to choose from
    parameter: Parameter | None = None
    is_free: Any = True
    clip: Callable[[Array], Array] = np.asarray
    levels: int = 0  # constants that the data decide and no penalty feels, less any given values
    given_weight: float | None = None  # against half the squared L2 misfit
    observation: int | None = None  # the only one that it belongs to, if not to all
    most_factor: float | None = None  # by which one step may change it, if it is positive
    is_weight: bool = False  # whether it is one number of the game, which a cost can trade against
    is_penalized_cost: bool = False  # whether it is sought, under a penalty that the data weigh

    @property
    def is_map(self) -> bool:
        return self.parameter is not None and self.parameter.is_local and self.start.ndim > 1

    @property
    def is_table(self) -> bool:
        """A table, such as a kernel, has many values that belong to no cell."""
        return self.start.ndim > 1 and not self.is_map


class Fields:
    """The fields, one after another."""

    def __init__(self, grid: Grid, fields: Sequence[Field]) -> None:
        self.grid = grid
        self._fields = {field.name: field for field in fields}
        ends = np.cumsum([0, *(field.start.size for field in fields)])
        self.parts = {field.name: slice(ends[n], ends[n + 1]) for n, field in enumerate(fields)}
        self.start = np.concatenate([field.start.ravel() for field in fields])
        self.is_free = np.hstack(
            [np.broadcast_to(f.is_free, f.start.shape).ravel() for f in fields]
        )
        self.is_penalized_cost = np.repeat([f.is_penalized_cost for f in fields], np.diff(ends))
        is_flaw = [isinstance(field.penalties[0], Nuisance) for field in fields]
        self.is_flaw = np.repeat(is_flaw, np.diff(ends))
        places = [self.parts[field.name].start for field in fields if field.is_weight]
        self.weight_units = 1.0 * np.equal.outer(places, np.arange(ends[-1]))

    def __iter__(self) -> Iterator[Field]:
        return iter(self._fields.values())

    def __getitem__(self, name: str) -> Field:
        return self._fields[name]

    def value(self, name: str, vector: Array) -> Array:
        return vector[self.parts[name]].reshape(self[name].start.shape)

    def clip(self, vector: Array) -> Array:
        clipped = [field.clip(self.value(field.name, vector)).ravel() for field in self]
        return np.where(self.is_free, np.concatenate(clipped), self.start)

    def clip_step(self, vector: Array, centre: Array) -> Array:
        """Return the nearest vector within the bounds that one step from the centre may reach."""
        near = vector.copy()
        for name, part in self.parts.items():
            if factor := self[name].most_factor:
                near[part] = vector[part].clip(centre[part] / factor, centre[part] * factor)
        return self.clip(near)

    def of_game(self, observation: int) -> dict[str, Parameter]:
        """Return the parameters of one observation's game, by their fields' names."""
        return {
            field.name: field.parameter
            for field in self
            if field.parameter and field.observation in (None, observation)
        }

    def installed(self, games: Sequence[Game], vector: Array) -> list[Game]:
        games = list(games)
        for observation in range(len(games)):
            for name, parameter in self.of_game(observation).items():
                games[observation] = parameter.install(games[observation], self.value(name, vector))
        return games

    def layout(self, is_coupled: bool) -> Layout:
        """Return where the values lie, from which a `FieldFactor` takes its order."""
        sizes = tuple(field.start.size for field in self)
        is_local = not any(field.is_table for field in self)
        return Layout(self.grid.cells, sizes, self.is_free, is_coupled, self.grid.wraps, is_local)


def _scale(constraints: Constraints, game: Game) -> float:
    """Return a variation at which the field would rival the game's other costs."""
    parameter = constraints.parameter
    if parameter.sets_cost_scale:
        return float(abs(constraints.start).max())
    if parameter is METRIC_FACTOR:
        return float(abs(game.whole_metric).max() or 1.0) / max(map(abs, game.direction))
    if isinstance(parameter, Kernel):  # it is a cost for each unit of mass
        return game.cost_scale / (game.mean_density * math.prod(game.grid.size))
    is_paid_once = np.count_nonzero(parameter.acts_at(game)) == 1
    return game.cost_scale * (game.grid.duration if is_paid_once else 1.0)


def _sought_field(constraints: Constraints, game: Game, settings: Settings) -> Field:
    parameter = constraints.parameter
    start = constraints.start
    is_chosen = settings["weight"] == "auto"
    automatic = _FOR_KERNELS if parameter.is_even else _AUTOMATIC
    names = automatic if settings["regularizer"] == "auto" else [settings["regularizer"]]
    penalties: list[Penalty] = [Normal()]
    if start.ndim > 1 and settings["weight"] != 0:
        support = parameter.support(game.grid)
        scale = _scale(constraints, game)
        penalties = [penalty_named(name, support, len(start), scale, is_chosen) for name in names]
    has_levels = not (parameter.gauge or constraints.is_known.any())
    return Field(
        parameter.name,
        start,
        penalties,
        parameter,
        ~constraints.is_known,
        constraints.clip,
        levels=len(start) if has_levels else 0,
        given_weight=None if is_chosen or isinstance(penalties[0], Normal) else settings["weight"],
        is_weight=start.ndim == 1 and not constraints.is_known.any(),
        is_penalized_cost=start.ndim > 1 and is_chosen,
    )


def sought_fields(problem: InverseProblem, settings: Settings) -> list[Field]:
    """Return the fields that the user asked for."""
    sought = scaled_constraints(problem, settings)
    # A sought metric gives the other costs their unit.
    game = installed(problem.games[0], {one.parameter.name: one.start for one in sought})
    return [_sought_field(constraints, game, settings) for constraints in sought]
