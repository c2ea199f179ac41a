"""The iteration: from the start to the least loss(flow(ξ)) + penalty(ξ).

Each step minimizes that sum with flow(ξ) linearized.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from imfg.grid import Array
from imfg.inverse.bayes.grid_likelihood import GridLikelihood
from imfg.inverse.bayes.likelihood import Likelihood
from imfg.inverse.bayes.posterior import is_nearly_empty
from imfg.inverse.bayes.quadratic import Quadratic
from imfg.inverse.bayes.sensor import Sensor
from imfg.inverse.bayes.track_likelihood import Steps, TrackLikelihood
from imfg.inverse.gauss_newton.coarse_start import carried_over, coarse_problem
from imfg.inverse.gauss_newton.fields import estimated_fields, with_soft_end
from imfg.inverse.gauss_newton.implicit import Equilibrium
from imfg.inverse.gauss_newton.line_search import Estimate, line_search
from imfg.inverse.gauss_newton.linearization import DataLoss, Linearization, games_for
from imfg.inverse.gauss_newton.local_model import local_model
from imfg.inverse.gauss_newton.matching import can_match, is_at_noise, matched
from imfg.inverse.gauss_newton.schedule import Schedule
from imfg.inverse.gauss_newton.subspace import subspace_step
from imfg.inverse.problem import InverseProblem, Run
from imfg.model.game import Game
from imfg.support.progress import progress
from imfg.support.settings import Settings
from imfg.support.solution import Status
from imfg.support.threads import threaded_map

_HURRY = 50  # times the tolerance, on a coarser grid
# A costly Hessian serves again after a gain below this: in all for tracks, else for each datum.
_SMALL_GAIN, _SMALL_SHARE = 100.0, 0.01
_SHORT = 0.25  # of a step; one cut to less shows that the Hessian has gone stale
_SAME_NOISE = 0.1  # and so does a larger change in the logarithm of the data's weight


def explained(sensor: Sensor, predicted: Array, suffix: str = "") -> dict[str, Any]:
    """The shares of density's variance and of flux's mean square that the equilibria explain."""
    flows, shares = sensor.read(predicted), {}
    for name, part in (("density", sensor.densities), ("flux", sensor.fluxes)):
        seen = sensor.observed[:, part]
        if np.isfinite(seen).any():
            spread = (np.nanvar(seen) if name == "density" else np.nanmean(seen**2)) or 1.0
            shares[f"{name}_explained{suffix}"] = (
                1 - np.nanmean((flows[:, part] - seen) ** 2) / spread
            )
    return shares


class Fit:
    """The iteration. It ends with the last step's model, prior and noise."""

    model: Quadratic

    def __init__(self, problem: InverseProblem, settings: Settings, run: Run) -> None:
        self._settings, self._run, self.sensor = settings, run, Sensor(problem)
        at_once = min(run.threads, len(problem.games))
        self.each, self._threads = threaded_map(at_once, "observations"), run.threads // at_once
        self.prior, self.misfits = estimated_fields(problem, settings), list[float]()
        followed = zip(problem.games, problem.tracks or (), strict=False)
        self._steps = [Steps(game, tracks, len(problem.games)) for game, tracks in followed]
        self._origin = self.prior.clip(self.prior.start)
        self._problem = with_soft_end(problem, self.prior)
        self.state = self._state_at(self._origin)
        self.details = explained(self.sensor, self.state.predicted, "_at_start")
        is_matched = settings["start"] is None and can_match(problem)
        if coarse := coarse_problem(problem, settings, is_coarsest=is_matched):
            del self.state  # its memory is needed
            hurried = settings | {
                "tolerance": _HURRY * settings["tolerance"],
                "linear_solver": "auto",
            }
            fit = Fit(coarse, hurried, replace(run, label=run.label and f"{run.label}, coarser"))
            self.prior, start = carried_over(
                self.prior, fit.prior, fit.state.vector, bool(self._steps)
            )
            del fit
            self.state = self._state_at(self.prior.clip(start))
        elif "entropy_weight" in problem.assumed:
            is_matched = False  # the match would take a mere guess of that weight for true
        if is_matched:
            label = run.label and f"{run.label}, matching"
            self.state = matched(
                self._problem, self.sensor, self.prior, self.state, self.each, label
            )
        self.status = self._iterate(is_matched and self._is_near())

    def _is_near(self) -> bool:
        """Whether the densities fit up to their noise, and that pins the cost down in every cell.

        In nearly empty cells any high cost would fit. A prior that was chosen for such a field
        could dig wells there, into which the fit would fall.
        """
        empty = is_nearly_empty(self._problem, list(self.state.predicted), self._settings["empty"])
        has_empty_cells = any((one & ~self._problem.grid.is_wall).any() for one in empty.values())
        return is_at_noise(self.sensor, self.state) and not has_empty_cells

    def _state_at(self, vector: Array) -> Estimate:
        def solved(game: Game) -> Equilibrium:
            return Equilibrium.of(game, 1e-4, self._settings["linear_solver"], self._threads)

        equilibria = list(self.each(solved, games_for(self._problem, self.prior, vector)))
        return Estimate(vector, equilibria, self._problem.initial_values is not None)

    def linearized(self) -> Linearization:
        state = self.state
        return Linearization(
            self.loss, self.prior, state.vector, state.equilibria, state.predicted, self.each
        )

    def _likelihood(self) -> Likelihood:
        if self._steps:
            return TrackLikelihood(self._steps, self.state.predicted)
        return GridLikelihood(self.sensor, self._settings["noise"] == "plain", self.state.predicted)

    def _iterate(self, is_near: bool) -> Status:
        problem, settings, grid = self._problem, self._settings, self._problem.grid
        noise, steps, is_hessian_kept = self._likelihood(), list[Array](), False
        schedule = Schedule(
            self.prior, settings["weight"], noise.count, not (self._steps or is_near)
        )
        tolerance = settings["tolerance"] * noise.count
        with progress(self._run.label, settings["iterations"], "misfit", every=1) as report:
            for iteration in range(1, settings["iterations"] + 1):
                earlier, noise = noise.mean_weight, self._likelihood() if iteration > 1 else noise
                is_same_noise = abs(math.log(noise.mean_weight / earlier)) < _SAME_NOISE
                self.loss, vector = DataLoss(self.prior, noise), self.state.vector
                linear = self.linearized()
                is_exact = linear.is_small or bool(self._steps)
                if is_hessian_kept and (is_exact or is_same_noise):
                    self.model = replace(self.model, centre=vector, gradient=linear.gradient)
                elif is_exact:
                    self.model = linear.exact_model()
                else:
                    self.model, whitening = local_model(linear, self.prior, vector)
                self.to_chi_square = noise.mean_weight / grid.cell_volume
                half_chi_square = 0.5 * float(linear.residual @ linear.residual)
                self.prior = prior = schedule.update(
                    self.model, half_chi_square, self.to_chi_square, is_exact
                )
                if is_exact:
                    step = self.model.minimize(prior, vector)[0] - vector
                else:
                    hints = [vector - self._origin, *steps]
                    step = subspace_step(self.model, linear.products, prior, hints, whitening)
                self.state, gain = line_search(
                    problem, prior, self.loss, linear, self.state, step, self.each
                )
                steps = [*steps[-1:], step]
                is_long = (self.state.vector - vector) @ step > _SHORT * (step @ step)
                is_slight = gain < (_SMALL_GAIN if self._steps else _SMALL_SHARE * noise.count)
                may_keep = (self._steps or is_near) and not linear.is_small
                is_hessian_kept = bool(may_keep and is_long and is_slight)
                errors = self.sensor.read(self.state.predicted) - self.sensor.observed
                self.misfits.append(0.5 * grid.cell_volume * np.nansum(errors**2))
                report(iteration, self.misfits[-1])
                if gain < tolerance / noise.correlation_volume and schedule.is_settled:
                    expected = prior.penalty(vector) - prior.penalty(vector + step)
                    is_stuck = gain == 0 and expected - linear.gradient @ step > 10 * tolerance
                    return Status.NO_DESCENT if is_stuck else Status.CONVERGED
                del linear  # or two of them would be in memory at once
        return Status.ITERATION_LIMIT
