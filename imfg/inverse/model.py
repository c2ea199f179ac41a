"""The statistical model of the default inversion, and its state at one vector of fields.

    data = sensor(equilibrium(ξ, θ), η) + ε

ξ are the sought fields, θ is what else the game leaves unsure, η are the sensor's flaws, and ε is
the noise. The manual's page on inversion describes it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from imfg.errors import SolverError
from imfg.grid import Array
from imfg.inverse.implicit import Equilibrium
from imfg.inverse.likelihood.data import Likelihood, sensor_fields
from imfg.inverse.likelihood.sensor import grid_channels
from imfg.inverse.likelihood.tracks import track_channels
from imfg.inverse.prior.fields import Fields
from imfg.inverse.prior.unstated import has_noisy_start, with_all_that_is_unsure
from imfg.inverse.prior.waves import Basis, longest_waves
from imfg.inverse.problem import InverseProblem
from imfg.model.game import Game
from imfg.support.settings import Settings
from imfg.support.threads import Map, threaded_map

_MOST_BEND = 0.25  # of the mass, that the linear model of one step may miss
_FIRST_ACCURACY = 1e-4  # of the first equilibria, whose misfit is far larger


@dataclass(frozen=True)
class Model:
    """A model holds the games, what is estimated in them, and how they are observed."""

    problem: InverseProblem
    fields: Fields
    likelihood: Likelihood
    basis: Basis | None  # of the fields' changes, unless each value is free to change
    each: Map  # shares the observations out among threads

    @classmethod
    def of(cls, problem: InverseProblem, settings: Settings, threads: int) -> "Model":
        is_plain = settings["noise"] == "plain"
        if problem.tracks:
            problem = replace(problem, games=[replace(game, source=None) for game in problem.games])
            channels = track_channels(problem)
        else:
            channels = grid_channels(problem, with_ends=has_noisy_start(problem))
        problem, of_games = with_all_that_is_unsure(problem, settings)
        fields = Fields(problem.grid, of_games + sensor_fields(channels, problem, is_plain))
        has_wide_table = any(field.is_table and field.start.ndim > 2 for field in fields)
        basis = longest_waves(fields) if problem.tracks or has_wide_table else None
        each = threaded_map(min(threads, len(problem.games)), "observations")
        return cls(problem, fields, Likelihood(channels, fields, problem, is_plain), basis, each)

    def first_estimate(self, linear_solver: str, threads: int) -> "Estimate":
        start = self.fields.start
        vector = self.fields.clip(
            self.basis.rows @ start @ self.basis.rows if self.basis else start
        )
        games = self.fields.installed(self.problem.games, vector)
        own_threads = max(threads // len(games), 1)

        def solved(game: Game) -> Equilibrium:
            return Equilibrium.of(game, _FIRST_ACCURACY, linear_solver, own_threads)

        return Estimate(self, vector, list(self.each(solved, games)))


@dataclass(frozen=True)
class Estimate:
    """An estimate is a vector of fields, with the equilibria that it gives."""

    model: Model
    vector: Array
    equilibria: Sequence[Equilibrium]

    @cached_property
    def prediction(self) -> Array:
        has_value = self.model.problem.initial_values is not None
        return np.concatenate([one.prediction(has_value) for one in self.equilibria])

    @cached_property
    def errors(self) -> Array:
        return self.model.likelihood.errors(self.vector, self.prediction)

    @property
    def misfit(self) -> float:
        """This is the paper's misfit, which ignores the noise's law."""
        return self.model.problem.grid.cell_volume * float(self.errors @ self.errors) / 2

    def safe_length(self, move: Array) -> float:
        """Return the share of a change of the prediction up to which the linear model holds.

        A density responds to a cost as ρ exp(δρ / ρ), so even a thin one can grow without bound.
        """
        grid = self.model.problem.grid
        shape = len(self.equilibria), -1
        densities = slice(grid.is_wall.size + grid.centre_count)
        density = self.prediction.reshape(shape)[:, densities]
        shares = move.reshape(shape)[:, densities] / (density + 1e-6 * density.mean())
        length = 1.0
        with np.errstate(over="ignore", invalid="ignore"):
            while np.nansum(density * (np.expm1(shares) - shares)) > _MOST_BEND * density.sum():
                shares, length = 0.7 * shares, 0.7 * length
        return length

    def moved(self, step: Array, move: Array, accuracy: float) -> "Estimate | None":
        """Return the estimate after a step, or None if its games have no equilibrium.

        `move` is the prediction's change to first order, from which Newton's method starts.
        """
        model = self.model
        with np.errstate(over="ignore"):  # a game with such an end has a fault
            games = model.fields.installed(model.problem.games, self.vector + step)
        flows = move.reshape(len(games), -1)[:, model.problem.grid.is_wall.size :]

        def moved(equilibrium: Equilibrium, game: Game, change: Array) -> Equilibrium:
            with np.errstate(all="ignore"):  # a trial that overflows ends in a SolverError
                return equilibrium.moved(game, change, accuracy)

        try:
            equilibria = list(model.each(moved, self.equilibria, games, flows))
        except SolverError:
            return None
        return Estimate(model, self.vector + step, equilibria)
