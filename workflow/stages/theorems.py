"""The paper's theorems, each measured on a game small enough for dense matrices.

Each measurement carries the attribute `holds`, which is 1 if the theorem's statement is met.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr
from scipy.linalg import orth

from imfg.api.paper.agm import inverse_game
from imfg.equilibrium import newton
from imfg.grid import Array, Grid
from imfg.inverse import gauss_newton
from imfg.inverse.error_measures import misfit
from imfg.inverse.implicit import Derivative, Equilibrium
from imfg.inverse.problem import InverseProblem, Run
from imfg.model.game import Game
from imfg.model.terms.kinetic import METRIC
from imfg.model.terms.obstacle import OBSTACLE
from imfg.paper.agm import alternating_gradient
from imfg.paper.inverse import zero_mean
from imfg.support.settings import complete
from workflow.config import shapes


def _game(cells: tuple[int, ...], steps: int, height: float = 0.05, entropy: float = 0.3) -> Game:
    grid = Grid.unit(cells, steps)
    mesh = grid.mesh()
    rest = [0.0] * (len(cells) - 1)  # a centre's y, in 2D
    initial, target = (
        0.5 + shapes.gaussian(mesh, [0.15] * len(cells), [x, *rest], 0.3) for x in (-0.25, 0.25)
    )
    obstacle = shapes.gaussian(mesh, [0.12] * len(cells), height=height)
    return Game(grid, initial, target, entropy, 0.5, obstacle, METRIC.neutral(grid))


def _solved(game: Game) -> Array:
    return newton.solve(game, complete("newton", {"tolerance": 1e-12})).flow


def _hessian_eigenvalues(game: Game, flow: Array) -> Array:
    """Returns them on the flows that keep the continuity equation."""
    basis = orth(game.continuity.basis.toarray()).T
    return np.linalg.eigvalsh(basis @ np.transpose([game.hessian_product(flow, b) for b in basis]))


def _slope(x: Array, y: Array) -> float:
    return float(np.polyfit(np.log(x), np.log(y), 1)[0])


def convexity() -> xr.Dataset:
    """The objective lies below its chords, and its Hessian is positive definite."""
    game = _game((6, 7), 4)
    grid = game.grid
    generator = np.random.default_rng(1)
    shares = np.linspace(0, 1, 21)
    gaps = []
    smallest = []
    basis = orth(game.continuity.basis.toarray())
    for _ in range(12):
        moves = generator.normal(size=(2, basis.shape[1])) @ basis.T
        # The resting density is above 0.5, so a move of 0.4 keeps it positive.
        a, b = (grid.resting(game.initial) + 0.4 * m / abs(grid.split(m)[0]).max() for m in moves)
        values = np.array([game.objective(a + share * (b - a)) for share in shares])
        gaps.append(values[0] + shares * (values[-1] - values[0]) - values)
        smallest.append(_hessian_eigenvalues(game, a)[0])
    variables = {"gap": (("pair", "share"), gaps), "smallest_eigenvalue": ("pair", smallest)}
    holds = np.min(np.array(gaps)[:, 1:-1]) > 0 and min(smallest) > 0
    return xr.Dataset(variables, {"share": shares}, {"holds": int(holds)})


def derivative() -> xr.Dataset:
    """Central differences of the equilibrium tend to its implicit derivative, at second order."""
    game = _game((6, 7), 4)
    generator = np.random.default_rng(1)
    sizes = np.logspace(-4, -1, 7)
    errors = []
    for parameter in (OBSTACLE, METRIC):
        exact = Derivative(Equilibrium.of(game, 1e-12), [parameter])
        value = parameter.value_in(game)
        change = generator.uniform(-1, 1, value.shape)
        expected = exact.apply(change.reshape(1, -1))[0]
        for size in sizes:
            ends = [_solved(parameter.install(game, value + s * change)) for s in (size, -size)]
            difference = (ends[0] - ends[1]) / (2 * size)
            errors.append(np.linalg.norm(difference - expected) / np.linalg.norm(expected))
    coordinates = {"unknown": ["obstacle", "metric"], "size": sizes}
    table = np.reshape(errors, (2, -1))
    # The two smallest steps are left out of the slope, since rounding takes over there.
    holds = all(row.min() < 1e-7 and abs(_slope(sizes[2:], row[2:]) - 2) < 0.1 for row in table)
    return xr.Dataset({"error": (("unknown", "size"), table)}, coordinates, {"holds": int(holds)})


def _inverse_problem(game: Game) -> InverseProblem:
    blank = replace(game, obstacle=0 * game.obstacle)
    return InverseProblem([blank], [_solved(game)], (OBSTACLE,))


def identifiability() -> xr.Dataset:
    """From any start, exact data give the true obstacle plus a constant."""
    game = _game((24,), 8, height=0.15)
    problem = _inverse_problem(game)
    starts = np.random.default_rng(1).uniform(-0.3, 0.3, (5, 24))
    starts += np.arange(5)[:, None] / 2
    # A bound that is never met keeps the solver from subtracting the mean.
    plain = {"regularizer": "none", "bounds": [-100, None]}
    found = []
    for start in starts:
        settings = complete("gauss-newton", plain | {"start": start})
        found.append(gauss_newton.solve(problem, settings, Run()).fields["obstacle"][0])
    variables: dict[str, Any] = {"start": (("run", "x"), starts), "found": (("run", "x"), found)}
    variables["truth"] = "x", game.obstacle
    holds = np.std(found - game.obstacle, axis=1).max() < 1e-6
    return xr.Dataset(variables, {"x": game.grid.mesh()[0]}, {"holds": int(holds)})


def _inner_steps(game: Game, flow: Array) -> tuple[dict[str, Any], float]:
    """Returns fixed steps of τ = 1 / 2ℓ, and 1 − τ μ, for the Hessian's eigenvalues in [μ, ℓ]."""
    smallest, *_, largest = _hessian_eigenvalues(game, flow)
    step = 1 / (2 * largest)
    return {"inner_step": step / game.grid.dt, "tries": 1}, 1 - step * smallest


def unrolling() -> xr.Dataset:
    """From the equilibrium, K unrolled steps give its derivative J to within (1 − τ μ)^K |J|."""
    game = _game((6,), 4)
    equilibrium = Equilibrium.of(game, 1e-24)
    flow = equilibrium.point.flow
    jacobian = Derivative(equilibrium, [OBSTACLE]).apply(np.eye(6))
    observed = _solved(replace(game, obstacle=0 * game.obstacle))
    cotangent = game.grid.dt * (flow - observed)
    steps, contraction = _inner_steps(game, flow)
    counts = np.array([1, 25, 50, 100, 200, 300, 400, 500])
    errors = []
    for count in counts:
        settings = complete("agm", {"inner_steps": count, **steps})
        (level,) = inverse_game(InverseProblem([game], [observed], (OBSTACLE,)), settings).levels
        level.flow = flow
        level.descend(game.obstacle[None])
        difference = level.hypergradient(game.obstacle[None]) - jacobian @ cotangent
        errors.append(np.linalg.norm(difference) / np.linalg.norm(cotangent))
    error = np.array(errors) / np.linalg.norm(jacobian, 2)
    bound = contraction**counts
    variables = {"error": ("inner_steps", error), "bound": ("inner_steps", bound)}
    return xr.Dataset(variables, {"inner_steps": counts}, {"holds": int(np.all(error <= bound))})


def rate() -> xr.Dataset:
    """The mean of |ξ − proj(ξ − ∇u(ξ))|² over K iterations is at most 2 (u(ξ¹) − inf u) / τ_u K.

    That is the bound in the paper's proof, for a lower level that starts at its equilibrium. Here
    u is the misfit of the exact equilibrium and ∇u its exact gradient, which AGM never sees. The
    data are exact, so inf u = 0. The step is the theorem's τ_u = 1 / 2 L_u (1 + 2 L_η), with L_η
    the norm of the equilibrium's derivative at the start, and L_u = L_η².
    """
    problem = _inverse_problem(_game((12,), 4))
    grid = problem.grid
    (game,) = problem.games
    (observed,) = problem.observed
    iterations = 300
    first = _solved(game)
    inner = _inner_steps(game, first)[0] | {"inner_steps": int(20 * np.log(iterations))}
    games = inverse_game(problem, complete("agm", inner))
    games.levels[0].flow = first
    exact = Equilibrium.of(game, 1e-10)
    jacobian = Derivative(exact, [OBSTACLE]).apply(np.eye(12))
    lipschitz = np.sqrt(grid.dt) * np.linalg.norm(jacobian, 2)
    step = float(1 / (2 * lipschitz**2 * (1 + 2 * lipschitz)))
    xi = OBSTACLE.neutral(grid)
    iterates = alternating_gradient(games, xi, step, zero_mean)
    squares = []
    for _ in range(iterations):
        exact = exact.moved(OBSTACLE.install(game, xi), 0 * first, 1e-10)
        cotangent = grid.dt * (exact.point.flow - observed)
        gradient = Derivative(exact, [OBSTACLE]).transpose(cotangent[None])
        squares.append(grid.cell_area * np.sum((xi - zero_mean(xi - gradient)) ** 2))
        xi = next(iterates)
    counts = np.arange(1, iterations + 1)
    mean = np.cumsum(squares) / counts
    bound = 2 * misfit(grid, first, observed) / (step * counts)
    variables = {"mean_square": ("iterations", mean), "bound": ("iterations", bound)}
    return xr.Dataset(variables, {"iterations": counts}, {"holds": int(np.all(mean <= bound))})


def conditioning() -> xr.Dataset:
    """Both levels have condition numbers that grow about as 1 / (the smallest density)."""
    rows = []
    for height in (0.0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6):
        game = _game((16,), 6, height, entropy=0.1)
        game = replace(game, target=game.initial)
        equilibrium = Equilibrium.of(game, 1e-12)
        flow = equilibrium.point.flow
        lower = _hessian_eigenvalues(game, flow)
        responses = Derivative(equilibrium, [OBSTACLE]).apply(np.eye(16))
        upper = np.linalg.svd(responses, compute_uv=False)[:-1]  # the last is the constant's
        rows.append((game.grid.split(flow)[0].min(), lower[-1] / lower[0], upper[0] / upper[-1]))
    density, lower, upper = np.transpose(rows)
    slopes = [_slope(density[-3:], condition[-3:]) for condition in (lower, upper)]
    holds = -1.2 < slopes[0] < -0.8 and -1.2 < slopes[1] < -0.5
    variables = {"lower": ("density", lower), "upper": ("density", upper)}
    return xr.Dataset(variables, {"density": density}, {"holds": int(holds)})


THEOREMS: dict[str, Callable[[], xr.Dataset]] = {
    theorem.__name__: theorem
    for theorem in (convexity, derivative, identifiability, unrolling, rate, conditioning)
}
