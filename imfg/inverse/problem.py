"""What an inverse solver is given, and how it is watched."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from imfg.grid import Array, Grid
from imfg.model.game import Game
from imfg.model.parameter import Fields, Parameter
from imfg.model.terms.crowding import CURVE
from imfg.model.terms.entropy import ENTROPY_SHARE
from imfg.tracks import Tracks

PILE = 5  # equal values at an extreme, which no continuous noise would give
_BACKGROUND = 0.01  # of the mean density


@dataclass(frozen=True)
class InverseProblem:
    """Each observed flow has a game. Its unknowns are blank, so that no truth gets in."""

    games: list[Game]
    observed: list[Array]
    unknowns: tuple[Parameter, ...]
    assumed: tuple[str, ...] = ()  # what the data lack, and the games hold an assumption for
    visits: Array | None = None  # for each cell: how often anyone was seen in it
    is_quadrature_open: bool = False  # whether the data name none, and it makes a difference
    is_diffusion_open: bool = False  # whether the data state no weight of the game at all
    is_of_other_grid: bool = False  # whether the data are known to differ by the grid's error alone
    smoothing: float | None = None  # if people were counted: the width that each was spread over
    initial_values: Array | None = None  # (observation, *cells): φ at the start
    times: tuple[Array, Array] | None = None  # of the densities and the fluxes, if they are uneven
    carriers: list[Array] | None = None  # if velocity was measured: the densities that made fluxes
    cloud_sizes: Array | None = None  # if points were binned: (observation, start and snapshots)
    seen_initial: Array | None = None  # the initial densities as they were given, with any gaps
    seen_end: Array | None = None  # the same of a fixed end
    background: Array | float = 0.0  # a density that was added to all, so that none is empty
    tracks: tuple[Tracks, ...] | None = None  # if people were followed: one for each game

    @property
    def grid(self) -> Grid:
        return self.games[0].grid

    @property
    def densities(self) -> Array:
        """The observed densities are (observation, t, *cells), with NaN where nobody can be."""
        walls = np.array([game.inhabited.grid.is_wall for game in self.games])
        return np.where(walls[:, None], np.nan, self.grid.split_all(self.observed)[0])

    @property
    def density_times(self) -> Array:
        return self.grid.coordinates()["t"] if self.times is None else self.times[0]

    @property
    def flux_times(self) -> Array:
        return self.grid.coordinates()["t_mid"] if self.times is None else self.times[1]

    @property
    def is_counted(self) -> bool:
        """It is true if the densities come from counting people."""
        return not (self.visits is None and self.cloud_sizes is None and self.tracks is None)

    @property
    def is_end_held(self) -> bool:
        """It is true if the crowd ends at its target at any cost, as stated or as assumed."""
        return "target_density" in self.assumed or math.isinf(self.games[0].terminal_weight)

    @property
    def is_pinned(self) -> bool:
        """It is true if no cost can change where the crowd ends, or who enters and leaves."""
        return self.is_end_held or self.games[0].source is not None

    @property
    def shows_only_ends(self) -> bool:
        """It is true if nothing was seen between the start and the end."""
        densities, *fluxes = self.grid.split_all(self.observed)
        seen = [np.isfinite(part).any() for part in (densities[:, :-1], *fluxes)]
        return not any(seen) and self.initial_values is None

    @cached_property
    def is_conserved(self) -> bool:
        """It is true if the observed flows keep the continuity equation, as noisy ones do not."""
        return all(
            np.isfinite(flow).all()
            and np.all(
                abs(game.continuity.residual(flow)) * self.grid.dt
                < 1e-6 * self.grid.split(flow)[0].max()
            )
            for game, flow in zip(self.games, self.observed, strict=True)
        )

    @property
    def is_clean(self) -> bool:
        """It is true if the data come from a solver, and so have no noise and no flaw."""
        return self.is_conserved and not self.is_counted

    @property
    def ceiling(self) -> float:
        """The sensor clips the density here, since its highest value repeats. Else it is NaN."""
        densities = self.densities
        highest = np.nanmax(densities, initial=0)
        is_repeated = highest > 0 and np.sum(densities == highest) >= PILE
        return float(highest) if is_repeated and not self.is_clean else math.nan

    @property
    def typical_metric(self) -> float:
        """Under this first guess, moving costs about as much as the other terms do.

        It is the lower of two estimates, since Gauss-Newton steps overshoot from above.
        """
        game, grid = self.games[0], self.grid
        by_entropy = game.pressure / (ENTROPY_SHARE * grid.mean_speed(self.observed) ** 2)
        terminal = 0.0 if math.isinf(game.terminal_weight) else game.terminal_weight
        by_target = (game.pressure + terminal / grid.duration) / grid.speed**2
        return min(by_entropy or by_target, by_target) or 1.0

    def with_quadrature(self, quadrature: str) -> "InverseProblem":
        games = [replace(game, quadrature=quadrature) for game in self.games]
        return replace(self, games=games, is_quadrature_open=False)

    def of_other_grid(self) -> "InverseProblem":
        """Return the problem for clean data from another grid, which had another last step."""
        is_open = self.is_quadrature_open or self.games[0].quadrature == "nodes"
        return replace(
            self, is_of_other_grid=True, is_quadrature_open=is_open and not self.is_end_held
        )

    def with_pressure(self) -> "InverseProblem":
        """With no cost of crowding, a wave of two cells' length costs nothing on the grid, and the
        equilibrium has no derivative. So an entropy gives it the kinetic cost that it should have.
        That is of second order in the cell size, like the grid's own error."""
        game, grid = self.games[0], self.grid
        has_curve = CURVE.is_in(game) and CURVE not in self.unknowns
        if game.pressure or game.diffusion or game.interaction or has_curve:
            return self
        weight = game.kinetic_scale * (min(grid.spacing) / (math.pi * max(grid.size))) ** 2
        return replace(self, games=[replace(one, entropy_weight=weight) for one in self.games])

    @property
    def counting_variance(self) -> float:
        """People who are each spread over an area A give a density whose variance is ρ / A.

        It is 0 for other data.
        """
        if self.smoothing is None or self.tracks:
            return 0.0
        width = 2 * math.sqrt(math.pi) * self.smoothing
        area = math.prod(math.hypot(width, h) for h in self.grid.spacing)
        return float(np.nanmean(self.densities)) / area

    def with_seen_ends(self, changed: Callable[[Array], Array]) -> "InverseProblem":
        """Return the problem with this change to the readings of the start and of a fixed end."""
        start, end = (
            None if seen is None else changed(seen) for seen in (self.seen_initial, self.seen_end)
        )
        return replace(self, seen_initial=start, seen_end=end)

    def with_background(self) -> "InverseProblem":
        """Counted people leave cells empty, which no finite cost explains. So a few are added."""
        densities = self.densities
        if not (self.is_conserved and np.nanmin(densities) < 1e-12 * np.nanmax(densities)):
            return self
        extra = _BACKGROUND * np.nanmean(densities) * ~self.grid.is_wall
        games = [
            replace(
                game,
                initial=game.initial + extra / game.mass_factor,
                target=game.target + extra * self.is_end_held,
            )
            for game in self.games
        ]
        observed = [flow + self.grid.resting(extra) for flow in self.observed]
        raised = self.with_seen_ends(lambda end: end + extra)
        return replace(raised, games=games, observed=observed, background=extra)

    def without_background(self, flows: list[Array]) -> list[Array]:
        return [flow - self.grid.resting(self.background) for flow in flows]


@dataclass(frozen=True)
class Run:
    """This says how a solver is run. Nothing here changes its answer."""

    threads: int = 1
    label: str | None = None  # for the progress report
    score: Callable[[Fields], float] | None = None  # recorded for each iterate, never acted on
    snapshots: int = 0  # how many iterates to keep, spread over the run
    checkpoint: Path | None = None
    checkpoint_seconds: float = 60.0
