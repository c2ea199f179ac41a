"""The cost of moving, with the ground metric and the diffusion that set its price."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import scipy

from imfg.grid import CENTRE, Array, Grid, Mask
from imfg.model.parameter import Coefficient, Number
from imfg.model.term import Duals, State, Term
from imfg.paper.inverse import clip_eigenvalues, eigenvalues
from imfg.stencils import Matrix

if TYPE_CHECKING:
    from imfg.model.game import Game


# The multiples of the metric's size that are tried as a first `metric_factor`, nearest first.
_FACTOR_TRIALS = (0, 0.25, -0.25, 4, -4)
# The first guess of ν, in the domain's units. It spreads people over a fifth of the domain.
_FIRST_DIFFUSION = 0.02


class Metric(Coefficient):
    """The metric g has one entry in 1D, and xx, xy and yy in 2D.

    The one xy entry fills both of its places.
    """

    blind_spot = "the metric along any direction in which nobody moves"
    sets_cost_scale = True

    def variables(self, dimension: int) -> tuple[str, ...]:
        return ("metric",) if dimension == 1 else ("metric_xx", "metric_xy", "metric_yy")

    def identity(self, dimension: int) -> tuple[float, ...]:
        return (1.0,) if dimension == 1 else (1.0, 0.0, 1.0)

    def neutral(self, grid: Grid) -> Array:
        return np.multiply.outer(self.identity(grid.dimension), np.ones(grid.cells))

    def is_in(self, game: "Game") -> bool:
        return True

    def value_in(self, game: "Game") -> Array:
        return game.metric

    def install(self, game: "Game", value: Array) -> "Game":
        return replace(game, metric=value)

    def force(self, game: "Game", state: State) -> Matrix:
        return super().force(replace(game, coefficients={}), state)

    def clip(self, value: Array, lower: float | None, upper: float | None) -> Array:
        """Each cell's eigenvalues are clipped, and its eigenvectors kept."""
        return clip_eigenvalues(value, self.lowest if lower is None else lower, upper)

    def fault(self, value: Array) -> str | None:
        is_definite = eigenvalues(value)[0].min() > 0
        return None if is_definite else "must be positive definite in every cell"

    def entry_weights(self, dimension: int, off_diagonal: float) -> Array:
        return np.array([1.0] if dimension == 1 else [1.0, off_diagonal, 1.0])


METRIC = Metric("metric", lowest=1e-3)


class MetricFactor(Coefficient):
    """This is c, in the metric g + c · direction."""

    blind_spot = "the metric's factor where nobody moves"

    def first_guess(self, game: "Game") -> Array:
        """The guess is the first of a few constants that makes the metric definite.

        g may be singular.
        """
        size = abs(game.metric).max() / max(map(abs, game.direction)) or 1.0
        trials = [self.neutral(game.grid) + size * share for share in _FACTOR_TRIALS]
        faults = [METRIC.fault(self.install(game, trial).whole_metric) for trial in trials]
        return trials[faults.index(None) if None in faults else 0]

    def force(self, game: "Game", state: State) -> Matrix:
        cells = scipy.sparse.eye_array(game.initial.size)
        along = scipy.sparse.kron(np.array(game.direction)[:, None], cells, format="csr")
        return METRIC.force(game, state) @ along


class Diffusion(Number):
    """The diffusion is ν."""

    blind_spot = "the diffusion apart from a cost that depends on the density's shape"
    is_linear = False

    def sought_on(self, grid: Grid, densities: Array) -> Grid:
        return replace(grid, has_slopes=True)

    def first_guess(self, game: "Game") -> Array:
        """It is not 0, where ν has no effect to first order on a crowd whose end is fixed."""
        return np.array([_FIRST_DIFFUSION * game.grid.speed * max(game.grid.size)])

    def is_in(self, game: "Game") -> bool:
        return game.grid.has_slopes

    def local_force(self, game: "Game", state: State) -> Array:
        return Kinetic(game).diffusion_force(state)


METRIC_FACTOR = MetricFactor("metric_factor")
DIFFUSION = Diffusion("diffusion", lowest=0.0)


class Kinetic(Term):
    """The kinetic cost is ∫∫ m̄ᵀ g m̄ / 2ρ̄ = ∫∫ ρ̄ vᵀ g v / 2, with the velocity v = m̄ / ρ̄.

    With diffusion, m̄ is the flux plus ν ∇ρ̄, and v is the velocity that people choose. The
    means over faces would let a density that alternates from cell to cell escape diffusion. So ν
    times the density's roughness counts as one more entry of m̄. Its cost is of second order in h.

    Its dual variable w is Newton's own estimate of v. That halves the number of steps, because
    ρ̄ w = m̄ is much closer to linear than w = m̄ / ρ̄ is.
    """

    parameter = METRIC
    further_parameters = (METRIC_FACTOR, DIFFUSION)

    @property
    def _matrix(self) -> Array:
        """The matrix is g as (axis, axis, *cells), with the axes in the arrays' order."""
        metric = self.game.whole_metric
        count = self.grid.dimension
        size = count + 1 if self.grid.has_slopes else count
        matrix = np.zeros((size, size, *self.grid.cells))
        matrix[-1, -1] = self.game.isotropic_metric  # for the roughness, if there is one
        matrix[:count, :count] = metric if count == 1 else metric[[[2, 1], [1, 0]]]
        return matrix

    def _spread(self, of_momentum: Array, out: Array) -> None:
        """This is the adjoint of `Game.momentum`, along the first axis."""
        out[self.grid.fluxes] = of_momentum[: self.grid.dimension]
        if self.grid.has_slopes:
            np.multiply(self.game.diffusion, of_momentum, out=out[self.grid.slopes])

    def _momentum(self, velocity: Array) -> Array:
        return np.einsum("ab...,bt...->at...", self._matrix, velocity)

    def _dual_velocity(self, state: State) -> Array:
        has_dual = "velocity" in state.duals
        return self.grid.speed * state.duals["velocity"] if has_dual else state.velocity

    def value(self, state: State) -> float:
        energy = 0.5 * (state.velocity * self._momentum(state.velocity)).sum(axis=0)
        return self.grid.inner(state.densities[CENTRE], energy)

    def gradient(self, state: State) -> Array:
        """The gradient in m̄ is g v.

        In ρ̄ it is −vᵀ g v / 2, which linearized around w is wᵀ g (w / 2 − v).
        """
        gradient = self.zeros(1)
        dual = self._dual_velocity(state)
        gradient[CENTRE] = (self._momentum(dual) * (dual / 2 - state.velocity)).sum(axis=0)
        self._spread(self._momentum(state.velocity), gradient)
        return gradient

    def diffusion_force(self, state: State) -> Array:
        """ν adds the slopes to the momentum, and is a factor of the gradient in them."""
        force = self.zeros(1)
        change = self._momentum(state.slopes) / state.densities[CENTRE]
        force[CENTRE] = -(state.velocity * change).sum(axis=0)
        self._spread(change, force)
        force[self.grid.slopes] += self._momentum(state.velocity)
        return force

    def hessian(self, state: State) -> Array:
        """The Hessian is that of (δm̄ − w δρ̄)ᵀ g (δm̄ − w δρ̄) / 2ρ̄."""
        hessian = self.zeros(2)
        dual = self._dual_velocity(state)
        momentum = self._momentum(dual) / state.densities[CENTRE]
        hessian[CENTRE, CENTRE] = (dual * momentum).sum(axis=0)
        self._spread(-momentum, hessian[CENTRE])
        hessian[:, CENTRE] = hessian[CENTRE]
        half = np.zeros((self.grid.local_count, len(dual), 1, *self.grid.cells))
        self._spread(self._matrix[:, :, None], half)
        whole = np.zeros((self.grid.local_count, *half.swapaxes(0, 1).shape[1:]))
        self._spread(half.swapaxes(0, 1), whole)
        np.divide(whole[2:, 2:], state.densities[CENTRE], out=hessian[2:, 2:])
        return hessian

    def fault(self) -> str | None:
        fault = METRIC.fault(self.game.whole_metric)
        name = "metric + metric_factor · direction" if METRIC_FACTOR.is_in(self.game) else "metric"
        return f"{name}: {fault}" if fault else None

    def needs_positive(self) -> Mask:
        mask = super().needs_positive()
        mask[CENTRE] = True
        return mask

    def duals(self, state: State) -> Duals:
        return {"velocity": state.velocity / self.grid.speed}

    def dual_steps(self, state: State, move: Array) -> Duals:
        """Linearizing ρ̄ w = m̄ gives δw = v − w + (δm̄ − w δρ̄) / ρ̄."""
        dual = self._dual_velocity(state)
        change = self.game.momentum(move) - dual * move[CENTRE]
        step = state.velocity - dual + change / state.densities[CENTRE]
        return {"velocity": step / self.grid.speed}
