"""A seeded stream of choices makes each random problem."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from imfg.grid import Array

Shape = Callable[[list[Array]], Array]  # from the cells' centres to a field between about 0 and 1


@dataclass(frozen=True)
class Problem:
    """A problem is solved by `invert(observation, unknowns, **settings)`."""

    observation: xr.Dataset  # It holds the truth, which no solver sees.
    unknowns: list[str]
    labels: dict[str, Any]  # They say in words what was drawn.
    settings: dict[str, Any] = field(default_factory=dict)


class Draw:
    """A draw makes one problem's random choices, and keeps a label for those that have a name.

    The order of the choices defines the problem, so changing it changes what a seed means.
    """

    def __init__(self, seed: int, stream: int) -> None:
        self.random = np.random.default_rng([seed, stream])
        self.labels: dict[str, Any] = {"dimension": 1, "fault": "none"}

    @property
    def dimension(self) -> int:
        return int(self.labels["dimension"])

    def pick(self, label: str, odds: Mapping[Any, float]) -> Any:
        """This chooses one of the keys, and records it under the label."""
        weights = np.array(list(odds.values()), float)
        index = self.random.choice(len(weights), p=weights / weights.sum())
        self.labels[label] = list(odds)[index]
        return self.labels[label]

    def happens(self, chance: float) -> bool:
        return self.random.random() < chance

    def between(self, low: float, high: float) -> float:
        """The number's logarithm is uniform."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def shape(self, count: int | None = None, reach: float = 0.3, is_sharp: bool = False) -> Shape:
        """The shape is a sum of bumps or boxes, whose centres lie within `reach` of the origin."""
        if count is None:
            count = int(self.random.integers(1, 4))
        centres = self.random.uniform(-reach, reach, (count, self.dimension))
        widths = self.random.uniform(0.11, 0.24, (count, self.dimension))
        heights = self.random.uniform(0.5, 1, count)

        def shape(mesh: list[Array]) -> Array:
            offsets = (np.stack(mesh, -1)[..., None, :] - centres) / widths
            if is_sharp:
                return (abs(offsets).max(-1) < 1) @ heights
            return np.exp(-np.square(offsets).sum(-1)) @ heights

        return shape

    def problem(self, observation: xr.Dataset, *unknowns: str, **settings: Any) -> Problem:
        return Problem(observation, list(unknowns), self.labels, settings)
