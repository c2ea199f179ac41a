"""One call of a kernel takes all of AGM's inner steps, and another reverses them."""

from imfg.kernels.layout import aligned
from imfg.kernels.sweeps import record_steps, reverse_steps
from imfg.paper.agm import LowerLevel
from imfg.paper.compiled.game import PackedGame, backtracking
from imfg.paper.descent import LineSearch
from imfg.paper.game import Game
from imfg.paper.grid import Array


class CompiledLowerLevel(LowerLevel):
    """The inner steps' flows lie on a circular tape, so the last is the next start with no copy."""

    def __init__(
        self,
        game: Game,
        observed: Array,
        unknown: str,
        inner_steps: int,
        inner_length: float,
        search: LineSearch,
        threads: int = 1,
    ) -> None:
        self._packed = PackedGame(game, threads)
        self._rule = backtracking(search)
        self._observed = self._packed.pack(observed)
        self._tape = self._packed.layout.flows(inner_steps + 1)
        self._first = 0
        self._last = 0
        self._adjoints = self._packed.layout.flows(2)
        self._derivative = aligned(*self._packed.costs.metric.shape)
        super().__init__(game, observed, unknown, inner_steps, inner_length, search)

    @property
    def flow(self) -> Array:
        return self._packed.unpack(self._tape[self._last])

    @flow.setter
    def flow(self, flow: Array) -> None:
        self._packed.pack(flow, self._tape[self._last])

    def descend(self, xi: Array) -> None:
        engine = self._packed.engine
        self._packed.fields[self.unknown][...] = xi
        self._first = self._last
        self._last = (self._first + len(self.lengths)) % len(self._tape)
        engine.run(
            record_steps,
            engine.spectrum,
            self._packed.costs,
            self._rule,
            self._tape,
            self._first,
            self.inner_length,
            self.lengths,
            self.is_accepted,
        )

    def hypergradient(self, xi: Array) -> Array:
        self._derivative[: len(xi)] = 0
        self.misfit = 0.5 * self.game.grid.cell_volume * self._reverse()
        return self._packed.layout.cells(self._derivative)[: len(xi)].copy()

    def _reverse(self) -> float:
        """This adds the sum (48) to `_derivative`, and gives Σ (η − η̃)²."""
        engine = self._packed.engine
        return engine.run(
            reverse_steps,
            engine.spectrum,
            self._packed.costs,
            self._tape,
            self._first,
            self.lengths,
            self._observed,
            self._adjoints,
            self.unknown == "metric",
            self._derivative,
        )
