"""What the user neither stated nor asked for, and yet has to be estimated with the fields."""

import math
from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
from scipy import ndimage, sparse

from imfg.grid import Array, Mask
from imfg.inverse.implicit import Equilibrium
from imfg.inverse.likelihood.roughness import highest_order, roughness
from imfg.inverse.prior.fields import Field, sought_fields
from imfg.inverse.prior.penalties import LogNormal, Normal, Nuisance, Smoothness
from imfg.inverse.problem import InverseProblem
from imfg.model.game import Game
from imfg.model.parameter import INITIAL_DENSITY, TARGET_DENSITY, Logarithm, Number, Parameter
from imfg.model.term import State
from imfg.model.terms.entropy import ENTROPY_WEIGHT
from imfg.model.terms.kinetic import DIFFUSION
from imfg.model.terms.terminal_cost import PRICE_OF_ENDING
from imfg.model.unknowns import installed
from imfg.stencils import Matrix
from imfg.support.settings import Settings

LOG_INITIAL = Logarithm("initial_density", of=INITIAL_DENSITY)
LOG_TARGET = Logarithm("target_density", of=TARGET_DENSITY)

_GUESS = math.log(10)  # a first guess of a weight, or of a density, is good to a factor of ten
_MOST_DIFFUSION = 0.05  # of speed × length; it spreads a crowd over a third of the domain
_STEP_FACTOR = 3.0  # by which one step may change a weight; the linear model holds no further
_FAINTEST_NOISE = 1e-3  # of the mean density; a smooth crowd on few cells is as rough as this
_BACKGROUND_DOUBT = 2.0  # in χ²; with this gain a background is about as likely as none
_UNCOUNTED = 3e-3  # of the mean density; no count shows less, and less slows Newton's method
_THINNEST = 0.02  # of the mean density, where a first guess has seen nobody
# Times the cost of crossing the domain. Under any pull some target gives any end, and under one
# this strong the target is nearly that end itself, which the data show.
_PULL = 30.0


@dataclass(frozen=True, eq=False)
class _GameOfOpenQuadrature(Game):
    last_weight: float = 0.5

    @property
    def node_weights(self) -> Array:
        return np.append(np.ones(self.grid.steps - 1), self.last_weight)


class _LastWeight(Number):
    """The last node's weight in the running costs: 0 for `nodes`, and ½ for `trapezoid`."""

    def local_force(self, game: Game, state: State) -> Array:
        with_it, without = (self.install(game, np.array([w])) for w in (1.0, 0.0))
        return with_it.local_gradient(state) - without.local_gradient(state)


LAST_WEIGHT = _LastWeight("last_weight")


class _SquaredDiffusion(Number):
    """ν². On its way the crowd responds to the diffusion as to the cost ν² |∇ρ|² / 2ρ."""

    def install(self, game: Game, value: Array) -> Game:
        return DIFFUSION.install(game, np.sqrt(value))

    def local_force(self, game: Game, state: State) -> Array:
        return DIFFUSION.local_force(game, state) / (2 * game.diffusion)


SQUARED_DIFFUSION = _SquaredDiffusion("squared_diffusion")


@dataclass(frozen=True, kw_only=True)
class _Background(Parameter):
    """The sensor added this constant to every density, and so to these ends too."""

    ends: tuple[Parameter, ...]
    is_local = False

    def value_in(self, game: Game) -> Array:
        return np.zeros(1)  # the game's own ends are free of it

    def install(self, game: Game, value: Array) -> Game:
        for end in self.ends:
            game = end.install(game, end.value_in(game) - value.item())
        return game

    def _summed(self, matrices: list[Matrix]) -> Matrix | None:
        columns = [matrix.sum(axis=1) for matrix in matrices if matrix is not None]
        return sparse.csr_array(-np.sum(columns, axis=0)[:, None]) if columns else None

    def force(self, game: Game, state: State) -> Matrix:
        return self._summed([end.force(game, state) for end in self.ends])

    def carried(self, game: Game) -> Matrix | None:
        return self._summed([end.carried(game) for end in self.ends])


def has_noisy_start(problem: InverseProblem) -> bool:
    """Return whether the initial density was measured as the others were, and not simply known."""
    if problem.is_counted or "initial_density" in problem.assumed:
        return True
    if problem.is_clean or problem.seen_initial is None:
        return False
    densities = problem.densities
    densities = densities[:, np.isfinite(densities).any(axis=(0, *range(2, densities.ndim)))]
    if np.any(problem.seen_initial == problem.ceiling):
        return True  # it is clipped, as they are
    dimension = problem.grid.dimension
    order = highest_order(problem.grid.cells)
    in_space = roughness(densities, dimension, order)
    noise = np.fmin(in_space, roughness(densities, dimension + 1, 2))
    # On few cells the signal itself is rougher than a faint noise, and then nothing shows.
    is_noisy = order > 0 and noise > max(
        _FAINTEST_NOISE * problem.games[0].mean_density, in_space / 3
    )
    return bool(is_noisy and roughness(problem.seen_initial, dimension, order) > in_space / 2)


def _smoothed(game: Game, density: Array) -> Array:
    is_floor = 1.0 * ~game.grid.is_wall
    shares = np.maximum(ndimage.gaussian_filter(is_floor, 1.0), 1e-9)
    smoothed = ndimage.gaussian_filter(density * is_floor, 1.0) / shares
    return np.maximum(smoothed, _THINNEST * np.mean(smoothed))


def _end(game: Game, observation: int, parameter: Parameter, start: Array, scale: float) -> Field:
    penalties = [Smoothness(game.grid, 1, scale, order=3, is_tamed=True)]
    name = f"{parameter.name} {observation}"
    levels = int(parameter.name == LOG_INITIAL.name)
    return Field(name, start[None], penalties, parameter, levels=levels, observation=observation)


def _clipped_target(game: Game, observation: int, is_clipped: Mask) -> Field:
    """Where the sensor has clipped the target too, it is higher, and continues its smooth sides."""
    target = np.where(game.grid.is_wall, _smoothed(game, game.target), game.target)
    start = np.log(np.maximum(target, np.finfo(float).eps * target.max()))
    return replace(
        _end(game, observation, LOG_TARGET, start, _GUESS),
        is_free=is_clipped,
        clip=partial(np.maximum, start),
        levels=-int(np.sum(~is_clipped)),
    )


def _cost_of_ending(game: Game) -> Array:
    """Return a cost under which the crowd about reaches its target: the last φ under a pull."""
    pulled = replace(
        game,
        initial=_smoothed(game, game.initial) * ~game.grid.is_wall,
        target=_smoothed(game, game.target),
        terminal_weight=game.kinetic_scale * game.grid.duration,
    )
    found = Equilibrium.of(pulled, 1e-3)
    return ndimage.gaussian_filter(np.nan_to_num(found.newton.value_function(found.point)[-1]), 1.0)


def _with_ends(problem: InverseProblem, first: Game) -> tuple[InverseProblem, list[Field]]:
    """Return the noisy initial densities, and the ends that are unknown or noisy."""
    is_noisy = has_noisy_start(problem)
    is_unknown = "target_density" in problem.assumed
    crossing = first.kinetic_scale * first.grid.duration
    ceiling = problem.ceiling
    floor = _UNCOUNTED * first.mean_density * problem.is_counted
    log_initial, log_target = (replace(one, floor=floor) for one in (LOG_INITIAL, LOG_TARGET))
    games, ends = [], []
    for observation, game in enumerate(problem.games):
        if is_noisy:
            start = np.log(_smoothed(game, game.initial))
            ends.append(_end(game, observation, log_initial, start, _GUESS))
        if is_unknown and problem.tracks:
            # Tracks show the cost of ending itself, in the last velocities.
            ends.append(_end(game, observation, PRICE_OF_ENDING, _cost_of_ending(game), crossing))
            game = replace(game, terminal_weight=0.0)
        elif is_unknown or (is_noisy and problem.is_end_held):
            start = np.log(_smoothed(game, game.target))
            ends.append(_end(game, observation, log_target, start, _GUESS))
            game = replace(game, terminal_weight=_PULL * crossing)
        elif game.terminal_weight > 0 and np.any(game.target == ceiling):
            ends.append(_clipped_target(game, observation, game.target == ceiling))
        games.append(game)
    return replace(problem, games=games), ends


def _entropy_weight(game: Game) -> Field:
    return Field(
        ENTROPY_WEIGHT.name,
        np.array([game.entropy_weight]),
        [LogNormal(_GUESS, game.entropy_weight)],
        ENTROPY_WEIGHT,
        most_factor=_STEP_FACTOR,
        is_weight=True,
    )


def _diffusion(game: Game) -> Field:
    """It starts high and falls slowly. With too little diffusion the fit has a false minimum, in
    which a larger entropy weight smooths the crowd instead."""
    highest = (_MOST_DIFFUSION * game.grid.speed * max(game.grid.size)) ** 2
    return Field(
        SQUARED_DIFFUSION.name,
        np.array([highest]),
        [Normal(highest)],
        SQUARED_DIFFUSION,
        clip=partial(np.maximum, 1e-4 * highest),
        most_factor=_STEP_FACTOR**2,
        is_weight=True,
    )


def _with_open_quadrature(game: Game) -> Game:
    return _GameOfOpenQuadrature(**{one.name: getattr(game, one.name) for one in fields(game)})


def _last_weight() -> Field:
    """It lies between the two quadratures' weights, 0 and ½."""
    between = [Normal(0.25, 0.25)]
    bounded = partial(np.clip, a_min=0, a_max=0.5)
    return Field(LAST_WEIGHT.name, np.array([0.5]), between, LAST_WEIGHT, clip=bounded)


def _background(problem: InverseProblem, estimated: list[Field]) -> list[Field]:
    kinds = {field.parameter for field in estimated}
    ends: list[Parameter] = [INITIAL_DENSITY] if LOG_INITIAL not in kinds else []
    if LOG_TARGET not in kinds and problem.games[0].terminal_weight > 0:
        ends.append(TARGET_DENSITY)
    is_floor = ~problem.grid.is_wall
    lows = [end.value_in(game)[0, is_floor].min() for end in ends for game in problem.games]
    highest = 0.99 * min(lows, default=0.0)
    if highest <= 0:
        return []
    parameter = _Background("background", ends=tuple(ends))
    penalties = [Nuisance(problem.games[0].mean_density, _BACKGROUND_DOUBT)]
    return [
        Field(
            "background",
            np.zeros(1),
            penalties,
            parameter,
            clip=lambda v: v.clip(0, highest),
            is_weight=True,
        )
    ]


def with_all_that_is_unsure(
    problem: InverseProblem, settings: Settings
) -> tuple[InverseProblem, list[Field]]:
    """Return the fields of the games, the sought ones first, and the games that they go into."""
    sought = sought_fields(problem, settings)
    first = installed(problem.games[0], {field.name: field.start for field in sought})
    is_quadrature_open = problem.is_quadrature_open
    problem, unsure = _with_ends(problem, first)
    has_sensor = not (problem.is_clean or problem.is_counted or np.isnan(problem.densities).all())
    if has_sensor and settings["noise"] != "plain":
        unsure += _background(problem, unsure)
    if "entropy_weight" in problem.assumed:
        unsure.append(_entropy_weight(first))
    if problem.is_diffusion_open:
        grid = DIFFUSION.sought_on(problem.grid, problem.densities)
        problem = replace(problem, games=[replace(game, grid=grid) for game in problem.games])
        unsure.append(_diffusion(first))
    if is_quadrature_open:
        games = problem.with_quadrature("trapezoid").games
        problem = replace(problem, games=[_with_open_quadrature(game) for game in games])
        unsure.append(_last_weight())
    return problem, sought + unsure
