"""Whether a time step is too long for the diffusion.

With θ = ½, one step multiplies a wave of number k by (2 − z) / (2 + z), where z = ν k² dt. Short
waves therefore change their sign at each step, where they should vanish. With θ = 1 none does.
"""

import numpy as np

from imfg.grid import Array
from imfg.model.game import Game

_VISIBLE = 0.02  # the least swing that shows in a picture, as a share of the largest density


def rings(game: Game, flow: Array) -> bool:
    """A density rings if it goes up, down and up again, or the reverse, in three steps."""
    grid = game.grid
    density = game.grid.split(flow)[0]
    stiffest = game.diffusion * grid.dt * sum(4 / h**2 for h in grid.spacing)
    changes = np.diff(density, axis=0, prepend=game.start_density[None])
    turns = np.array([changes[:-2], -changes[1:-1], changes[2:]])
    swing = np.maximum(turns.min(axis=0), -turns.max(axis=0)).max(initial=0)
    return bool((1 - grid.implicitness) * stiffest > 1 and swing > _VISIBLE * density.max())
