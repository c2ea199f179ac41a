"""The loss of all observations, linearized in the vector of all fields.

With J the equilibria's derivative and Wᵀ W the likelihood's curvature, the Gauss-Newton Hessian is
(W J)ᵀ (W J).
"""

from collections.abc import Iterable, Iterator
from functools import cached_property, reduce

import numpy as np
from scipy.linalg import block_diag

from imfg.grid import Array
from imfg.inverse.bayes.likelihood import Likelihood, Linear
from imfg.inverse.bayes.misfit import Misfit
from imfg.inverse.bayes.prior import Field, Prior
from imfg.inverse.bayes.quadratic import EXACT_SIZE, Quadratic
from imfg.inverse.gauss_newton.fields import LOG_INITIAL
from imfg.inverse.gauss_newton.implicit import Derivative, Equilibrium, strictest
from imfg.inverse.gauss_newton.subspace import Products
from imfg.inverse.problem import InverseProblem
from imfg.model.game import Game
from imfg.stencils import Matrix
from imfg.support.threads import Map

_PROBES, _BATCH = 16, 8
_MOST_DIRECTIONS = 100  # of a table, along which the Hessian is taken
# The tolerances of an iterative solver. Its error lies mostly in the flux's checkerboard, which the
# data weigh far more than it does. That spoils a step through J, but through Jᵀ only a direction.
_FOR_GRADIENT, _FOR_CHANGES, _FOR_DIRECTIONS = 3e-3, 0.025, 0.12


def _fields_of(prior: Prior, observation: int) -> list[Field]:
    return [one for one in prior.fields.values() if one.observation in (None, observation)]


def games_for(problem: InverseProblem, prior: Prior, vector: Array) -> list[Game]:
    scaled, games = prior.scales(vector) * vector, []
    for observation, game in enumerate(problem.games):
        for field in _fields_of(prior, observation):
            game = field.parameter.install(game, prior.value(field.name, scaled))
        games.append(game)
    return games


class DataLoss:
    """The likelihood's loss, plus that of each estimated initial density, which has data too."""

    def __init__(self, prior: Prior, likelihood: Likelihood) -> None:
        self._prior, self.likelihood = prior, likelihood

    def of_initials(self, vector: Array) -> tuple[float, Array, Array]:
        """The value, the gradient and the Hessian's diagonal."""
        value, (gradient, diagonal) = 0.0, np.zeros((2, len(vector)))
        for name, field in self._prior.fields.items():
            if field.parameter is LOG_INITIAL and field.observation is not None:
                part, density = self._prior.parts[name], np.exp(self._prior.value(name, vector)[0])
                loss, slope, curvature = self.likelihood.of_initial(field.observation, density)
                value, gradient[part] = value + float(loss.sum()), (slope * density).ravel()
                diagonal[part] = (curvature * density**2).ravel()
        return value, gradient, diagonal

    def value(self, vector: Array, predicted: Array) -> float:
        return self.likelihood.loss(predicted) + self.of_initials(vector)[0]


class Linearization:
    """`each` shares the observations out among threads."""

    def __init__(
        self,
        loss: DataLoss,
        prior: Prior,
        vector: Array,
        equilibria: list[Equilibrium],
        predicted: Array,
        each: Map = map,
    ) -> None:
        self._prior, self._vector, self._each, count = prior, vector, each, len(equilibria)
        scaling, indices = prior.scaling_derivative(vector), np.arange(len(vector))
        self._fields = [_fields_of(prior, observation) for observation in range(count)]
        parameters = ([one.parameter for one in own] for own in self._fields)
        has_value = [predicted.shape[1] > len(prior.grid.is_closed)] * count
        self._derivatives = list(each(Derivative, equilibria, parameters, has_value))
        rows = ([indices[prior.parts[one.name]] for one in own] for own in self._fields)
        self._inputs = [scaling[np.concatenate(own)] for own in rows]
        self._equilibria, self._likelihood = equilibria, loss.likelihood
        self._linear = loss.likelihood.linearized(predicted)
        residuals = [one.residual[None] for one in self._linear]
        self.residual = np.hstack(residuals)[0]
        _, self._initials_slope, self.initials_curvature = loss.of_initials(vector)
        self.gradient = self._pulled_back(residuals, _FOR_GRADIENT)[0]
        self.gradient += self._initials_slope
        for name, basis in self._bases.items():
            self.gradient[prior.parts[name]] = basis @ self.gradient[prior.parts[name]] @ basis

    @cached_property
    def _bases(self) -> dict[str, Array]:
        """For each table, orthonormal rows: the changes of it that push the crowd hardest.

        A smooth crowd responds to few of a kernel's waves. The others are left to the prior. Along
        these rows, an inexact solve for a strong response does not pass for a weak one.
        """
        bases = {}
        for index, field in enumerate(self._fields[0]):
            if field.is_table:
                forces, units = (
                    [d.forces[index] for d in self._derivatives],
                    np.eye(field.start.size),
                )
                gram = [sum(force.T @ (force @ unit) for force in forces) for unit in units]
                sizes, vectors = np.linalg.eigh(gram)
                bases[field.name] = vectors.T[sizes > 1e-13 * sizes[-1]][-_MOST_DIRECTIONS:]
        return bases

    def misfit(self) -> Misfit:
        """A row holds the readings of all observations, one after another."""
        roots, count = np.concatenate([one.roots for one in self._linear]), len(self._linear)
        ends = np.cumsum([len(one.roots) for one in self._linear])[:-1]

        def responses(forces: Array) -> Array:
            changes = self._each(
                Derivative.response, self._derivatives, forces, [_FOR_CHANGES] * count
            )
            return np.hstack(list(map(Linear.weighted, self._linear, changes)))

        return Misfit(
            self.residual,
            roots > 0,
            self._likelihood.neighbourhoods(np.split(np.arange(len(roots)), ends)),
            np.concatenate([one.readings for one in self._linear])[None],
            lambda rows: roots * rows,
            lambda steps: np.hstack(list(self._weighted_changes(steps))),
            lambda rows: self._pulled_back(np.split(rows, ends, axis=1)),
            responses,
            [(one.newton.game, one.newton.game.state(one.point.flow)) for one in self._equilibria],
        )

    def first_order(self, step: Array) -> Array:
        """J times a step, as (observation, value), good enough to start Newton from."""
        return np.vstack(
            list(self._changes(step[None], _FOR_CHANGES * strictest(self._equilibria)))
        )

    def _changes(self, steps: Array, tolerance: float) -> Iterable[Array]:
        """J times each row, for each observation."""

        def changes(derivative: Derivative, inputs: Matrix) -> Array:
            return derivative.apply(steps @ inputs.T, tolerance)

        return self._each(changes, self._derivatives, self._inputs)

    def _weighted_changes(self, steps: Array, tolerance: float = _FOR_CHANGES) -> Iterator[Array]:
        """W J times each row, for each observation."""
        return map(Linear.weighted, self._linear, self._changes(steps, tolerance))

    def _pulled_back(self, rows: Iterable[Array], tolerance: float = _FOR_DIRECTIONS) -> Array:
        """(W J)ᵀ times each row, summed over the observations."""

        def gradients(derivative: Derivative, inputs: Matrix, linear: Linear, own: Array) -> Array:
            return derivative.transpose(linear.pulled_back(own), tolerance) @ inputs

        parts = self._each(gradients, self._derivatives, self._inputs, self._linear, rows)
        return reduce(np.add, parts)

    def products(self, steps: Array) -> Products:
        """Of each row with the Gauss-Newton Hessian Bᵀ B.

        B is W J above the square root of the estimated initial densities' diagonal curvature.
        """
        changes, curvature = list(self._weighted_changes(steps)), self.initials_curvature
        products = self._pulled_back(changes) + curvature * steps
        images = np.hstack([*changes, np.sqrt(curvature) * steps])
        return Products(images, images, products)

    @property
    def is_small(self) -> bool:
        left_out = sum(basis.shape[1] - len(basis) for basis in self._bases.values())
        return len(self._vector) - left_out <= EXACT_SIZE

    def block(self, names: list[str]) -> tuple[Array, Array]:
        """The gradient and the Hessian in these fields, which follow one another.

        Both come from the same solves, so their model never promises more than the whole misfit.
        """
        fields, parts = self._prior.fields, self._prior.parts
        own = block_diag(*(self._bases.get(n, np.eye(fields[n].start.size)) for n in names))
        margins = parts[names[0]].start, len(self._vector) - parts[names[-1]].stop
        changes = self._weighted_changes(np.pad(own, [(0, 0), margins]), _FOR_GRADIENT)
        slopes, bends = np.zeros(len(own)), np.zeros((len(own),) * 2)
        for rows, linear in zip(changes, self._linear, strict=True):
            slopes += rows @ linear.residual
            bends += rows @ rows.T
        return slopes @ own, own.T @ bends @ own

    def exact_model(self) -> Quadratic:
        gradient, hessian = self.block(list(self._prior.fields))
        hessian += np.diag(self.initials_curvature)
        return Quadratic(self._vector, gradient + self._initials_slope, hessian)

    def noise_gradients(self) -> Array:
        """Rows whose covariance is the Hessian."""
        generator = np.random.default_rng(0)
        batches = (
            (generator.choice([-1.0, 1.0], (_BATCH, len(one.roots))) for one in self._linear)
            for _ in range(_PROBES // _BATCH)
        )
        return np.concatenate([self._pulled_back(signs) for signs in batches])
