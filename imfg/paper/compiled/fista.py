"""One call of a kernel takes a whole step of FISTA."""

import math

from imfg.kernels.sweeps import accelerated_step
from imfg.paper.compiled.game import PackedGame, backtracking
from imfg.paper.descent import LineSearch
from imfg.paper.fista import Advance, Iterates
from imfg.paper.game import Game
from imfg.paper.grid import Array


class CompiledIterates(Iterates):
    def __init__(
        self, game: Game, search: LineSearch, extrapolation_floor: float, threads: int = 1
    ) -> None:
        self._packed = PackedGame(game, threads)
        self._rule = backtracking(search)
        self._flow, self._ahead, self._new = self._packed.layout.flows(3)
        super().__init__(game, search, extrapolation_floor)

    @property
    def flow(self) -> Array:
        return self._packed.unpack(self._flow)

    @flow.setter
    def flow(self, flow: Array) -> None:
        self._packed.pack(flow, self._flow)

    @property
    def ahead(self) -> Array:
        return self._packed.unpack(self._ahead)

    @ahead.setter
    def ahead(self, flow: Array) -> None:
        self._packed.pack(flow, self._ahead)

    def advance(self, length: float, momentum: float) -> Advance:
        engine = self._packed.engine
        objective, squares, next_length = engine.run(
            accelerated_step,
            engine.spectrum,
            self._packed.costs,
            self._rule,
            self._flow,
            self._ahead,
            self._new,
            length,
            momentum,
            float(self.extrapolation_floor),
        )
        self._flow, self._new = self._new, self._flow
        volume = self.game.grid.cell_volume
        return Advance(volume * objective, math.sqrt(volume * squares), next_length)
