"""Whether a game has a solution at all."""

import numpy as np

from imfg.errors import InputError
from imfg.faces import faces_of
from imfg.model.game import Game
from imfg.model.terms.fixed_end import FixedEnd, final_mass

# Masses that differ by less than this share differ by rounding, as in a file with four digits.
# `FixedEnd` scales the target to make up for it.
_EQUAL = 1e-4


def require_reachable_end(game: Game) -> None:
    if not FixedEnd.is_in(game):
        return
    grid = game.grid
    totals = faces_of(game.grid).room_totals
    have, want = (grid.cell_area * part * ~grid.is_wall for part in (final_mass(game), game.target))
    if abs(have.sum() - want.sum()) > _EQUAL * have.sum():
        raise InputError(
            f"target_density: has the mass {want.sum():.7g} and the crowd has {have.sum():.7g}, so "
            "a game with a fixed end has no solution; make the masses equal, or give a finite "
            "terminal_weight"
        )
    excess = totals(want) - totals(have)
    if excess.max() > _EQUAL * have.sum():
        cell = np.unravel_index(excess.argmax(), grid.cells)
        place = ", ".join(
            f"{axis} = {at[cell]:.3g}" for axis, at in zip("xy", grid.mesh(), strict=False)
        )
        raise InputError(
            f"target_density: has the mass {totals(want)[cell]:.4g} in the room around {place}, "
            f"and a wall lets only {totals(have)[cell]:.4g} of the crowd reach it, so a game with "
            "a fixed end has no solution; open the wall, or give a finite terminal_weight"
        )
