"""An engine holds the work space and the threads with which the kernels run on one grid."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from imfg.kernels.layout import Layout, aligned
from imfg.kernels.spectrum import scratch, spectrum
from imfg.kernels.team import Member
from imfg.support.threads import Pool

Result = TypeVar("Result")

# Below this, waking a thread costs more than its share of the work.
CELLS_PER_THREAD = 16_384


class Engine:
    def __init__(self, layout: Layout, threads: int = 1) -> None:
        self.geometry = layout.geometry
        self.spectrum = spectrum(layout)
        size = max(1, min(threads, layout.ny, math.prod(layout.shape) // CELLS_PER_THREAD))
        arrivals = np.zeros(1, np.int64)
        sums = aligned(2, layout.ny)
        self.members = [
            Member(rank, size, arrivals, sums, *scratch(layout)) for rank in range(size)
        ]
        self._pool = Pool(size, "team")

    def run(self, kernel: Callable[..., Result], *arguments: Any) -> Result:
        """Every member of the team calls kernel(member, geometry, *arguments) at once."""
        leader, *others = self.members
        if not others:
            return kernel(leader, self.geometry, *arguments)

        def lead() -> Result:
            running = [self._pool.submit(kernel, one, self.geometry, *arguments) for one in others]
            result = kernel(leader, self.geometry, *arguments)
            for other in running:
                other.result()
            return result

        # Off the main thread, Ctrl-C cannot stop one member while the others wait for it.
        return self._pool.submit(lead).result()
