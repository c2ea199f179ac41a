"""A general game and a method's settings are put into the paper's terms."""

import math

from imfg.errors import InputError
from imfg.grid import NODE
from imfg.model.game import Game
from imfg.model.quadrature import QUADRATURES
from imfg.paper.descent import LineSearch
from imfg.paper.game import Game as PapersGame
from imfg.paper.grid import Grid as PapersGrid
from imfg.support.settings import Settings


def papers_game(game: Game, method: str) -> PapersGame:
    """A game that has more than the paper's four terms is refused, in the name of `method`."""
    has = {
        "source": game.source is not None,
        "interaction": game.interaction is not None,
        **dict.fromkeys(game.coefficients, True),
        "diffusion": game.diffusion != 0,
        "periodic": any(game.grid.wraps),
        "wall": game.grid.is_wall.any(),
        "crowding_weight": game.crowding_weight != 0,
    }
    for name, is_there in has.items():
        if is_there:
            raise InputError(f"{name}: {method} cannot take one; use the default method")
    if math.isinf(game.terminal_weight):
        raise InputError(
            f"terminal_weight: {method} cannot take a fixed end; use the default method"
        )
    grid = game.grid
    quadrature = QUADRATURES[game.quadrature]
    return PapersGame(
        PapersGrid((grid.steps, *grid.cells), (grid.dt, *grid.spacing)),
        game.initial,
        game.target,
        game.entropy_weight,
        game.terminal_weight,
        game.obstacle[None],
        game.metric,
        is_entropy_on_nodes=quadrature.entropy_place == NODE,
        last_weight=quadrature.last_weight,
        mass_factor=game.mass_factor,
    )


def line_search(grid: PapersGrid, settings: Settings, shrink: float) -> LineSearch:
    """`decrease` weighs the quadratic model: in full, by the cell volume, or not at all."""
    kappas = {"textbook": 1.0, "volume": grid.cell_volume, "none": 0.0}
    return LineSearch(kappas[settings["decrease"]], shrink, settings["tries"], settings["floor"])


def is_compiled(settings: Settings) -> bool:
    """With numba turned off, the plain version gives the twin's iterates in far less time."""
    if settings["backend"] == "numpy":
        return False
    from imfg.kernels.jit import IS_COMPILED

    return IS_COMPILED
