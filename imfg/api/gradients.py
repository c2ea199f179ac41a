"""`imfg.misfit` and `imfg.pullback`: exact gradients through the equilibrium, for other optimizers.

Both give plain partial derivatives in the arrays' values, so they hold the cells' sizes.
"""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import scipy
import xarray as xr
from numpy.typing import ArrayLike

from imfg.api.problem import grid_for, inverse_problem
from imfg.equilibrium import newton, transport
from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.inverse.implicit import Derivative, Equilibrium
from imfg.inverse.likelihood.sensor import grid_channels
from imfg.io.assumptions import EXPLANATIONS
from imfg.io.dataset import flow_dimensions, read_flows
from imfg.io.fields import table_reading, with_tables
from imfg.io.games import read_games
from imfg.io.snapshots import on_steps_of_game
from imfg.io.tidy import tidied
from imfg.model.game import Game, UsersCost
from imfg.model.parameter import INITIAL_DENSITY, TARGET_DENSITY, Parameter
from imfg.model.terms.entropy import ENTROPY_WEIGHT
from imfg.model.unknowns import PARAMETERS, parameters_named
from imfg.stencils import Matrix
from imfg.support.settings import complete

_ACCURACY = 1e-12  # of an equilibrium


def _reading(data: xr.Dataset, one: Parameter, grid: Grid) -> Matrix:
    """This matrix maps the user's flattened values to the parameter's.

    A table in the data keeps its points.
    """
    if one.is_local or not one.dimensions(grid) or one.name not in data:
        return scipy.sparse.eye_array(one.neutral(grid).size, format="csr")
    return table_reading(data, one.name, one, grid)


def _shape(data: xr.Dataset, one: Parameter, grid: Grid) -> tuple[int, ...]:
    """One entry of those values has this shape."""
    is_own = one.name in data and not one.is_local
    return tuple(data.sizes[d] for d in one.dimensions(grid)) if is_own else one.support(grid).cells


class _Misfit:
    def __init__(
        self, data: xr.Dataset, unknowns: Sequence[Parameter], interaction: UsersCost | None
    ) -> None:
        grid = with_tables(grid_for(data, unknowns), data)
        known = {one.name: one.neutral(grid) for one in unknowns}
        problem = inverse_problem(data, grid, known, interaction)
        for name in problem.assumed:
            if name == "entropy_weight":
                told = f"{name} is {problem.games[0].entropy_weight:.3g}"
            else:
                told = EXPLANATIONS[name]
            warnings.warn(f"assumed: {told}", stacklevel=3)
        self._problem = problem
        self._channels = grid_channels(problem)
        self._reading = scipy.sparse.block_diag([_reading(data, u, grid) for u in unknowns], "csr")
        self._flows: dict[int, Array] = {}
        shapes = [(len(u.variables(grid.dimension)), *_shape(data, u, grid)) for u in unknowns]
        self._expected = " and then ".join(
            f"the {one.name}, of shape {shape[shape[0] == 1 :]}"
            for one, shape in zip(unknowns, shapes, strict=True)
        )

    def _games(self, array: Array) -> list[Game]:
        if array.size != self._reading.shape[1] or not np.isfinite(array).all():
            raise InputError(f"expected finite values for {self._expected}; got {array.shape}")
        games = self._problem.games
        values = self._reading @ array.ravel()
        for one in self._problem.unknowns:
            shape = one.neutral(self._problem.grid).shape
            own, values = np.split(values, [np.prod(shape)])
            games = [one.install(game, own.reshape(shape)) for game in games]
        if fault := games[0].fault:
            raise InputError(f"{fault}; give the optimizer bounds")
        return games

    def _solved(self, observation: int, game: Game) -> Equilibrium:
        """The solve starts from the last call's equilibrium, unless that is too far away."""
        found = Equilibrium.near(game, self._flows.get(observation), _ACCURACY)
        self._flows[observation] = found.point.flow
        # The last steps reused an old Hessian. One with a fresh one gives the remaining digits.
        return Equilibrium(found.newton, next(found.newton.steps(found.point))[0])

    def __call__(self, values: ArrayLike) -> tuple[float, Array]:
        array = np.asarray(values, float)
        problem = self._problem
        has_value = problem.initial_values is not None
        equilibria = [self._solved(*item) for item in enumerate(self._games(array))]
        prediction = np.concatenate([one.prediction(has_value) for one in equilibria])
        value = 0.0
        slopes = np.zeros_like(prediction)
        for channel in self._channels:
            errors = channel.read(prediction) - channel.observed.ravel()
            by_crowd = errors.reshape(len(equilibria), -1)
            volume = problem.grid.cell_volume
            if channel.name == "value":  # it is seen at one time, and up to a constant
                by_crowd -= np.nanmean(by_crowd, axis=1, keepdims=True)
                volume = problem.grid.cell_area
            errors = np.nan_to_num(by_crowd).ravel()
            value += volume * float(errors @ errors) / 2
            slopes += volume * errors @ channel.jacobian(prediction)
        of_flows = slopes.reshape(len(equilibria), -1)[:, problem.grid.is_wall.size :]
        gradient = np.zeros(self._reading.shape[0])
        for one, slope in zip(equilibria, of_flows, strict=True):
            gradient += Derivative(one, problem.unknowns, has_value).transpose(slope[None])[0]
        return value, (gradient @ self._reading).reshape(array.shape)


def misfit(
    observation: xr.Dataset, unknown: str | Sequence[str], *, interaction: UsersCost | None = None
) -> _Misfit:
    """The misfit maps the unknown's values to (misfit, gradient), for `minimize(..., jac=True)`.

    The misfit is the paper's: half the integral of the squared error, over all that was observed.
    The values are in the order (entry, y, x), in any shape, and the gradient has that shape too.
    """
    return _Misfit(on_steps_of_game(tidied(observation)), parameters_named(unknown), interaction)


def _cotangents(cotangent: Mapping[Any, Any], crowd: xr.Dataset, grid: Grid) -> list[Array]:
    dimensions = flow_dimensions(grid)
    parts = []
    if not isinstance(cotangent, Mapping) or not cotangent.keys() & dimensions.keys():
        raise InputError(f"cotangent: expected a Dataset or a dict with {', '.join(dimensions)}")
    if strange := cotangent.keys() - dimensions.keys():
        raise InputError(
            f"cotangent: {min(strange, key=str)!r} is not one of {', '.join(dimensions)}"
        )
    for name, order in dimensions.items():
        like = crowd[name].transpose(*order)
        given = cotangent.get(name, 0.0)
        try:
            if isinstance(given, xr.DataArray):
                given = given.reindex_like(like).broadcast_like(like).transpose(*order)
            parts.append(np.broadcast_to(np.asarray(given, float), like.shape))
        except (ValueError, TypeError):
            raise InputError(f"cotangent: {name} does not fit the shape {like.shape}") from None
        if not np.isfinite(parts[-1]).all():
            raise InputError(f"cotangent: {name} must be finite, and on the crowd's coordinates")
    return [np.where(grid.is_closed, 0, grid.join(flow)) for flow in zip(*parts, strict=True)]


def _equilibrium_behind(game: Game, flow: Array) -> Equilibrium:
    """This finds again what `forward` solved.

    A transport's flow holds only some of its time steps.
    """
    if not transport.is_transport(game):
        return Equilibrium.near(game, flow, _ACCURACY)
    run = newton.run(game, complete("newton", {}))
    return Equilibrium(run.newton, run.point)


def pullback(
    crowd: xr.Dataset, cotangent: Mapping[Any, Any], *, interaction: UsersCost | None = None
) -> xr.Dataset:
    """The pullback turns a loss's gradient in the equilibrium into that in the game's fields.

    `crowd` comes from `imfg.forward`. `cotangent` holds the loss's derivative in `density`,
    `flux_x` or `flux_y`. The result has the obstacle, the metric, and the game's other fields.
    """
    crowd = tidied(crowd)
    games = read_games(crowd, interaction)
    grid = games[0].grid
    flows = read_flows(crowd, games[0].grid)
    if not np.isfinite(flows).all():
        raise InputError("density: pullback needs an equilibrium, as imfg.forward returns it")
    shared = [one for one in (*PARAMETERS.values(), ENTROPY_WEIGHT) if one.is_in(games[0])]
    # A fixed end ties the two masses together, so neither density can change alone.
    ends = [] if np.isinf(games[0].terminal_weight) else [INITIAL_DENSITY, TARGET_DENSITY]
    parameters = shared + [one for one in ends if one.name in crowd]
    rows = []
    for game, flow, slope in zip(games, flows, _cotangents(cotangent, crowd, grid), strict=True):
        equilibrium = _equilibrium_behind(game, flow)
        fine_slope = transport.at_times_of_adjoint(grid, equilibrium.newton.game.grid, slope)
        rows.append(Derivative(equilibrium, parameters).transpose(fine_slope[None])[0])
    gradient = xr.Dataset()
    sizes = np.cumsum([one.neutral(grid).size for one in parameters])[:-1]
    for one, part in zip(parameters, np.split(np.array(rows), sizes, axis=1), strict=True):
        dimensions = one.dimensions(grid)
        if one in ends:
            gradient[one.name] = ("observation", *dimensions), part.reshape(-1, *grid.cells)
            continue
        names = one.variables(grid.dimension)
        total = part.sum(axis=0) @ _reading(crowd, one, grid)
        for name, entry in zip(names, total.reshape(-1, *_shape(crowd, one, grid)), strict=True):
            gradient[name] = dimensions, entry
    return gradient.assign_coords(
        {n: crowd[n].variable for n in gradient.dims if n in crowd.coords}
    )
