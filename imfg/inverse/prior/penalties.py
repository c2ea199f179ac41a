"""The penalties on a field. Each is minus the logarithm of a prior, with a weight λ to be found."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.stencils import Matrix, stencil

# Total variation is rounded off for jumps below this share of the field's range. That is less than
# a picture shows, and reweighting converges ever more slowly below it.
_ROUNDING = 3e-3
# A nuisance stays switched off unless it gains this much χ², beside 1 for each of its values. By
# the evidence alone, a third of all sound sensors would be corrected for nothing.
_DOUBT = 8.0
_OFF = 1e8  # times its least weight: it then moves a ten-thousandth as far as it could


class Penalty(ABC):
    """A penalty on the flattened values ξ of one field."""

    name: str
    least_weight = 0.0  # at which the field may vary as much as the game's other costs do

    @abstractmethod
    def cost(self, value: Array, weight: float) -> float: ...

    @abstractmethod
    def model(self, value: Array, weight: float) -> tuple[Array, Matrix]:
        """Return the gradient and the precision of a normal prior that stands in for it here."""

    def precision(self, value: Array, weight: float) -> Matrix:
        """Return the precision that measures how far the truth may lie from an estimate."""
        return self.model(value, weight)[1]

    def next_weight(self, value: Array, weight: float, freedom: float) -> float:
        """Return the weight after one update by the rule of Fellner and Schall.

            λ ← (λ · freedom + λ₀) / (ξᵀ ∇penalty + 1)

        The freedom counts the directions that the data decide. The 1 and the least weight λ₀ come
        from a half-normal prior on the field's size, which keeps λ finite if the data show nothing.
        """
        pull = abs(float((value - value.mean()) @ self.model(value, weight)[0]))
        # A user's own penalty has no least weight, and must not lose its weight altogether.
        return (weight * freedom + self.least_weight) / (pull + 1) or weight


def _differences(grid: Grid, entries: int, counts: tuple[int, ...]) -> Matrix:
    """Return the mixed derivative that has so many differences along each axis."""
    shape = [entries, *grid.cells]
    matrix = sparse.eye_array(math.prod(shape), format="csr")
    for axis, (count, h, wraps) in enumerate(zip(counts, grid.spacing, grid.wraps, strict=True), 1):
        for _ in range(count):
            matrix = stencil(shape, axis, [-1 / h, 1 / h], wraps) @ matrix
            shape[axis] = max(shape[axis] - (not wraps), 0)
    return matrix


@lru_cache(maxsize=16)
def _derivatives(grid: Grid, entries: int, order: int) -> Matrix:
    """Return D, for which |D ξ|² is the integral of the squared derivatives of this order."""
    blocks = [
        math.sqrt(grid.cell_area * math.comb(order, counts[0]))
        * _differences(grid, entries, counts)
        for counts in itertools.product(range(order + 1), repeat=grid.dimension)
        if sum(counts) == order
    ]
    return sparse.vstack(blocks, format="csr")


def _wave_number(grid: Grid) -> float:
    """Return that of the longest wave that is not constant."""
    return math.pi / max(grid.size)


class Smoothness(Penalty):
    """The penalty is λ/2 ∫ |∇ᵖ ξ|², with no condition at the walls.

    That leaves polynomials free, which swing wide where nobody goes. So `is_tamed` adds
    λ/2 ∫ k²ᵖ⁻² |∇ξ|² for the longest wave's number k, which matters only for such slow trends.
    """

    def __init__(self, grid: Grid, entries: int, scale: float, order: int, is_tamed: bool) -> None:
        self.name = "smoothness" if order == 1 else f"smoothness-{order}"
        self._rows = _derivatives(grid, entries, order)
        wave = _wave_number(grid)
        if is_tamed and order > 1:
            slopes = wave ** (order - 1) * _derivatives(grid, entries, 1)
            self._rows = sparse.vstack([self._rows, slopes], format="csr")
        self._columns = self._rows.T.tocsr()
        self._matrix = self._columns @ self._rows
        self.least_weight = 1 / (math.prod(grid.size) * (scale * wave**order) ** 2)

    def cost(self, value: Array, weight: float) -> float:
        return weight / 2 * float(np.square(self._rows @ value).sum())

    def model(self, value: Array, weight: float) -> tuple[Array, Matrix]:
        return weight * (self._columns @ (self._rows @ value)), weight * self._matrix


class Edges(Penalty):
    """The penalty is Σ log(1 + λ d²) over the slopes d between neighbours: Cauchy's law.

    It flattens small slopes, and spares a jump whatever its height.
    """

    name = "edges"

    def __init__(self, grid: Grid, entries: int, scale: float) -> None:
        self._rows = _derivatives(grid, entries, 1)
        self._columns = self._rows.T.tocsr()
        self.least_weight = 1 / (math.prod(grid.size) * (scale * _wave_number(grid)) ** 2)

    def cost(self, value: Array, weight: float) -> float:
        return float(np.log1p(weight * (self._rows @ value) ** 2).sum())

    def model(self, value: Array, weight: float) -> tuple[Array, Matrix]:
        slopes = self._rows @ value
        stiffness = 2 * weight / (1 + weight * slopes**2)
        return self._columns @ (stiffness * slopes), (self._columns * stiffness) @ self._rows


class TotalVariation(Penalty):
    """The penalty is λ ∫ |∇ξ|."""

    name = "total-variation"

    def __init__(self, grid: Grid, entries: int, scale: float) -> None:
        shape = (entries, *grid.cells)
        slopes = [
            stencil(shape, a, [1.0, 0.0], wraps).T @ stencil(shape, a, [-1 / h, 1 / h], wraps)
            for a, (h, wraps) in enumerate(zip(grid.spacing, grid.wraps, strict=True), 1)
        ]
        self._grid = grid
        self._scale = scale
        self._rows = sparse.vstack(slopes, format="csr")
        self._columns = self._rows.T.tocsr()
        self.least_weight = 1 / (math.prod(grid.size) * scale * _wave_number(grid))

    def _lengths(self, value: Array) -> Array:
        slopes = (self._rows @ value).reshape(self._grid.dimension, -1)
        rounding = _ROUNDING * (np.ptp(value) or self._scale) / min(self._grid.spacing)
        return np.hypot(np.linalg.norm(slopes, axis=0), rounding)

    def _matrix(self, lengths: Array, weight: float) -> Matrix:
        stiffness = np.tile(weight * self._grid.cell_area / lengths, self._grid.dimension)
        return (self._columns * stiffness) @ self._rows

    def cost(self, value: Array, weight: float) -> float:
        return weight * self._grid.cell_area * float(self._lengths(value).sum())

    def model(self, value: Array, weight: float) -> tuple[Array, Matrix]:
        matrix = self._matrix(self._lengths(value), weight)
        return matrix @ value, matrix

    def precision(self, value: Array, weight: float) -> Matrix:
        """The penalty's corner would claim that a flat part's slope is exactly zero, though the
        prior allows slopes of 1 / (λ · a cell's area)."""
        allowed = 1 / (weight * self._grid.cell_area)
        return self._matrix(np.hypot(self._lengths(value), allowed), weight)


class Levelled(Penalty):
    """The penalty is `smoothness-4`, plus a total variation that pulls as hard as that does.

    The one removes short waves and the other slow trends, which suits a few hills on level ground.
    """

    name = "levelled"

    def __init__(self, grid: Grid, entries: int, scale: float) -> None:
        self._smoothness = Smoothness(grid, entries, scale, 4, is_tamed=True)
        self._variation = TotalVariation(grid, entries, scale)
        self.least_weight = self._smoothness.least_weight

    def _variation_weight(self, value: Array, weight: float) -> float:
        return 2 * self._smoothness.cost(value, weight) / self._variation.cost(value, 1.0)

    def cost(self, value: Array, weight: float) -> float:
        """The variation's weight only follows the smoothness, so it is no prior to be scored."""
        return self._smoothness.cost(value, weight)

    def model(self, value: Array, weight: float) -> tuple[Array, Matrix]:
        gradient, precision = self._smoothness.model(value, weight)
        slope, bend = self._variation.model(value, self._variation_weight(value, weight))
        return gradient + slope, precision + bend

    def precision(self, value: Array, weight: float) -> Matrix:
        return self._smoothness.precision(value, weight)

    def next_weight(self, value: Array, weight: float, freedom: float) -> float:
        return self._smoothness.next_weight(value, weight, freedom)


class Normal(Penalty):
    """The penalty is λ/2 |ξ − centre|², with the fixed weight of this standard deviation."""

    name = "none"

    def __init__(self, deviation: float = math.inf, centre: float = 0.0) -> None:
        self.least_weight = deviation**-2
        self._centre = centre

    def cost(self, value: Array, weight: float) -> float:
        return weight / 2 * float(np.square(value - self._centre).sum())

    def model(self, value: Array, weight: float) -> tuple[Array, Matrix]:
        return weight * (value - self._centre), sparse.diags_array(np.full(len(value), weight))

    def next_weight(self, value: Array, weight: float, freedom: float) -> float:
        return self.least_weight


class LogNormal(Normal):
    """The penalty is λ/2 |log(ξ / guess)|². A value far from the guess gets its tangent there."""

    def __init__(self, deviation: float, guess: float) -> None:
        super().__init__(deviation)
        self._guess = guess

    def cost(self, value: Array, weight: float) -> float:
        return super().cost(np.log(value / self._guess), weight)

    def model(self, value: Array, weight: float) -> tuple[Array, Matrix]:
        value = value.clip(self._guess * math.exp(-2 / math.sqrt(weight)))
        return weight * np.log(value / self._guess) / value, sparse.diags_array(weight / value**2)


class Nuisance(Normal):
    """A sensor's flaw is mostly absent, so its variance is what the data show, maybe none."""

    def __init__(self, deviation: float, doubt: float = _DOUBT) -> None:
        super().__init__(deviation)
        self._doubt = doubt

    def next_weight(self, value: Array, weight: float, freedom: float) -> float:
        """Return about the fixed point of λ ← doubt · freedom / |ξ|².

        On the way up all values are taken to be seen alike, which may overshoot. On the way down
        only one is taken to be seen, which cannot, or a flaw would go on and off for ever.
        """
        off = _OFF * self.least_weight
        if freedom <= 0 or not value.any():
            return off
        plain = (1 + self._doubt / len(value)) * freedom / float(value @ value)
        share = min(freedom / len(value) if plain > weight else freedom, 1)
        excess = max(1 - plain / weight * (1 - share), share**2)
        return min(max(plain * share / excess, self.least_weight), off)


class UsersOwn(Penalty):
    """The penalty is λ times a function that returns its value, its gradient and its Hessian."""

    def __init__(self, function: Callable[[Array], Any], shape: tuple[int, ...]) -> None:
        self.name = getattr(function, "__name__", "own")
        self._function = function
        self._shape = shape[1:] if shape[0] == 1 else shape

    def _evaluate(self, value: Array) -> tuple[float, Array, Matrix]:
        returned = self._function(value.reshape(self._shape).copy())
        try:
            penalty, gradient, hessian = returned
            if not sparse.issparse(hessian) and np.shape(hessian) != (value.size, value.size):
                hessian = sparse.diags_array(np.broadcast_to(hessian, self._shape).ravel() * 1.0)
            parts = float(penalty), np.reshape(gradient, value.size), sparse.csr_array(hessian)
            is_finite = all(np.isfinite(part).all() for part in (*parts[:2], parts[2].data))
            if is_finite and parts[2].shape == (value.size, value.size):
                return parts
        except (TypeError, ValueError):
            pass
        raise InputError(
            "regularizer: must return a finite penalty, its gradient shaped like the field, and "
            "either its Hessian as a matrix or that Hessian's diagonal shaped like the field"
        )

    def cost(self, value: Array, weight: float) -> float:
        return weight * self._evaluate(value)[0]

    def model(self, value: Array, weight: float) -> tuple[Array, Matrix]:
        _, gradient, hessian = self._evaluate(value)
        return weight * gradient, weight * hessian


def penalty_named(name: Any, grid: Grid, entries: int, scale: float, is_tamed: bool) -> Penalty:
    """Return the penalty of this name, for a field that varies by about `scale` at the most."""
    if callable(name):
        return UsersOwn(name, (entries, *grid.cells))
    if name == Normal.name:
        return Normal()
    if name == Levelled.name:
        return Levelled(grid, entries, scale)
    if name == Edges.name:
        return Edges(grid, entries, scale)
    if name == TotalVariation.name:
        return TotalVariation(grid, entries, scale)
    return Smoothness(grid, entries, scale, int(name.partition("-")[2] or 1), is_tamed)
