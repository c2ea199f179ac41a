"""Games that differ a little from the fitted one, as forces on its crowd.

A force is a change of the objective's gradient. The crowd's response to it is linear, so no rival
game has to be solved.
"""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from imfg.grid import Array, Grid
from imfg.inverse.problem import InverseProblem
from imfg.model.game import Game
from imfg.model.parameter import Parameter
from imfg.model.term import Cost
from imfg.model.terms.kinetic import DIFFUSION
from imfg.model.unknowns import PARAMETERS

_COSINES = {1: 5, 2: 3}  # along each axis, by the dimension: few enough to test with some power


def _differences(game: Game, flow: Array, rivals: list[Game]) -> Array:
    stated = game.gradient(flow)
    return np.array([rival.gradient(flow) - stated for rival in rivals])


def _with_crowding(game: Game, power: int) -> Game:
    """Return the game with a further cost whose slope is ρ^power. Only the slope is used."""

    def cost(density: Array) -> Cost:
        value, slope, bend = game.interaction(density) if game.interaction else (0 * density, 0, 0)
        return value, slope + game.cost_scale * (density / game.mean_density) ** power, bend

    return replace(game, interaction=cost)


def _smooth_changes(game: Game, flow: Array, parameter: Parameter) -> Array:
    """Return the forces of a few low cosines in a parameter, the constant first.

    A metric keeps its shape.
    """
    support = parameter.support(game.grid)
    waves = []
    for count in support.cells:
        numbers = np.arange(_COSINES[support.dimension]) * (2 if parameter.is_even else 1)
        waves.append(np.cos(np.pi * np.outer(numbers, np.arange(0.5, count) / count)))
    modes = [np.prod(np.meshgrid(*axes, indexing="ij"), 0) for axes in itertools.product(*waves)]
    unit = (
        parameter.value_in(game) if parameter.sets_cost_scale else 1 + parameter.neutral(game.grid)
    )
    force = parameter.force(game, game.state(flow))
    return np.array([force @ (unit * mode).ravel() for mode in modes])


def rival_names(problem: InverseProblem) -> list[str]:
    """Return the parts of the game that were stated, and so could be wrong."""
    names = ["entropy_weight", "terminal_weight", *PARAMETERS]
    unstated = {"metric_factor", *problem.assumed, *(unknown.name for unknown in problem.unknowns)}
    if problem.is_end_held:
        unstated |= {"terminal_weight", "terminal_cost"}
    if problem.is_diffusion_open and problem.grid.has_slopes:
        unstated.add("diffusion")
    if "unit" in problem.assumed:
        unstated.add("entropy_weight")
    return [name for name in names if name not in unstated]


def _with_more_entropy(game: Game) -> list[Game]:
    return [replace(game, entropy_weight=game.entropy_weight + game.cost_scale)]


def _with_more_pull(game: Game) -> list[Game]:
    more = game.cost_scale * game.grid.duration
    return [replace(game, terminal_weight=game.terminal_weight + more)]


def _with_more_crowding(game: Game) -> list[Game]:
    return [_with_crowding(game, power) for power in (1, 2)]


def _with_more_diffusion(game: Game) -> list[Game]:
    viscous = replace(game, grid=replace(game.grid, has_slopes=True))
    more = DIFFUSION.first_guess(game).item()
    return [replace(viscous, diffusion=game.diffusion + n * more) for n in (1, 2)]


# Every other part of a game is a field, whose rivals are its smooth changes.
_RIVALS = {
    "entropy_weight": _with_more_entropy,
    "terminal_weight": _with_more_pull,
    "interaction": _with_more_crowding,
    "diffusion": _with_more_diffusion,
}


def rival_forces(name: str, problem: InverseProblem, game: Game, flow: Array) -> Array:
    """Return a row for each of the parameters by which this part of the game might differ."""
    if name in _RIVALS:
        return _differences(game, flow, _RIVALS[name](game))
    parameter = PARAMETERS[name]
    # If no weight is stated, a constant factor on the metric only changes the unit of all costs.
    is_unit_free = "entropy_weight" in problem.assumed and problem.is_end_held
    is_constant_idle = bool(parameter.gauge) or (parameter.sets_cost_scale and is_unit_free)
    return _smooth_changes(game, flow, parameter)[is_constant_idle:]


def bend(values: Array, axes: range) -> Array:
    """Return a twelfth of the second differences, which is what a second-order scheme errs by."""
    total = np.zeros_like(values)
    for axis in axes:
        if values.shape[axis] > 2:
            ends = [(int(other == axis),) * 2 for other in range(values.ndim)]
            total += np.nan_to_num(np.pad(np.diff(values, 2, axis), ends, "edge")) / 12
    return total


def bends(grid: Grid, flow: Array) -> Iterator[Array]:
    """Yield the bend of the density and of the flux, each in time and in space, as flows."""
    parts = grid.split(np.where(grid.is_closed, np.nan, flow))
    for axes in (range(1), range(1, 1 + grid.dimension)):
        whole = grid.join([bend(part, axes) for part in parts])
        is_density = np.arange(len(flow)) < grid.centre_count
        yield whole * is_density
        yield whole * ~is_density
