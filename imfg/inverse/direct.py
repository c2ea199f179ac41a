"""Inversion by linear least squares on the optimality conditions, with no forward solve."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage, sparse

from imfg.errors import InputError
from imfg.grid import Array
from imfg.inverse import estimate, selection
from imfg.inverse.certainty import is_nearly_empty
from imfg.inverse.conditions import Conditions, conditions
from imfg.inverse.prior import Prior, sought_fields
from imfg.inverse.problem import InverseProblem, Run
from imfg.inverse.quadratic import Quadratic
from imfg.matrices import Matrix
from imfg.settings import Settings
from imfg.solution import Solution, Status

# If the equations hold this well, the data are an equilibrium and thinner densities are trusted.
_EXACT = 1e-5
_THINNER = (1e-300, 1e-6, 1e-4)


@dataclass(frozen=True)
class _Fit:
    """matrix @ vector + constant = 0, in the rows that have a weight."""

    matrix: Matrix
    constant: Array
    weights: Array
    entropy_weight: float

    def residual(self, vector: Array) -> Array:
        return np.where(self.weights > 0, self.matrix @ vector + self.constant, 0.0)

    def model(self, centre: Array) -> Quadratic:
        weighted = sparse.diags_array(self.weights) @ self.matrix
        hessian = (self.matrix.T @ weighted).tocsr()
        return Quadratic(centre, weighted.T @ self.residual(centre), hessian)

    def plain_solution(self, prior: Prior) -> Array:
        """With so little smoothing that it only decides what the data leave open."""
        first = self.model(prior.start)
        faint = selection.provisional(first, prior, 1e-9)
        vector = first.minimize(faint, prior.start, 4)[0]
        return vector

    def unexplained(self, vector: Array) -> float:
        size = np.linalg.norm(np.where(self.weights > 0, abs(self.constant), 0.0))
        return float(np.linalg.norm(self.residual(vector)) / (size or 1.0))


def _equations(problem: InverseProblem, share: float) -> Conditions:
    pairs = zip(problem.games, problem.observed, strict=True)
    parts = [conditions(game, flow, problem.unknown, share) for game, flow in pairs]
    matrix = sparse.vstack([part.matrix for part in parts], format="csr")
    names = ("entropy", "rest", "emptiest")
    entropy, rest, emptiest = (np.concatenate([getattr(p, n) for p in parts]) for n in names)
    if "target_density" in problem.assumed or "terminal_weight" in problem.assumed:
        rest.reshape(-1, problem.grid.steps)[:, -1] = np.nan
    return Conditions(matrix, entropy, rest, emptiest)


def _fit(problem: InverseProblem, prior: Prior, rows: Conditions, least_share: float) -> _Fit:
    is_used = np.isfinite(rows.rest + rows.entropy) & (rows.emptiest >= least_share)
    if not is_used.any():
        raise InputError(
            "direct needs density and flux at neighbouring cells and times, and these data have "
            "none; use gauss-newton"
        )
    entropy, rest = (np.where(is_used, part, 0.0) for part in (rows.entropy, rows.rest))
    weight = problem.games[0].entropy_weight
    if "entropy_weight" in problem.assumed:
        # The residual is affine in it, so two fits give the best one.
        fits = [_Fit(rows.matrix, rest + w * entropy, 1.0 * is_used, w) for w in (0.0, weight)]
        at_zero, at_guess = (fit.residual(fit.plain_solution(prior)) for fit in fits)
        change = at_guess - at_zero
        weight *= max(-float(change @ at_zero) / (float(change @ change) or 1.0), 0.0)
    return _Fit(rows.matrix, rest + weight * entropy, 1.0 * is_used, weight)


def _reweighted(fit: _Fit, vector: Array, steps: int) -> _Fit:
    """By the variance at each face. Weights that changed in time would keep errors that oscillate
    in time from cancelling."""
    squares = (fit.residual(vector) ** 2).reshape(-1, steps).sum(axis=1)
    counts = fit.weights.reshape(-1, steps).sum(axis=1)
    nearby = [ndimage.uniform_filter1d(part, 5) for part in (squares, counts)]
    overall = max(squares.sum() / counts.sum(), 1e-26 * float(np.mean(fit.constant**2)), 1e-300)
    variance = np.maximum(nearby[0], 0) / np.maximum(nearby[1], 0.1) + 0.1 * overall
    return _Fit(fit.matrix, fit.constant, fit.weights / variance.repeat(steps), fit.entropy_weight)


def solve(problem: InverseProblem, settings: Settings, run: Run) -> Solution:
    grid, share = problem.grid, settings["empty"]
    prior = Prior(grid, sought_fields(problem.unknown, grid, settings))
    rows = _equations(problem, share)
    fit = _fit(problem, prior, rows, share)
    vector = fit.plain_solution(prior)
    is_exact = fit.unexplained(vector) < _EXACT
    for thinner in _THINNER if is_exact and np.nanmin(rows.emptiest) < share else ():
        other_rows = _equations(problem, thinner)
        other = _fit(problem, prior, other_rows, thinner)
        if other.unexplained(better := other.plain_solution(prior)) < _EXACT:
            rows, fit, vector, share = other_rows, other, better, thinner
            break

    plain, fit = fit, _reweighted(fit, vector, grid.steps)
    model = fit.model(vector)
    to_chi_square = fit.weights.sum() / plain.weights.sum() / grid.cell_volume
    given = 0.0 if settings["weight"] == "auto" else settings["weight"] * to_chi_square
    prior, vector = selection.choose(model, prior, given)
    vector, factor = model.minimize(prior, vector)

    is_empty = is_nearly_empty(problem, problem.observed, share)
    if is_empty.any() and "obstacle" in prior.fields:
        vector = _raised_to_bound(prior, vector, _fit(problem, prior, rows, -np.inf), is_empty)
    details = {"unexplained": plain.unexplained(vector)}
    if "entropy_weight" in problem.assumed:
        details["entropy_weight"] = fit.entropy_weight
    history = {"misfit": np.array([0.5 * grid.cell_volume * np.sum(plain.residual(vector) ** 2)])}
    found = estimate.Estimate(prior, vector, model, factor, is_empty, to_chi_square)
    return estimate.solution(problem, settings, found, Status.CONVERGED, history, details)


def _raised_to_bound(prior: Prior, vector: Array, everywhere: _Fit, is_empty: Array) -> Array:
    """The equations of empty cells, with their density raised, give a lower bound."""
    raised = vector.copy()
    obstacle = prior.value("obstacle", raised)[0]
    bound = prior.value("obstacle", everywhere.plain_solution(prior))[0]
    bound += np.median((obstacle - bound)[~is_empty])
    obstacle[is_empty] = np.maximum(obstacle, bound)[is_empty]
    return raised
