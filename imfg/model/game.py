"""The forward problem: minimize the sum of the terms over the flows that keep the constraint.

For the paper's game that is

    L(ρ, m) = ∫∫ mᵀg m / 2ρ + ∫∫ b ρ + γ_I ∫∫ ρ log ρ + γ_T ∫ ρ(T) log(ρ(T) / μ1)

under ∂ρ/∂t + div m = 0. Every derivative is taken in the L2 inner product, so its size does not
depend on the grid.
"""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from imfg.faces import faces_of
from imfg.grid import CENTRE, NODE, Array, Grid, Mask
from imfg.model.catalogue import TERMS
from imfg.model.continuity import Continuity, continuity_on
from imfg.model.quadrature import QUADRATURES
from imfg.model.term import Cost, Duals, State, Term
from imfg.resampling import field_on

UsersCost = Callable[[Array], Cost]


@dataclass(frozen=True, eq=False)
class Game:
    grid: Grid
    initial: Array  # μ0
    target: Array  # μ1
    entropy_weight: float  # γ_I
    terminal_weight: float  # γ_T; if it is infinite, the end is fixed
    obstacle: Array  # b
    metric: Array  # g, as (entry, *cells)
    quadrature: str = "nodes"
    mass_factor: float = 1.0  # the constraint starts from this times μ0, and ρ̄ from μ0 itself
    # The rest goes past the paper.
    source: Array | None = None  # at the centres: who enters, less who leaves, per time and area
    interaction: UsersCost | None = None
    coefficients: Mapping[str, Array] = field(default_factory=dict)  # of further terms, by name
    diffusion: float = 0.0  # ν; the grid must then have slopes
    crowding_weight: float = 0.0
    crowding_power: float = 2.0
    direction: tuple[float, ...] = ()  # in which a `metric_factor` moves the metric's entries
    damping: Array | None = None  # on the cells; see `equilibrium.transport`

    def on(self, grid: Grid) -> "Game":
        """This is the same game on another number of cells."""
        names = ["initial", "target", "obstacle", "metric", "source", "damping"]
        fields: Any = {
            name: field_on(grid, value)
            for name in names
            if (value := getattr(self, name)) is not None
        }
        for term in self.terms:
            parameter = term.parameter
            if parameter and not parameter.is_local and parameter.name in self.coefficients:
                grid = grid.with_table(parameter.name, parameter.support(self.grid))
        coefficients = {
            name: value if name in dict(grid.tables) else field_on(grid, value)
            for name, value in self.coefficients.items()
        }
        return replace(self, grid=grid, coefficients=coefficients, **fields)

    @property
    def terms(self) -> list[Term]:
        return [term(self) for term in TERMS if term.is_in(self)]

    @property
    def fault(self) -> str | None:
        return next(filter(None, (term.fault() for term in self.terms)), None)

    @property
    def inhabited(self) -> "Game":
        """Rooms that nobody is ever in are walled up, since no density is positive there."""
        if not self.grid.packed_wall:
            return self
        arrivals = 0.0 if self.source is None else abs(self.source).sum(axis=0)
        is_empty = faces_of(self.grid).room_totals(self.initial + arrivals) == 0
        return replace(self, grid=self.grid.with_wall(is_empty | self.grid.is_wall))

    @property
    def pressure(self) -> float:
        """One person typically pays this for crowding, by the entropy and the power law."""
        power = self.crowding_power
        return self.entropy_weight + self.crowding_weight * self.mean_density ** (power - 1)

    @property
    def start_density(self) -> Array:
        return self.mass_factor * self.initial

    @cached_property
    def mean_density(self) -> float:
        """The mean is taken over the floor, with all who arrive later."""
        grid = self.grid
        source = self.source
        arrivals = 0.0 if source is None else grid.duration * np.maximum(source, 0).mean()
        return float((self.start_density.mean() + arrivals) / np.mean(~grid.is_wall))

    @property
    def node_weights(self) -> Array:
        """Each time node has this weight in the running costs."""
        return np.append(np.ones(self.grid.steps - 1), QUADRATURES[self.quadrature].last_weight)

    @property
    def whole_metric(self) -> Array:
        """The whole metric is g + c · direction, if there is a `metric_factor` c."""
        factor = self.coefficients.get("metric_factor")
        if factor is None:
            return self.metric
        return self.metric + np.multiply.outer(self.direction, factor[0])

    @property
    def isotropic_metric(self) -> Array:
        """This is the mean of the whole metric's diagonal, in each cell."""
        metric = self.whole_metric
        return (metric[0] + metric[-1]) / 2

    @property
    def kinetic_scale(self) -> float:
        """This is one person's running cost of crossing the domain in the time that there is."""
        return float(self.whole_metric[0].mean()) * self.grid.speed**2

    @property
    def cost_scale(self) -> float:
        """One person's typical running cost is the kinetic one, or the weights if less."""
        weights = self.pressure + self.terminal_weight / self.grid.duration
        return min(self.kinetic_scale, weights) or self.kinetic_scale

    @property
    def continuity(self) -> Continuity:
        return continuity_on(self.grid, self.start_density, self.source)

    @cached_property
    def must_be_positive(self) -> Mask:
        """These densities on the floor must be positive. The mask goes with `State.densities`."""
        mask = np.any([term.needs_positive() for term in self.terms], axis=0)
        # The means of positive densities are positive anyway.
        mask[CENTRE] &= not mask[NODE].all()
        return mask.reshape(2, -1, *[1] * self.grid.dimension)

    @cached_property
    def fixed_density(self) -> Array:
        """A wall or a constraint holds the density at these values. A free node has NaN."""
        fixed = np.full(self.grid.shapes[0], np.nan)
        for term in self.terms:
            term.fix_density(fixed)
        fixed[:, self.grid.is_wall] = 0
        return fixed

    def violation(self, flow: Array) -> float:
        """The flow's flux misses the fixed densities by this share of the mean density."""
        if not any(term.is_constraint for term in self.terms):
            return 0.0
        reached = flow - self.continuity.particular(self.continuity.residual(flow))
        errors = self.grid.split(reached)[0] - self.fixed_density
        return float(np.nanmax(abs(errors), initial=0)) / self.mean_density

    def _outside_walls(self, densities: Array) -> Array:
        """A wall's cells get a stand-in, so that no term has to avoid them."""
        if self.grid.packed_wall:
            densities[..., self.grid.is_wall] = self.mean_density
        return densities

    def densities(self, flow: Array) -> Array:
        """The densities are those at the nodes, and then those at the centres between them."""
        density = self.grid.split(flow)[0]
        both = np.array([density, self.grid.interpolate(density, 0, self.initial)])
        return self._outside_walls(both)

    def is_admissible(self, flow: Array) -> bool:
        return bool(np.all((self.densities(flow) > 0) | ~self.must_be_positive))

    def momentum(self, local: Array) -> Array:
        """The momentum is m̄ = w̄ + ν ∇ρ̄.

        A flow holds the flux w that crosses a face, and people pay for m.

        With slopes it has one more entry, which is ν times the roughness; see `Kinetic`.
        """
        if not self.grid.has_slopes:
            return local[self.grid.fluxes]
        momentum = self.diffusion * local[self.grid.slopes]
        momentum[:-1] += local[self.grid.fluxes]
        return momentum

    def state_of(self, local: Array, duals: Duals | None = None) -> State:
        densities = self._outside_walls(local[:2])
        slopes = local[self.grid.slopes]
        return State(densities, self.momentum(local) / densities[CENTRE], slopes, duals or {})

    def state(self, flow: Array, duals: Duals | None = None) -> State:
        return self.state_of(self.grid.local_values(flow, self.initial), duals)

    def local_gradient(self, state: State) -> Array:
        first, *others = self.terms
        total = first.gradient(state)
        for term in others:
            total += term.gradient(state)
        return total

    def local_hessian(self, state: State) -> Array:
        first, *others = self.terms
        total = first.hessian(state)
        for term in others:
            term.add_hessian(state, total)
        return total

    @cached_property
    def coupling_terms(self) -> list[Term]:
        return [term for term in self.terms if not term.is_local]

    def product(self, local_hessian: Array, direction: Array) -> Array:
        """The whole Hessian multiplies a change of flow. Its part within the cells is given."""
        move = self.grid.local_values(direction)
        product = np.einsum("ab...,b...->a...", local_hessian, move)
        for term in self.coupling_terms:
            term.add_coupling(move, product)
        return self.grid.local_values_adjoint(product)

    def objective(self, flow: Array) -> float:
        if not self.is_admissible(flow):
            return math.inf
        state = self.state(flow)
        return sum(term.value(state) for term in self.terms)

    def gradient(self, flow: Array, prices: Duals | None = None) -> Array:
        """The gradient includes the terms that are constraints, whose multipliers are `prices`."""
        state = self.state(flow)
        local = sum(
            term.price_gradient(prices or {}) if term.is_constraint else term.gradient(state)
            for term in self.terms
        )
        return self.grid.local_values_adjoint(np.asarray(local))

    def hessian_product(self, flow: Array, direction: Array) -> Array:
        return self.product(self.local_hessian(self.state(flow)), direction)

    def stationarity(self, flow: Array, prices: Duals | None = None) -> float:
        """The stationarity is |∇L − A* φ| for the constraint's multiplier φ, with the `violation`.

        It has no unit: the domain's size and the duration count as 1, and so does `cost_scale`.
        """
        grid = self.grid
        length = max(self.grid.size)
        unit = replace(grid, size=tuple(size / length for size in grid.size), duration=1.0)
        in_density, *in_flux = grid.split(self.gradient(flow, prices) / self.cost_scale)
        gradient = grid.join([in_density, *(grid.speed * part for part in in_flux)])
        unbalanced = replace(self, grid=unit).continuity.unbalanced(gradient)
        return math.hypot(unit.norm(unbalanced), self.violation(flow))
