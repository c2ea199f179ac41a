"""AGM keeps a record of its iterations."""

import numpy as np

from imfg.grid import Array
from imfg.inverse.problem import Run
from imfg.model.parameter import Fields


class History:
    """A history has numbers for every iteration, a few whole iterates, and the best-scoring one."""

    def __init__(
        self, quantities: list[str], iterations: int, name: str, start: Array, run: Run
    ) -> None:
        self._name = name
        self._score = run.score
        self._quantities = list(quantities)
        if run.score:
            self._quantities.append("error")
        kept = np.unique(np.linspace(0, iterations, run.snapshots + 1).round().astype(int))[1:]
        self.snapshot_places = {int(iteration): place for place, iteration in enumerate(kept)}
        self.state = {  # all of it is arrays, which a checkpoint can hold
            "numbers": np.full((len(self._quantities), iterations), np.inf),
            "snapshots": np.zeros((len(kept), *start.shape)),
            "best": start,
            "best_score": np.array(np.inf),
        }

    def add(self, iteration: int, value: Array, *numbers: float) -> None:
        if self._score:
            numbers = (*numbers, self._score({self._name: value}))
            if numbers[-1] < self.state["best_score"]:
                self.state.update(best=value, best_score=np.array(numbers[-1]))
        self.state["numbers"][:, iteration - 1] = numbers
        if iteration in self.snapshot_places:
            self.state["snapshots"][self.snapshot_places[iteration]] = value

    def numbers(self) -> dict[str, Array]:
        return dict(zip(self._quantities, self.state["numbers"], strict=True))

    def maps(self) -> dict[str, Fields]:
        return {"best": {self._name: self.state["best"]}} if self._score else {}

    def snapshots(self) -> dict[int, Fields]:
        kept = self.state["snapshots"]
        return {iteration: {self._name: kept[n]} for iteration, n in self.snapshot_places.items()}
