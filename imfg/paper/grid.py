"""Section 3.2: the staggered grid has the operators I and D, and their adjoints.

Arrays have the axes (t, y, x), or (t, x) in 1D. The density ρ lives on the time nodes after the
start, and each flux on the interior faces across its own axis. I and D take them to the centres of
the space-time cells. A flow η = (ρ, m_y, m_x) is one long vector, whose part number `axis` is
staggered along that axis.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

TIME = 0  # the first axis


@dataclass(frozen=True)
class Grid:
    shape: tuple[int, ...]  # (n_t, n_y, n_x)
    spacing: tuple[float, ...]  # (Δt, Δy, Δx)

    @property
    def space_axes(self) -> range:
        return range(1, len(self.shape))

    @property
    def dt(self) -> float:
        return self.spacing[TIME]

    @property
    def cell_area(self) -> float:
        return math.prod(self.spacing[1:])

    @property
    def cell_volume(self) -> float:
        return self.dt * self.cell_area

    @property
    def part_shapes(self) -> list[tuple[int, ...]]:
        """The walls carry no flux, so an axis has one face fewer than it has cells."""
        fluxes = [_resized(self.shape, axis, self.shape[axis] - 1) for axis in self.space_axes]
        return [self.shape, *fluxes]

    def split(self, flow: Array) -> list[Array]:
        """The parts ρ, m_y and m_x are views, so writing into one changes the flow."""
        parts = []
        start = 0
        for shape in self.part_shapes:
            end = start + math.prod(shape)
            parts.append(flow[start:end].reshape(shape))
            start = end
        return parts

    def join(self, parts: Sequence[Array]) -> Array:
        return np.concatenate([part.ravel() for part in parts])

    def density(self, flow: Array) -> Array:
        return self.split(flow)[TIME]

    def inner(self, a: Array, b: Array) -> float:
        """The inner product is ⟨a, b⟩ = Δx Δy Δt Σ a b."""
        return self.cell_volume * float(np.vdot(a, b))

    def interpolate(self, part: Array, axis: int, initial: Array | float = 0.0) -> Array:
        """I_t(ρ; μ0), I_y and I_x give each centre the mean of the values on its two sides."""
        return _mean_of_neighbours(_with_boundary(part, axis, initial), axis)

    def difference(self, part: Array, axis: int, initial: Array | float = 0.0) -> Array:
        """D_t(ρ; μ0), D_y and D_x give each centre the slope between its two sides."""
        return np.diff(_with_boundary(part, axis, initial), axis=axis) / self.spacing[axis]

    def interpolate_adjoint(self, centres: Array, axis: int) -> Array:
        """I* of Section 3.3 gives each node or face the mean of the centres on its two sides."""
        return _mean_of_neighbours(_with_end(centres, axis), axis)

    def difference_adjoint(self, centres: Array, axis: int) -> Array:
        """D* of Section 3.3 is minus the slope. The paper prints D_x* and D_y* with a plus."""
        return np.diff(_with_end(centres, axis), axis=axis) / -self.spacing[axis]


def along(axis: int, part: slice) -> tuple[slice, ...]:
    """This index takes `part` of one axis, and the whole of the others."""
    return (slice(None),) * axis + (part,)


def _resized(shape: tuple[int, ...], axis: int, size: int) -> tuple[int, ...]:
    return (*shape[:axis], size, *shape[axis + 1 :])


def _mean_of_neighbours(values: Array, axis: int) -> Array:
    return 0.5 * (values[along(axis, slice(-1))] + values[along(axis, slice(1, None))])


def _with_boundary(part: Array, axis: int, initial: Array | float) -> Array:
    """The density starts from `initial`, and a flux is zero at both walls."""
    zero = np.zeros(_resized(part.shape, axis, 1))
    if axis == TIME:
        return np.concatenate([zero + initial, part])
    return np.concatenate([zero, part, zero], axis)


def _with_end(centres: Array, axis: int) -> Array:
    """The last time node has no centre after it, which counts as a zero."""
    if axis == TIME:
        return np.concatenate([centres, np.zeros_like(centres[:1])])
    return centres
