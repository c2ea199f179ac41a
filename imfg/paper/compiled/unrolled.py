"""The inverse game as a bilevel problem, with its inner steps and their reversal compiled."""

from collections.abc import Callable

import numpy as np

from imfg.grid import Array, Grid, along
from imfg.inverse.problem import InverseProblem
from imfg.kernels.engine import CELLS_PER_THREAD
from imfg.kernels.layout import aligned
from imfg.kernels.sweeps import record_steps, reverse_steps
from imfg.model.fused import FusedGame
from imfg.model.game import Game
from imfg.support.settings import Settings
from imfg.support.threads import threaded_map

_SHRINK = 0.5


class LowerLevel:
    """One observation's forward problem, started at the observation."""

    def __init__(
        self, game: Game, observed: Array, name: str, settings: Settings, threads: int
    ) -> None:
        fused = FusedGame(game, threads)
        self._engine, self._layout, self._costs = fused.engine, fused.layout, fused.costs
        self._field, self._is_kinetic = fused.fields[name], fused.is_in_kinetic_term(name)
        self._rule = fused.backtracking(settings, _SHRINK)
        self._step = settings["inner_step"] * game.grid.dt
        self._observed = self._layout.pack(observed)
        self._tape = self._layout.flows(settings["inner_steps"] + 1)
        self._adjoints = self._layout.flows(2)
        self._derivative = aligned(*self._costs.metric.shape)
        self._first = self._last = 0
        self.steps_taken = np.zeros(settings["inner_steps"])
        self.is_accepted = np.zeros(settings["inner_steps"], bool)  # by the line search
        self.misfit = np.nan
        start = observed.copy()
        density = game.grid.split(start)[0]
        density[density <= 0] = settings["floor"]
        self.flow = start

    @property
    def flow(self) -> Array:
        return self._layout.unpack(self._tape[self._last])

    @flow.setter
    def flow(self, flow: Array) -> None:
        self._layout.pack(flow, self._tape[self._last])

    def descend(self, xi: Array) -> None:
        """η ← P(η − τ ∇L(η; ξ)), once for each inner step, with every η kept on the tape."""
        engine = self._engine
        self._field[...] = xi
        self._first, self._last = self._last, (self._last - 1) % len(self._tape)
        engine.run(
            record_steps,
            *(engine.spectrum, self._costs, self._rule),
            *(self._tape, self._first, self._step, self.steps_taken, self.is_accepted),
        )

    def _reverse(self) -> float:
        """From a = η − observed, back along the tape: a ← P a, h −= τ ∇_ξη L a, a −= τ ∇_ηη L a."""
        return self._engine.run(
            reverse_steps,
            *(self._engine.spectrum, self._costs, self._tape, self._first, self.steps_taken),
            *(self._observed, self._adjoints, self._is_kinetic, self._derivative),
        )

    def hypergradient(self, xi: Array) -> Array:
        self._derivative[: len(xi)] = 0
        self.misfit = 0.5 * self._layout.grid.cell_volume * self._reverse()
        return self._layout.cells(self._derivative)[: len(xi)].copy()


def smoothness(grid: Grid, value: Array) -> tuple[float, Array]:
    """Half the integral of |grad value|^2, summed over the entries, and its L2 gradient."""
    penalty, gradient = 0.0, np.zeros_like(value)
    for axis, h in enumerate(grid.spacing, 1):
        before, after = along(axis, slice(-1)), along(axis, slice(1, None))
        bend = (value[after] - value[before]) / h**2
        penalty += 0.5 * grid.cell_area * h**2 * float(np.vdot(bend, bend))
        gradient[before] -= bend
        gradient[after] += bend
    return penalty, gradient


class UnrolledGames:
    """The upper objective is every observation's misfit, plus the smoothness penalty."""

    def __init__(
        self,
        problem: InverseProblem,
        settings: Settings,
        threads: int = 1,
        lower_level: Callable[..., LowerLevel] = LowerLevel,
    ) -> None:
        self._grid, self._weight = problem.grid, settings["weight"]
        at_once = min(threads, len(problem.games))
        if self._grid.centre_count < CELLS_PER_THREAD:
            at_once = 1
        self._map = threaded_map(at_once, "observations")
        self.levels = [
            lower_level(game, observed, problem.unknowns[0].name, settings, threads // at_once)
            for game, observed in zip(problem.games, problem.observed, strict=True)
        ]
        self.misfit = self.penalty = 0.0

    def descend(self, xi: Array) -> None:
        list(self._map(lambda level: level.descend(xi), self.levels))

    def hypergradient(self, xi: Array) -> Array:
        total, *others = self._map(lambda level: level.hypergradient(xi), self.levels)
        for other in others:
            total += other
        self.misfit = sum(level.misfit for level in self.levels)
        if self._weight:
            penalty, gradient = smoothness(self._grid, xi)
            self.penalty = self._weight * penalty
            total += self._weight * gradient
        return total
