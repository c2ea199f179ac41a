"""What an inversion can look for. A value has the shape (entry, *cells of its support)."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import reduce
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import scipy

from imfg.faces import faces_of, local_values_adjoint
from imfg.grid import CENTRE, NODE, Array, Grid, Mask
from imfg.model.term import State
from imfg.stencils import Matrix, times_field

if TYPE_CHECKING:
    from imfg.model.game import Game

Fields = dict[str, Array]  # values, by their parameters' names


@dataclass(frozen=True)
class Parameter(ABC):
    name: str
    lowest: float | None = None  # the lower bound, unless the user gives another

    gauge: ClassVar[str | None] = None  # a change that has no effect on any crowd
    blind_spot: ClassVar[str | None] = None  # all that the data cannot tell, in words
    attributes: ClassVar[tuple[str, ...]] = ()  # of a dataset, that state it in another way
    is_local: ClassVar[bool] = True  # whether it lives on the cells, and acts cell by cell
    is_linear: ClassVar[bool] = True  # whether the objective's gradient is linear in it
    is_even: ClassVar[bool] = False  # whether it is a function of an offset, and blind to its sign
    empties_cells: ClassVar[bool] = False  # whether an empty cell shows that it is high there
    sets_cost_scale: ClassVar[bool] = False  # whether the other costs are measured against it

    def variables(self, dimension: int) -> tuple[str, ...]:
        """Its entries have these names in a dataset."""
        return (self.name,)

    def dimensions(self, grid: Grid) -> tuple[str, ...]:
        """An entry has these dimensions in a dataset."""
        return grid.axis_names

    def support(self, grid: Grid) -> Grid:
        """It has its values on these cells."""
        return dict(grid.tables).get(self.name, grid)

    def sought_on(self, grid: Grid, densities: Array) -> Grid:
        """The grid gets what a search for it needs. The densities are those that were seen."""
        return grid

    def places(self, grid: Grid) -> dict[str, Array]:
        """Its cells have these coordinates, by their dimensions' names."""
        support = self.support(grid)
        axes = zip(self.dimensions(grid), support.axis_names, strict=False)
        return {name: support.coordinates()[axis] for name, axis in axes}

    def neutral(self, grid: Grid) -> Array:
        """It has this value in an empty room."""
        return np.zeros((1, *self.support(grid).cells))

    def first_guess(self, game: "Game") -> Array:
        """A search starts from this value, in a game that has all else."""
        return self.neutral(game.grid)

    def is_in(self, game: "Game") -> bool:
        return True

    @abstractmethod
    def value_in(self, game: "Game") -> Array: ...

    @abstractmethod
    def install(self, game: "Game", value: Array) -> "Game": ...

    @abstractmethod
    def force(self, game: "Game", state: State) -> Matrix:
        """The force ∂∇L/∂ξ maps a change in the flattened value to that in the flow's gradient.

        If it is not local, this may be a `LinearOperator`.
        """

    def acts_at(self, game: "Game") -> Mask:
        """People feel it at these time nodes."""
        return game.node_weights > 0

    def objection(self, game: "Game") -> str | None:
        """An objection says why no data from this game could show it, if none could."""
        return None

    def carried(self, game: "Game") -> Matrix | None:
        """If it moves the constraint, this maps its change to a change of flow that keeps it."""
        return None

    def clip(self, value: Array, lower: float | None, upper: float | None) -> Array:
        lower = self.lowest if lower is None else lower
        return value if lower is None and upper is None else np.clip(value, lower, upper)

    def symmetrized(self, value: Array) -> Array:
        return (value + np.flip(value)) / 2 if self.is_even else value

    def fix_gauge(self, value: Array, where: Mask | None = None) -> Array:
        """Of the values with the same equilibrium, this is the least on the cells `where`."""
        return value

    def fault(self, value: Array) -> str | None:
        """A fault says why a game cannot have this value, if it cannot."""
        is_too_low = self.lowest is not None and value.min() < self.lowest
        return f"must be at least {self.lowest:g} in every cell" if is_too_low else None

    def entry_weights(self, dimension: int, off_diagonal: float) -> Array:
        """Each entry counts this often in a squared norm."""
        return np.ones(len(self.variables(dimension)))


def field_force(grid: Grid, gradients: list[Array]) -> Matrix:
    """A field that acts cell by cell has this force, given each unit entry's local gradient."""
    columns = [times_field(gradient, math.prod(grid.cells)) for gradient in gradients]
    return local_values_adjoint(grid) @ scipy.sparse.hstack(columns, format="csr")


class Coefficient(Parameter):
    """A coefficient is a field in which its term is linear.

    Its force is the term's gradient at a unit field.
    """

    def is_in(self, game: "Game") -> bool:
        return self.name in game.coefficients

    def value_in(self, game: "Game") -> Array:
        return game.coefficients[self.name] if self.is_in(game) else self.neutral(game.grid)

    def install(self, game: "Game", value: Array) -> "Game":
        return replace(game, coefficients={**game.coefficients, self.name: value})

    def force(self, game: "Game", state: State) -> Matrix:
        ones = np.ones(game.grid.cells)
        units = np.multiply.outer(np.eye(len(self.variables(game.grid.dimension))), ones)
        gradients = [self._own_gradient(self.install(game, unit), state) for unit in units]
        return field_force(game.grid, gradients)

    def _own_gradient(self, game: "Game", state: State) -> Array:
        """This sums the local gradients of the terms whose coefficient it is."""
        terms = [term for term in game.terms if term.parameter and term.parameter.name == self.name]
        return reduce(np.add, (term.gradient(state) for term in terms))


class RelativeCost(Coefficient):
    """Everyone pays a constant in it alike, so nobody responds to one."""

    gauge = "a constant"

    def fix_gauge(self, value: Array, where: Mask | None = None) -> Array:
        return value - (value if where is None else value[where]).mean()


class Number(Parameter):
    """A number is a field of `Game` that has one value, as an array of one entry."""

    is_local = False

    def dimensions(self, grid: Grid) -> tuple[str, ...]:
        return ()

    def support(self, grid: Grid) -> Grid:
        return Grid((), 1, (), ())

    def value_in(self, game: "Game") -> Array:
        return np.array([getattr(game, self.name)])

    def install(self, game: "Game", value: Array) -> "Game":
        number: Any = {self.name: value.item()}
        return replace(game, **number)

    def force(self, game: "Game", state: State) -> Matrix:
        gradient = game.grid.local_values_adjoint(self.local_force(game, state))
        return scipy.sparse.csr_array(np.where(game.grid.is_closed, 0, gradient)[:, None])

    @abstractmethod
    def local_force(self, game: "Game", state: State) -> Array: ...


class InitialDensity(Parameter):
    """The initial density μ0 enters the continuity equation, and the first ρ̄ = (μ0 + ρ) / 2."""

    def value_in(self, game: "Game") -> Array:
        return game.initial[None]

    def install(self, game: "Game", value: Array) -> "Game":
        return replace(game, initial=value[0] * ~game.grid.is_wall)

    def force(self, game: "Game", state: State) -> Matrix:
        grid = game.grid
        columns = game.local_hessian(state).swapaxes(0, 1) / 2
        columns[:, :, 1:] = 0
        force = field_force(grid, [columns[CENTRE] * ~grid.is_wall])
        if grid.has_slopes:
            slopes = (1 - grid.lead) * faces_of(grid).slopes
            force += field_force(grid, list(columns[grid.slopes][:-1])) @ slopes
        return force

    def carried(self, game: "Game") -> Matrix:
        staying = np.zeros((game.grid.local_count, *game.grid.shapes[0]))
        staying[NODE] = game.mass_factor * ~game.grid.is_wall
        return field_force(game.grid, [staying])


class TargetDensity(Parameter):
    """The target density is μ1.

    A terminal gradient depends on ρ / μ1, so its slope in μ1 is −ρ / μ1 times that in ρ.
    """

    def value_in(self, game: "Game") -> Array:
        return game.target[None]

    def install(self, game: "Game", value: Array) -> "Game":
        return replace(game, target=value[0])

    def force(self, game: "Game", state: State) -> Matrix:
        gradient = np.zeros((game.grid.local_count, *game.grid.shapes[0]))
        for term in game.terms:
            if term.is_terminal:
                curvature = term.hessian(state)[NODE, NODE]
                gradient[NODE] -= curvature * state.densities[NODE] / game.target
        return field_force(game.grid, [gradient])


INITIAL_DENSITY = InitialDensity("initial_density")
TARGET_DENSITY = TargetDensity("target_density")


@dataclass(frozen=True, kw_only=True)
class Logarithm(Parameter):
    """The logarithm of another parameter keeps that one above a floor."""

    of: Parameter
    floor: float = 0.0

    def support(self, grid: Grid) -> Grid:
        return self.of.support(grid)

    def value_in(self, game: "Game") -> Array:
        return np.log(self.of.value_in(game) - self.floor)

    def install(self, game: "Game", value: Array) -> "Game":
        return self.of.install(game, self.floor + np.exp(value))

    def _chained(self, game: "Game", matrix: Matrix | None) -> Matrix:
        if matrix is None:
            return None
        return matrix @ scipy.sparse.diags_array(self.of.value_in(game).ravel() - self.floor)

    def force(self, game: "Game", state: State) -> Matrix:
        return self._chained(game, self.of.force(game, state))

    def carried(self, game: "Game") -> Matrix | None:
        return self._chained(game, self.of.carried(game))
