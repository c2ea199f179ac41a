"""Games that differ a little from the stated one, and how much of the residual each would explain.

A rival's extra parameters θ are fitted to the residual in the linear model, while the sought fields
adapt. This is a score test, so no rival game has to be solved.
"""

import itertools
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy import optimize

from imfg.grid import Array
from imfg.inverse.bayes.misfit import Misfit, RowMap
from imfg.inverse.problem import InverseProblem
from imfg.model.game import Game
from imfg.model.parameter import Parameter
from imfg.model.term import Cost, State
from imfg.model.unknowns import PARAMETERS

Forces = Callable[[Game, State], Array]  # the change in ∇L, for each of a rival's parameters

# The largest θ that a discretization can account for.
_DISCRETIZATION = {"grid": 2.0, "quadrature": 1.0}
_COSINES = {1: 5, 2: 3}  # along each axis, by the dimension
_ROWS_AT_ONCE = 4096


def _differences(*changes: Callable[[Game], Game]) -> Forces:
    def forces(game: Game, state: State) -> Array:
        stated = game.local_gradient(state)
        gradients = (change(game).local_gradient(state) - stated for change in changes)
        return np.array([game.grid.local_values_adjoint(gradient) for gradient in gradients])

    return forces


def _other_quadrature(game: Game) -> Game:
    return replace(game, quadrature="trapezoid" if game.quadrature == "nodes" else "nodes")


def _more_entropy(game: Game) -> Game:
    return replace(game, entropy_weight=game.entropy_weight + game.cost_scale)


def _firmer_target(game: Game) -> Game:
    return replace(
        game, terminal_weight=game.terminal_weight + game.cost_scale * game.grid.duration
    )


def _more_crowding(power: int, game: Game) -> Game:
    """With a further cost whose slope is ρ^power. Only the slope is used."""

    def cost(density: Array) -> Cost:
        value, slope, bend = game.interaction(density) if game.interaction else (0 * density, 0, 0)
        return value, slope + game.cost_scale * (density / game.mean_density) ** power, bend

    return replace(game, interaction=cost)


def _smooth_changes(parameter: Parameter, game: Game, state: State) -> Array:
    """The parameter changes by a few low cosines. A metric keeps its shape in each cell."""
    grid = game.grid
    frequencies = np.pi * np.arange(_COSINES[grid.dimension])
    waves = [np.cos(np.outer(frequencies, np.arange(0.5, n) / n)) for n in grid.cells]
    modes = [np.prod(np.meshgrid(*axes, indexing="ij"), 0) for axes in itertools.product(*waves)]
    unit = parameter.value_in(game) if parameter.sets_cost_scale else 1 + parameter.neutral(grid)
    force = parameter.force(game, state)
    rows = (force @ (unit * mode).ravel() for mode in modes)
    return np.fromiter(rows, np.dtype((float, force.shape[0])), len(modes))


def _forces(problem: InverseProblem, is_weight_in_vector: bool) -> dict[str, Forces]:
    """By the part of the game that each rival changes."""
    rivals = {"interaction": _differences(partial(_more_crowding, 1), partial(_more_crowding, 2))}
    if not problem.is_end_held:
        rivals["quadrature"] = _differences(_other_quadrature)
        rivals["terminal_weight"] = _differences(_firmer_target)
    if not is_weight_in_vector:
        rivals["entropy_weight"] = _differences(_more_entropy)
    rivals |= {
        name: partial(_smooth_changes, one) for name, one in PARAMETERS.items() if one.is_rival
    }
    sought = [one.name for one in problem.unknowns]
    return {name: forces for name, forces in rivals.items() if name not in sought}


def _forces_on(misfit: Misfit, of: Forces) -> Array:
    """As (observation, the rival's parameter, value of a flow)."""
    each = [of(game, state) for game, state in misfit.fitted]
    forces = each[0][None] if len(each) == 1 else np.array(each)
    for row in forces.swapaxes(0, 1):
        np.nan_to_num(row, copy=False)
    return forces


class Refit(NamedTuple):
    residual: Array
    shift: Array  # of the vector of all fields
    theta: Array  # the rival's own parameters


class Rivals:
    """A rival's θ changes the residual by C θ. The fields respond by −S θ, leaving (C − J S) θ.

    `adapt` finds −S, and changes C in place; see `adaptation`.
    """

    def __init__(
        self, problem: InverseProblem, misfit: Misfit, adapt: RowMap, is_weight_in_vector: bool
    ) -> None:
        # One rival at a time, since its forces are larger than its columns.
        parts = {
            name: misfit.responses(_forces_on(misfit, of))
            for name, of in _forces(problem, is_weight_in_vector).items()
        }
        self.names = [name for name in parts if name not in _DISCRETIZATION]
        parts["grid"] = misfit.grid_errors
        self._owners = np.repeat(list(parts), [len(part) for part in parts.values()])
        self._columns = np.vstack([parts.pop(name) for name in list(parts)])
        self._shifts, self._residual = adapt(self._columns), misfit.residual

    @cached_property
    def _triangle(self) -> Array:
        """R in (C, residual) = Q R. Every fit can be made in these few rows."""
        triangle = np.zeros((0, len(self._columns) + 1))
        for first in range(0, len(self._residual), _ROWS_AT_ONCE):
            rows = slice(first, first + _ROWS_AT_ONCE)
            block = np.vstack([self._columns[:, rows], self._residual[rows]]).T
            triangle = np.asarray(np.linalg.qr(np.vstack([triangle, block]), "r"))
        return triangle

    def shifts(self, name: str) -> Array:
        """Of the fields, for each of a rival's parameters at θ = 1."""
        return self._shifts[self._owners == name]

    def deviations(self, name: str) -> Array:
        """Of the fields, as columns, from the doubt that the data leave in a rival's parameter."""
        columns = self._columns[self._owners == name]
        return self.shifts(name).T / np.maximum(np.linalg.norm(columns, axis=1), 1e-100)

    def gain_at_one(self, name: str) -> float:
        """By how much θ = 1 lowers the chi-square."""
        change = self._columns[self._owners == name].sum(axis=0)
        return -float(change @ (2 * self._residual + change))

    def refit(self, name: str | None = None) -> Refit:
        """The least-squares θ for the errors of the discretization, together with one rival's."""
        is_used = np.isin(self._owners, [*_DISCRETIZATION, name or ""])
        columns, residual = self._triangle[:, :-1], self._triangle[:, -1]
        is_used &= columns.any(axis=0)
        columns, theta = columns[:, is_used], np.zeros(len(self._owners))
        if is_used.any() and residual.any():
            # With columns and residual of length 1, the solver's tolerances are relative ones.
            size, lengths = np.linalg.norm(residual), np.linalg.norm(columns, axis=0)
            basis, triangle = np.linalg.qr(columns / lengths)
            largest = [_DISCRETIZATION.get(owner, np.inf) for owner in self._owners[is_used]]
            limits = lengths / size * largest
            scaled = optimize.lsq_linear(
                triangle, -residual @ basis / size, (-limits, limits), "bvls"
            )
            theta[is_used] = scaled.x * size / lengths
        own = theta[is_used & (self._owners == name)]
        return Refit(self._residual + theta @ self._columns, theta @ self._shifts, own)
