"""`imfg.forward`."""

import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from imfg.equilibrium.transport import is_transport, with_damping
from imfg.io.cf import described
from imfg.io.dataset import read_flows
from imfg.io.games import read_games, refuse_map_of_routes
from imfg.io.names import unknown_fields
from imfg.io.results import observation_dataset, on_coordinates_of, run_attributes
from imfg.io.tidy import tidied
from imfg.model.feasibility import require_reachable_end
from imfg.model.game import Game, UsersCost
from imfg.model.ringing import rings
from imfg.model.unknowns import PARAMETERS
from imfg.support import methods
from imfg.support.clock import CLOCK
from imfg.support.limits import Size, check_solver
from imfg.support.settings import Settings, complete
from imfg.support.solution import Solution, Status

_RINGING = (
    "diffusion: the time steps are too long for it, and the density would swing from one to the "
    "next. The game is solved with implicitness 1 instead, which is of first order in time. Use "
    "more time steps or smoother fields, or set the attribute implicitness yourself"
)
# A kernel whose odd part is a larger share of it than this was not meant to be even.
_ODD = 1e-3
_NEGATIVE = -1e-9  # of the mean density; what lies between this and 0 is rounding
_SOLVED = (Status.CONVERGED, Status.EMPTY_REGIONS, Status.SMALL_STEP)


def forward(
    game: xr.Dataset,
    method: str = methods.DEFAULT_FORWARD,
    *,
    interaction: UsersCost | None = None,
    threads: int = 1,
    progress: bool = False,
    **settings: Any,
) -> xr.Dataset:
    """This solves the game, and returns it with each observation's equilibrium density and flux.

    `method` is "newton" or "fista", and `settings` are that method's. `interaction` is a further
    convex cost of the density: a function that returns the cost and its first two derivatives.
    """
    if isinstance(game, xr.Dataset):
        refuse_map_of_routes(game)
    game = tidied(game).drop_vars("damping", errors="ignore")
    unused = [name for name in unknown_fields(game) if name not in ("uncertainty", "evidence")]
    if unused:
        message = f"not used, since a game has no such field: {', '.join(unused)}"
        warnings.warn(message, stacklevel=2)
    games = read_games(game, interaction)
    for each in games:
        require_reachable_end(each)
    for message in _doubts(games[0]):
        warnings.warn(message, stacklevel=2)

    label = method if progress else None
    crowd = solved(games, method, settings, game, threads, label)
    if "implicitness" in game.attrs:
        crowd.attrs["implicitness"] = games[0].grid.implicitness
    elif any(map(rings, games, read_flows(crowd, games[0].grid))):
        warnings.warn(_RINGING, stacklevel=2)
        games = [replace(each, grid=replace(each.grid, implicitness=1.0)) for each in games]
        first_seconds = crowd.attrs["seconds"]
        crowd = solved(games, method, settings, game, threads, label)
        crowd.attrs["seconds"] += first_seconds
    if "direction" in game.attrs:
        crowd.attrs["direction"] = np.array(games[0].direction)
    return described(_with_fields_as_given(crowd, game))


def _doubts(game: Game) -> Iterator[str]:
    """Each doubt is a way in which the game may not be what the user has in mind."""
    for term in game.terms:
        if concavity := term.concavity():
            yield f"{concavity}, so the game may have other equilibria"
    for parameter in PARAMETERS.values():
        if not parameter.is_in(game):
            continue
        value = parameter.value_in(game)
        if abs(value - parameter.symmetrized(value)).max() > _ODD * abs(value).max():
            yield f"{parameter.name}: differs between opposite offsets, and only their mean is used"


def _with_fields_as_given(crowd: xr.Dataset, game: xr.Dataset) -> xr.Dataset:
    """The crowd gets back the user's own tables, and the fields that were left out as neutral."""
    for name, parameter in PARAMETERS.items():
        if name not in game:
            continue
        given = game[name].reset_coords(drop=True)
        if not parameter.is_local:
            crowd = crowd.drop_dims(given.dims, errors="ignore").assign({name: given})
        elif name not in (*crowd, "obstacle", "metric"):
            crowd = crowd.assign({name: given})
    return crowd if "target_density" in game else crowd.drop_vars("target_density")


def _with_sign_in_status(game: Game, solution: Solution) -> Solution:
    """A negative density does not count as solved. The quadrature `centres` allows one."""
    density = game.grid.split(solution.flow)[0]
    if solution.status in _SOLVED and density.min() < _NEGATIVE * game.mean_density:
        return replace(solution, status=Status.NEGATIVE_DENSITY)
    return solution


def solved(
    games: list[Game],
    method: str,
    settings: Settings,
    origin: xr.Dataset,
    threads: int = 1,
    label: str | None = None,
) -> xr.Dataset:
    """Each game is solved, and the crowds come back on the coordinates of `origin`."""
    solver = methods.load(methods.FORWARD, method)
    settings = complete(method, settings)
    check_solver(method, Size.of(games[0].grid, len(games)), settings)
    began = CLOCK.seconds()
    solutions = [
        _with_sign_in_status(game, solver.solve(game, settings, threads, label)) for game in games
    ]
    attributes = run_attributes(method, settings, CLOCK.seconds() - began)
    if "solver_steps" in solutions[0].details:
        attributes["solver_steps"] = max(one.details["solver_steps"] for one in solutions)
    crowd = observation_dataset(games, solutions)
    if method == "newton" and is_transport(games[0]):  # an inversion needs the same scheme
        crowd["damping"] = games[0].grid.axis_names, with_damping(games[0]).damping
    return on_coordinates_of(origin, crowd).assign_attrs(attributes)
