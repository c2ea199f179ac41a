"""All observations' optimality conditions, as a linear least-squares problem."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from imfg.errors import InputError
from imfg.grid import Array, Mask
from imfg.inverse.direct.conditions import conditions, instruments
from imfg.inverse.direct.integration import Integration
from imfg.inverse.posterior.rivals import bend
from imfg.inverse.prior.fields import Fields, sought_fields
from imfg.inverse.problem import InverseProblem
from imfg.linalg.field_factor import FieldFactor
from imfg.stencils import Matrix
from imfg.support.settings import Settings

_EXACT = 1e-5  # if the equations hold so well, the data are an equilibrium to a solver's tolerance
# In cells or steps. A field that is too smooth leaves a longer pattern, which would ask for more.
_LONGEST_CORRELATION = 4.0
_FAINT = 1e-9  # of the misfit's stiffness: a smoothness that only decides what the data leave open


@dataclass(frozen=True)
class Equations:
    """The equations are matrix · vector + γ_I · entropy + rest = 0, by (observation, face, t)."""

    problem: InverseProblem
    fields: Fields
    matrix: Matrix
    entropy: Array
    rest: Array
    is_used: Mask  # the other rows are zero
    least_share: float  # of the mean density; thinner densities were raised to it

    @classmethod
    def of(
        cls,
        problem: InverseProblem,
        settings: Settings,
        least_share: float,
        with_empty: bool = False,
    ) -> "Equations":
        """Return the equations beside which both densities were seen, and are not nearly empty."""
        crowds = zip(problem.games, problem.observed, strict=True)
        parts = [conditions(game, flow, problem.unknowns, least_share) for game, flow in crowds]
        entropy = np.concatenate([part.entropy for part in parts])
        rest = np.concatenate([part.rest for part in parts])
        emptiest = np.concatenate([part.emptiest for part in parts])
        if problem.is_end_held:
            rest.reshape(-1, problem.grid.steps)[:, -1] = np.nan
        is_used = np.isfinite(rest + entropy) & (
            emptiest >= (-np.inf if with_empty else least_share)
        )
        if not is_used.any():
            raise InputError(
                "direct needs density and flux at neighbouring cells and times, and these data "
                "have none; use gauss-newton"
            )
        matrix = sparse.diags_array(1.0 * is_used) @ sparse.vstack(
            [part.matrix for part in parts], "csr"
        )
        plain = settings | {"regularizer": "smoothness", "weight": "auto"}
        fields = Fields(problem.grid, sought_fields(problem, plain))
        entropy, rest = np.where(is_used, [entropy, rest], 0.0)
        return cls(problem, fields, matrix, entropy, rest, is_used, least_share)

    @cached_property
    def _factor(self) -> FieldFactor:
        hessian = self.matrix.T @ self.matrix
        blocks = []
        for field in self.fields:
            smoothness = field.penalties[0].model(field.start.ravel(), 1.0)[1]
            stiffness = hessian.diagonal()[self.fields.parts[field.name]].mean() or 1.0
            blocks.append(_FAINT * stiffness / (smoothness.diagonal().mean() or 1.0) * smoothness)
        return FieldFactor(hessian + sparse.block_diag(blocks), self.fields.layout(True))

    def _solution(self, constant: Array) -> Array:
        vector = self.fields.start
        for _ in range(2):  # the second undoes the first's smoothing
            vector = vector - self._factor.solve((self.matrix @ vector + constant) @ self.matrix)
        return vector

    @cached_property
    def entropy_weight(self) -> float:
        """γ_I is as given, or else the best. Two fits find it, as the residual is affine in it."""
        guess = self.problem.games[0].entropy_weight
        if "entropy_weight" not in self.problem.assumed:
            return guess
        constants = self.rest, self.rest + guess * self.entropy
        at_zero, at_guess = (self.matrix @ self._solution(one) + one for one in constants)
        change = at_guess - at_zero
        return guess * max(-float(change @ at_zero) / (float(change @ change) or 1.0), 0.0)

    @cached_property
    def constant(self) -> Array:
        return self.rest + self.entropy_weight * self.entropy

    @cached_property
    def solution(self) -> Array:
        """This solves the plain least squares."""
        return self._solution(self.constant)

    @property
    def size(self) -> float:
        """This is the norm of the equations' terms."""
        terms = self.constant, self.entropy_weight * self.entropy
        return max(float(np.linalg.norm(term)) for term in terms) or 1.0

    def residual(self, vector: Array) -> Array:
        return self.matrix @ vector + self.constant

    def unexplained(self, vector: Array | None = None) -> float:
        """Return the share of the equations that the vector, or else any field, leaves unmet."""
        residual = self.residual(self.solution if vector is None else vector)
        return float(np.linalg.norm(residual)) / self.size

    @cached_property
    def is_exact(self) -> bool:
        return self.unexplained() < _EXACT

    def grid_errors(self, vector: Array) -> Array:
        """Return the bend of each of the equations' terms, in time and in space."""
        grid = self.problem.grid
        count = len(self.problem.games)
        places = np.arange(len(self.rest)).reshape(count, -1, grid.steps).swapaxes(1, 2)
        ends = np.cumsum([np.prod(shape[1:]) for shape in grid.shapes[1:]])
        terms = [self.entropy_weight * self.entropy, self.rest, self.matrix @ vector]
        errors = np.zeros((len(terms), 2, len(self.rest)))
        for part, shape in zip(np.split(places, ends, 2), grid.shapes[1:], strict=False):
            rows = part.reshape(count, *shape)
            for term, (in_time, in_space) in zip(terms, errors, strict=True):
                values = np.where(self.is_used[rows], term[rows], np.nan)
                in_time[rows] = bend(values, range(1, 2))
                in_space[rows] = bend(values, range(2, rows.ndim))
        return errors.reshape(-1, len(self.rest))

    def instruments(self) -> Matrix:
        """Return the matrix for smoothed data, whose columns are nearly free of the noise."""
        problem = self.problem
        crowds = zip(problem.games, problem.observed, strict=True)
        parts = [
            instruments(game, flow, problem.unknowns, self.least_share) for game, flow in crowds
        ]
        return sparse.vstack(parts, "csr")

    @cached_property
    def integration(self) -> Integration:
        return Integration(self.is_used, self.problem.grid.steps)

    @cached_property
    def sharing(self) -> float:
        """So many equations count as one, if their integrated residuals are autoregressive."""
        residual = self.integration.of_rows(self.residual(self.solution))
        residual = residual.reshape(-1, self.problem.grid.steps)
        volume = 1.0
        for series in (residual, residual.T):
            correlation = max(np.sum(series[1:] * series[:-1]) / (np.sum(series**2) or 1.0), 0.0)
            volume *= min((1 + correlation) / (1 - correlation), _LONGEST_CORRELATION)
        return volume


def in_best_quadrature(problem: InverseProblem, settings: Settings) -> Equations:
    """Return the equations. If the quadrature is open, they are those that hold better."""
    names = ("trapezoid", "nodes") if problem.is_quadrature_open else ()
    problems = [problem.with_quadrature(name) for name in names] or [problem]
    return min(
        (Equations.of(one, settings, settings["empty"]) for one in problems),
        key=Equations.unexplained,
    )
