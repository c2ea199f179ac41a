"""The paper's bilevel problem by Gauss-Newton steps, with the lower level solved exactly."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from imfg.errors import SolverError
from imfg.grid import Array
from imfg.inverse import estimate, selection
from imfg.inverse.certainty import is_nearly_empty
from imfg.inverse.implicit import Equilibrium, installed
from imfg.inverse.linearization import ChiSquare, Linearization, fields_for, initial_name
from imfg.inverse.noise_model import NoiseModel, density_noise, white_noise
from imfg.inverse.prior import Field, Prior, sought_fields
from imfg.inverse.problem import InverseProblem, Run
from imfg.inverse.subspace import subspace_step
from imfg.limits import check_factor_size
from imfg.progress import progress
from imfg.settings import Settings
from imfg.solution import Solution, Status

_LARGEST_CHANGE = 1.0  # of the densities in one step, as a mean share over the mass
_HALVINGS = 5
_PRICE = 3.0
_FAINT = 3e-3
_LEVEL = 1.0


@dataclass(frozen=True)
class _State:
    vector: Array
    equilibria: list[Equilibrium]

    @property
    def flows(self) -> Array:
        return np.array([one.point.flow for one in self.equilibria])


def _other_fields(problem: InverseProblem) -> list[Field]:
    """What is not sought, and yet has to be estimated with it."""
    fields, noise = [], density_noise(problem)
    for observation, game in enumerate(problem.games):
        roughness = white_noise(game.initial, list(range(game.grid.dimension)))
        if "initial_density" not in problem.assumed and roughness > 0.3 * noise > 0:
            smooth = np.maximum(ndimage.gaussian_filter(game.initial, 1.0), 0.2 * noise)
            if noise > 1e-3 * game.initial.mean() and not problem.is_conserved:
                start = np.log(smooth)[None]
                fields.append(Field(initial_name(observation), start, ("smoothness-2",)))
    if "entropy_weight" in problem.assumed:
        guess = np.log([problem.games[0].entropy_weight])
        fields.append(Field("log_entropy_weight", guess, clip=lambda v: np.clip(v, guess - 5, guess + 5)))
    return fields


def _line_search(
    problem: InverseProblem,
    prior: Prior,
    chi_square: ChiSquare,
    linear: Linearization,
    state: _State,
    step: Array,
) -> tuple[_State, float]:
    """The state after the longest halving of the step that lowers the objective, and the gain."""
    grid, flows = problem.grid, state.flows
    step = prior.clip(state.vector + step) - state.vector
    changes = linear.flow_changes(step[None])[:, 0]
    density, moves = abs(flows[:, : grid.centre_count]), changes[:, : grid.centre_count]
    share = math.sqrt(np.sum(moves**2 / (density + 1e-6 * density.mean())) / density.sum())
    longest = _LARGEST_CHANGE / max(share, _LARGEST_CHANGE)

    def predicted(length: float) -> float:
        vector = state.vector + length * step
        return chi_square.value(vector, flows + length * changes) + prior.penalty(vector)

    # The step's model was quadratic, and the loss may be steeper.
    length = min(longest * np.array([1.0, 0.7, 0.5, 0.3]), key=predicted)
    if DEBUG: print("    length",length)
    before = chi_square.value(state.vector, flows) + prior.penalty(state.vector)
    accuracy = 1e-3 * min(chi_square.noise.deviations[0] / np.sqrt(np.mean(density**2)), 1)
    for _ in range(_HALVINGS):
        vector = state.vector + length * step
        try:
            equilibria = [
                old.moved(installed(game, fields_for(prior, n, vector)), length * changes[n], accuracy)
                for n, (game, old) in enumerate(zip(problem.games, state.equilibria, strict=True))
            ]
        except SolverError:
            length /= 3
            continue
        trial = _State(vector, equilibria)
        gain = before - chi_square.value(vector, trial.flows) - prior.penalty(vector)
        if gain > 0:
            return trial, gain
        length /= 3
    return state, 0.0


def solve(problem: InverseProblem, settings: Settings, run: Run) -> Solution:
    grid, iterations = problem.grid, settings["iterations"]
    check_factor_size(grid.cells, grid.steps, len(problem.games))
    prior = Prior(grid, sought_fields(problem.unknown, grid, settings) + _other_fields(problem))
    vector = prior.clip(prior.start)
    games = [installed(game, fields_for(prior, n, vector)) for n, game in enumerate(problem.games)]
    state = _State(vector, [Equilibrium.of(game, 1e-4) for game in games])
    history, levels, status, chosen_at, unchosen = [], [], Status.ITERATION_LIMIT, math.inf, prior
    steps: list[Array] = []
    tolerance = settings["tolerance"] * np.isfinite(problem.observed).sum()
    with progress(run.label, iterations, "misfit", every=1) as report:
        for iteration in range(1, iterations + 1):
            noise = NoiseModel(problem, state.flows, settings["noise"] == "plain")
            chi_square = ChiSquare(problem, prior, noise)
            linear = Linearization(chi_square, prior, state.vector, state.equilibria)
            model = linear.exact_model() if linear.is_small else linear.local_model()
            to_chi_square = noise.mean_weight / grid.cell_volume
            given = 0.0 if settings["weight"] == "auto" else settings["weight"] * to_chi_square
            # A choice made before the misfit is down to the noise would smooth too much, and stay.
            levels.append(math.log(noise.mean_weight))
            is_level = len(levels) > 1 and abs(levels[-1] - levels[-2]) < _LEVEL
            is_new_choice = is_level and abs(levels[-1] - chosen_at) > _LEVEL
            if given or is_new_choice or (linear.is_small and is_level):
                prior, chosen_at = selection.choose(model, prior, given, _PRICE)[0], levels[-1]
            elif math.isinf(chosen_at):
                prior = selection.provisional(model, unchosen, _FAINT)
            if math.isfinite(chosen_at) and (CAL or not linear.is_small):
                prior = selection.calibrate(model, prior)
            if linear.is_small:
                step = model.minimize(prior, state.vector)[0] - state.vector
            else:
                step = subspace_step(model, linear.products, prior, [state.vector - prior.start, *steps[-2:]])
            steps.append(step)
            state, gain = _line_search(problem, prior, chi_square, linear, state, step)
            history.append(0.5 * grid.cell_volume * np.nansum((state.flows - problem.observed) ** 2))
            report(iteration, history[-1])
            if DEBUG: DEBUG(locals())
            if gain < tolerance and abs(levels[-1] - chosen_at) <= _LEVEL:
                status = Status.CONVERGED if gain else Status.NO_DESCENT
                break
    factor = model.minimize(prior, state.vector, 1)[1]
    is_empty = is_nearly_empty(problem, list(state.flows), settings["empty"])
    found = estimate.Estimate(prior, state.vector, model, factor, is_empty, to_chi_square)
    details = {}
    return estimate.solution(problem, settings, found, status, {"misfit": np.array(history)}, details)
DEBUG=None
CAL=0
