"""The game is laid out for the kernels, which fuse its four terms into one pass."""

import numpy as np

from imfg.kernels.engine import Engine
from imfg.kernels.layout import Costs, Layout
from imfg.kernels.sweeps import Backtracking
from imfg.paper.descent import LineSearch
from imfg.paper.game import Game
from imfg.paper.grid import Array


class PackedGame:
    def __init__(self, game: Game, threads: int = 1) -> None:
        self.grid = game.grid
        self.layout = Layout(game.grid.shape, game.grid.spacing)
        self.engine = Engine(self.layout, threads)
        # An integer in place of a float would compile the kernels once more.
        self.costs = Costs(
            initial=self.layout.field(game.initial, padding=1.0),
            log_target=self.layout.field(np.log(game.target)),
            obstacle=self.layout.field(game.obstacle[0]),
            metric=self.layout.field(np.zeros((3, *game.initial.shape))),
            entropy_weight=float(game.entropy_weight),
            terminal_weight=game.terminal_weight / game.grid.dt,
            mass_factor=float(game.mass_factor),
            on_nodes=game.is_entropy_on_nodes,
            last_weight=float(game.last_weight),
        )
        # Writing into these views changes the game that the kernels see.
        self.fields = {
            "obstacle": self.layout.cells(self.costs.obstacle)[None],
            "metric": self.layout.cells(self.costs.metric)[: len(game.metric)],
        }
        self.fields["metric"][...] = game.metric

    def pack(self, flow: Array, packed: Array | None = None) -> Array:
        """The flow is copied into `packed`, or into a new packed flow."""
        if packed is None:
            (packed,) = self.layout.flows(1)
        for destination, part in zip(self.layout.parts(packed), self.grid.split(flow), strict=True):
            destination[...] = part
        return packed

    def unpack(self, packed: Array) -> Array:
        return self.grid.join(self.layout.parts(packed))


def backtracking(search: LineSearch) -> Backtracking:
    return Backtracking(float(search.kappa), search.shrink, search.tries, float(search.floor))
