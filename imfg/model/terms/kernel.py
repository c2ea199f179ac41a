"""A cost between people at a distance, applied by Fourier transforms."""

import math
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy

from imfg.grid import NODE, Array, Grid, Mask
from imfg.model.parameter import RelativeCost
from imfg.model.term import State, Term
from imfg.stencils import Matrix, product_of_axes

if TYPE_CHECKING:
    from imfg.model.game import Game

_MOST_SOUGHT = {1: 201, 2: 25}  # offsets along an axis, by the dimension
_SHORT = 0.25  # a wave is short if the means over faces keep less than this of its energy
_BORNE = 0.1  # this share of the other costs' curvature is trusted to outweigh an attraction
_ROUNDING = 1e-10  # of the largest wave's cost; the transforms leave less than this


def offsets_table(grid: Grid, most: int | None = None) -> Grid:
    """The table's centres run over all offsets between two cells, the short way round."""
    reaches = [n // 2 if wraps else n - 1 for n, wraps in zip(grid.cells, grid.wraps, strict=True)]
    counts = [min(2 * reach + 1, most or math.inf) for reach in reaches]
    sizes = [2 * r * h * n / (n - 1) for r, h, n in zip(reaches, grid.spacing, counts, strict=True)]
    return Grid(tuple(map(int, counts)), 1, tuple(-size / 2 for size in sizes), tuple(sizes))


class _Convolution:
    """A convolution runs over the last axes.

    One that is not periodic is padded, so that nothing wraps around.
    """

    def __init__(self, grid: Grid, table: Grid) -> None:
        self._grid = grid
        self._table = table
        self._axes = range(-grid.dimension, 0)
        self.shape = [
            n if wraps else 2 * n for n, wraps in zip(grid.cells, grid.wraps, strict=True)
        ]
        self.steps = [np.fft.fftfreq(n, 1 / n) for n in self.shape]  # offsets, in cells

    @cached_property
    def sampling(self) -> Matrix:
        """This maps the table to each offset's value, as the mean of K(d) and K(−d)."""
        table = self._table
        pairs = zip(self.steps, self._grid.spacing, strict=True)
        factors = []
        for (steps, h), name in zip(pairs, table.axis_names, strict=True):
            centres = table.coordinates()[name]
            # Half a period is as far one way round as the other.
            ways = steps, np.where(2 * steps == -len(steps), -steps, steps)
            weights = [
                sum(np.interp(h * way, centres, unit) for way in ways) / 2
                for unit in np.eye(len(centres))
            ]
            factors.append(scipy.sparse.csr_array(np.array(weights).T))
        sampling = product_of_axes(factors)
        return (sampling + sampling[:, ::-1]) / 2

    def modes(self, values: Array) -> Any:
        return scipy.fft.rfftn(values, self.shape, self._axes)

    def spectrum(self, value: Array, window: Array | float = 1.0) -> Array:
        sampled = (self.sampling @ value.ravel()).reshape(self.shape)
        return self._grid.cell_area * self.modes(window * sampled).real

    def of_floor(self, values: Array) -> Any:
        return self.modes(np.where(self._grid.is_wall, 0, values))

    def padded(self, modes: Any) -> Array:
        return scipy.fft.irfftn(modes, self.shape, self._axes)

    def on_floor(self, modes: Any) -> Array:
        cells: Any = (..., *map(slice, self._grid.cells))
        return np.where(self._grid.is_wall, 0, self.padded(modes)[cells])


class Kernel(RelativeCost):
    """The kernel K is a function of the offset between two places.

    It is linear between those of its table.
    """

    gauge = "a constant, and any part that is odd in the offset"
    blind_spot = "a constant in the kernel, nor any of its waves that the density never has"
    is_local = False
    is_even = True

    def dimensions(self, grid: Grid) -> tuple[str, ...]:
        return tuple(f"{name}_offset" for name in grid.axis_names)

    def support(self, grid: Grid) -> Grid:
        return dict(grid.tables).get(self.name) or offsets_table(grid)

    def sought_on(self, grid: Grid, densities: Array) -> Grid:
        return grid.with_table(self.name, offsets_table(grid, _MOST_SOUGHT[grid.dimension]))

    def fix_gauge(self, value: Array, where: Mask | None = None) -> Array:
        return super().fix_gauge(self.symmetrized(value), where)

    def force(self, game: "Game", state: State) -> Matrix:
        grid = game.grid
        convolution = _Convolution(game.grid, self.support(game.grid))
        weights = game.node_weights.reshape(-1, *[1] * grid.dimension)
        modes = convolution.of_floor(np.nan_to_num(weights * state.densities[NODE]))

        term = Nonlocal(game)
        stiffening = term.stiffening
        stiffened = convolution.on_floor(term.hidden_energy * modes)

        def forwards(change: Array) -> Array:
            spread = convolution.on_floor(convolution.spectrum(change) * modes)
            return grid.resting(spread + (stiffening @ change.ravel()) * stiffened)

        def backwards(flow: Array) -> Array:
            density = grid.split(flow.ravel())[0]
            products = (convolution.of_floor(density) * modes.conj()).sum(axis=0)
            correlation = grid.cell_area * convolution.padded(products).ravel()
            return correlation @ convolution.sampling + np.vdot(stiffened, density) * stiffening

        shape = len(grid.is_closed), convolution.sampling.shape[1]
        return scipy.sparse.linalg.LinearOperator(shape, forwards, backwards, dtype=float)


class Nonlocal(Term):
    """This term is ∫ ½ ∫∫ K(x − y) ρ(x) ρ(y) dx dy dt.

    The means over faces make waves of two cells' length nearly free of kinetic cost, so any
    attraction between them would make the grid's game unstable, though the continuous one is
    not. If the other costs of crowding do not outweigh such an attraction, a stiffness against
    those waves cancels it. For a continuous K, its effect is of fourth order in the cell size.
    """

    parameter = Kernel("kernel")
    is_local = False

    @cached_property
    def _convolution(self) -> _Convolution:
        return _Convolution(self.grid, self.parameter.support(self.grid))

    @cached_property
    def _window(self) -> Array:
        """This share of the domain overlaps itself when it is moved by each offset."""
        axes = zip(self._convolution.steps, self.grid.cells, self.grid.wraps, strict=True)
        overlaps = (np.ones(n) if wraps else 1 - abs(steps) / n for steps, n, wraps in axes)
        return reduce(np.multiply.outer, overlaps)

    @cached_property
    def _wave_costs(self) -> Array:
        """Each plane wave that fills the domain has this cost.

        A negative one shows that K is not convex.
        """
        # A constant in K is no cost, and the window would spread it over the long waves.
        costs = self._convolution.spectrum(self.coefficient, self._window)
        level = self._convolution.spectrum(np.ones_like(self.coefficient), self._window)
        costs -= level * min(costs.flat[0], 0) / level.flat[0]
        costs.flat[0] = abs(costs.flat[0])
        return np.where(abs(costs) > _ROUNDING * abs(costs).max(), costs, 0)

    @cached_property
    def hidden_energy(self) -> Array:
        """The means over faces lose this share of each wave's kinetic cost."""
        kept = (np.cos(np.pi * steps / len(steps)) ** 2 for steps in self._convolution.steps)
        return 1 - reduce(np.multiply.outer, kept)[..., : self._wave_costs.shape[-1]]

    @cached_property
    def _short_costs(self) -> Array:
        return np.where(self.hidden_energy > 1 - _SHORT, self._wave_costs, np.nan)

    @cached_property
    def _stiffness(self) -> float:
        game = self.game
        peak = max(game.start_density.max(), game.mean_density)
        return 2 * max(-np.nanmin(self._short_costs) - _BORNE * game.pressure / peak, 0)

    @property
    def stiffening(self) -> Array:
        """This is the stiffness's gradient in K.

        It follows the cost of the most attractive short wave.
        """
        convolution = self._convolution
        mode = np.zeros_like(self._short_costs)
        mode.flat[np.nanargmin(self._short_costs)] = 1
        wave = convolution.padded(mode)
        slopes = self.grid.cell_area * (self._window * wave / wave.flat[0]).ravel()
        return (-2.0 if self._stiffness else 0.0) * (slopes @ convolution.sampling)

    @cached_property
    def _parts(self) -> tuple[float, Array]:
        """The spectrum has a part that acts within a cell, and the rest."""
        spectrum = self._convolution.spectrum(self.coefficient)
        within = max(float(np.nanmedian(self._short_costs)) + self._stiffness, 0)
        return within, spectrum + self._stiffness * self.hidden_energy - within

    def _weighted(self, values: Array | float) -> Array:
        weights = np.multiply.outer(self.game.node_weights, ~self.grid.is_wall)
        return weights * values

    def concavity(self) -> str | None:
        costs = self._wave_costs
        if costs.min() >= 0:
            return None
        share = -costs.min() / abs(costs).max()
        return f"kernel: is not convex (its most negative wave has {share:.2g} of its largest cost)"

    def value(self, state: State) -> float:
        return self.grid.inner(state.densities[NODE], self.gradient(state)[NODE]) / 2

    def gradient(self, state: State) -> Array:
        gradient = self.zeros(1)
        gradient[NODE] = self._weighted(self._parts[0] * state.densities[NODE])
        self.add_coupling(state.densities, gradient)
        return gradient

    def hessian(self, state: State) -> Array:
        hessian = self.zeros(2)
        hessian[NODE, NODE] = self._weighted(self._parts[0])
        return hessian

    def add_coupling(self, move: Array, total: Array) -> None:
        convolution = self._convolution
        modes = self._parts[1] * convolution.of_floor(move[NODE])
        total[NODE] += self._weighted(convolution.on_floor(modes))
