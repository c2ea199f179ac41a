"""The staggered space-time grid, its stencils and their adjoints.

Arrays are (t, y, x), or (t, x) in 1D. Density lives on the time nodes after the start, each flux on
the interior faces across its axis, and everything meets at the centres. Axis 0 is time.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]

NODE, CENTRE = 0, 1  # the first entries of `Grid.local_values`

_FIRST, _LAST = slice(1), slice(-1, None)
_BUT_FIRST, _BUT_LAST = slice(1, None), slice(-1)
_FEWEST_TO_HALVE = 8  # cells along an axis; fewer than four would not show a crowd's shape
_USUAL_JOURNEY = 0.3  # of the domain's length; a guess that only sets a scale


def along(axis: int, part: slice | int) -> tuple[slice | int, ...]:
    """This index takes `part` of one axis."""
    return (*[slice(None)] * axis, part)


@dataclass(frozen=True)
class Grid:
    """A grid divides a box into cells, and a span of time into steps.

    `cells`, `lower` and `size` are in the arrays' order: (y, x), or (x,). A periodic axis has one
    more face, the seam, as its last. A *flow* is one long vector: the density, and then each flux.
    """

    cells: tuple[int, ...]
    steps: int
    lower: tuple[float, ...]
    size: tuple[float, ...]
    duration: float = 1.0
    start: float = 0.0
    periodic: tuple[str, ...] = ()  # the names of such axes
    packed_wall: bytes = field(default=b"", repr=False)  # `is_wall`, in a form that can be hashed
    has_slopes: bool = False  # whether the local values include the density's gradient
    implicitness: float = 0.5  # θ: the share of a step's later node in that gradient
    # By name, the cells of whatever is tabulated over something other than space.
    tables: tuple[tuple[str, "Grid"], ...] = ()

    @classmethod
    def unit(cls, cells: Sequence[int], steps: int) -> "Grid":
        """The unit grid covers [-0.5, 0.5]^d x [0, 1], as in the paper."""
        return cls(tuple(cells), steps, (-0.5,) * len(cells), (1.0,) * len(cells))

    def with_wall(self, is_wall: Mask) -> "Grid":
        return replace(self, packed_wall=is_wall.tobytes() if is_wall.any() else b"")

    def with_table(self, name: str, table: "Grid") -> "Grid":
        return replace(self, tables=tuple((dict(self.tables) | {name: table}).items()))

    # Sizes and places

    @property
    def dimension(self) -> int:
        return len(self.cells)

    @property
    def axis_names(self) -> tuple[str, ...]:
        return ("y", "x")[2 - self.dimension :]

    @cached_property
    def wraps(self) -> tuple[bool, ...]:
        """An axis wraps if it is periodic."""
        return tuple(name in self.periodic for name in self.axis_names)

    @property
    def dt(self) -> float:
        return self.duration / self.steps

    @cached_property
    def spacing(self) -> tuple[float, ...]:
        return tuple(size / cells for size, cells in zip(self.size, self.cells, strict=True))

    @property
    def speed(self) -> float:
        """At this speed, one crosses the domain in the time that there is."""
        return max(self.size) / self.duration

    @property
    def cell_area(self) -> float:
        return math.prod(self.spacing)

    @property
    def cell_volume(self) -> float:
        return self.dt * self.cell_area

    @property
    def centre_count(self) -> int:
        return self.steps * math.prod(self.cells)

    def coordinates(self) -> dict[str, Array]:
        nodes = self.start + self.dt * np.arange(1.0, self.steps + 1)
        coordinates = {"t": nodes, "t_mid": nodes - self.dt / 2}
        for name, lower, h, count in zip(
            self.axis_names, self.lower, self.spacing, self.cells, strict=True
        ):
            faces = count if name in self.periodic else count - 1
            coordinates[name] = lower + h * (np.arange(count) + 0.5)
            coordinates[f"{name}_face"] = lower + h * np.arange(1.0, faces + 1)
        return coordinates

    def mesh(self) -> list[Array]:
        """The mesh holds x, and then y in 2D, at every cell."""
        coordinates = self.coordinates()
        return list(np.meshgrid(*(coordinates[name] for name in reversed(self.axis_names))))

    @property
    def is_wall(self) -> Mask:
        """A wall is a cell where nobody can be. Nothing crosses its faces."""
        packed = self.packed_wall or bytes(math.prod(self.cells))
        return np.frombuffer(packed, bool).reshape(self.cells)

    @cached_property
    def is_closed(self) -> Mask:
        """A value of a flow is closed if a wall holds it at zero."""
        wall = np.broadcast_to(self.is_wall, self.shapes[0])
        beside = (np.logical_or(*self.around_faces(wall, axis)) for axis in range(1, wall.ndim))
        return self.join([wall, *beside]).astype(bool)

    # Flows

    @cached_property
    def shapes(self) -> tuple[tuple[int, ...], ...]:
        """A flow's parts have these shapes: the density, then the flux along each spatial axis."""
        centres = (self.steps, *self.cells)
        shapes = [centres]
        for axis, wraps in enumerate(self.wraps, 1):
            faces = centres[axis] if wraps else centres[axis] - 1
            shapes.append((*centres[:axis], faces, *centres[axis + 1 :]))
        return tuple(shapes)

    def split(self, flow: NDArray[Any]) -> list[NDArray[Any]]:
        """The parts that come back are views of the flow."""
        ends = [0, *accumulate(map(math.prod, self.shapes))]
        return [flow[ends[n] : ends[n + 1]].reshape(shape) for n, shape in enumerate(self.shapes)]

    def split_all(self, flows: Iterable[Array]) -> list[Array]:
        """Several flows give their density and each flux as (observation, t, ...)."""
        return [np.array(part) for part in zip(*map(self.split, flows), strict=True)]

    def join(self, parts: Sequence[NDArray[Any]]) -> Array:
        return np.concatenate([np.ravel(part) for part in parts])

    def resting(self, density: Array | float) -> Array:
        """A resting flow has this density at all times, and no flux."""
        fluxes = [np.zeros(shape) for shape in self.shapes[1:]]
        return self.join([np.broadcast_to(density, self.shapes[0]), *fluxes])

    def inner(self, a: Array, b: Array) -> float:
        """The inner product is that of L2 over space and time."""
        return self.cell_volume * float(np.vdot(a, b))

    def norm(self, a: Array) -> float:
        return math.sqrt(self.inner(a, a))

    def with_outer_faces(self, flux: Array, axis: int) -> Array:
        """The flux gets a value on both sides of every cell. The axis counts among the spatial."""
        widths = [(0, 0)] * flux.ndim
        if self.wraps[axis]:
            widths[axis - self.dimension] = 1, 0
            return np.pad(flux, widths, "wrap")
        widths[axis - self.dimension] = 1, 1
        return np.pad(flux, widths)

    def mean_speed(self, flows: Iterable[Array]) -> float:
        """The people in these flows, which may hold NaN, have this mean speed.

        If no flux was seen, it is a guess.
        """
        local = np.array([self.local_values(flow) for flow in flows])
        momenta = np.linalg.norm(local[:, self.fluxes], axis=1)
        densities = abs(local[:, CENTRE])
        is_seen = np.isfinite(momenta + densities)
        speed = float(momenta[is_seen].sum() / (densities[is_seen].sum() or 1.0))
        return speed or _USUAL_JOURNEY * self.speed

    # Stencils

    def interpolate(self, part: Array, axis: int, first: Array | float = 0.0) -> Array:
        """The operator I gives centre i the value (part[i - 1/2] + part[i + 1/2]) / 2.

        Walls have no flux, and the density at the start is `first`.
        """
        sums = self._at_centres(np.add, part, axis, first)
        sums *= 0.5
        return sums

    def difference(self, part: Array, axis: int, first: Array | float = 0.0) -> Array:
        """The operator D gives centre i the value (part[i + 1/2] - part[i - 1/2]) / h.

        The ends are those of `interpolate`.
        """
        differences = self._at_centres(np.subtract, part, axis, first)
        differences /= (self.dt, *self.spacing)[axis]
        return differences

    def interpolate_adjoint(self, centres: Array, axis: int) -> Array:
        """I* gives i + 1/2 the value (centres[i] + centres[i + 1]) / 2, with 0 after the end."""
        sums = self._at_faces(np.add, centres, axis)
        sums *= 0.5
        return sums

    def difference_adjoint(self, centres: Array, axis: int) -> Array:
        """D* gives i + 1/2 the value (centres[i] - centres[i + 1]) / h, with 0 after the end."""
        differences = self._at_faces(np.subtract, centres, axis)
        differences /= (self.dt, *self.spacing)[axis]
        return differences

    def continuity(self, flow: Array, first: Array | float = 0.0) -> Array:
        """The continuity equation has D_t ρ + div m on its left. With `first` at 0 that is A."""
        parts = enumerate(self.split(flow))
        return reduce(np.add, (self.difference(part, axis, first) for axis, part in parts))

    def continuity_adjoint(self, centres: Array) -> Array:
        """A* turns values at the centres into a flow."""
        axes = range(self.dimension + 1)
        return self.join([self.difference_adjoint(centres, axis) for axis in axes])

    def around_faces(self, centres: NDArray[Any], axis: int) -> tuple[Array, Array]:
        """Each face, or each time node, has one centre before it and one after it."""
        if axis == 0:
            centres = np.concatenate([centres, np.zeros_like(centres[:1])])
        elif self.wraps[axis - 1]:
            return centres, np.roll(centres, -1, axis)
        return centres[along(axis, _BUT_LAST)], centres[along(axis, _BUT_FIRST)]

    def _at_centres(self, combine: np.ufunc, part: Array, axis: int, first: Array | float) -> Array:
        """Each centre gets combine(the value after it, the value before it)."""
        shape = list(part.shape)
        count = shape[axis]
        is_walled = axis > 0 and not self.wraps[axis - 1]
        if is_walled:
            shape[axis] += 1
            if not count:
                return np.zeros(shape)
        result = np.empty(shape)
        inner = result[along(axis, slice(1, count))]
        combine(part[along(axis, _BUT_FIRST)], part[along(axis, _BUT_LAST)], out=inner)
        last = part[along(axis, _LAST)]
        if is_walled:
            combine(0.0, last, out=result[along(axis, _LAST)])
        before_first = first if axis == 0 else 0.0 if is_walled else last
        combine(part[along(axis, _FIRST)], before_first, out=result[along(axis, _FIRST)])
        return result

    def _at_faces(self, combine: np.ufunc, centres: Array, axis: int) -> Array:
        """Each face, or each time node, gets combine(the centre before it, the centre after it)."""
        before, after = centres[along(axis, _BUT_LAST)], centres[along(axis, _BUT_FIRST)]
        if axis > 0 and not self.wraps[axis - 1]:
            return combine(before, after, dtype=float)
        result = np.empty(centres.shape)
        combine(before, after, out=result[along(axis, _BUT_LAST)])
        after_last = 0.0 if axis == 0 else centres[along(axis, _FIRST)]
        combine(centres[along(axis, _LAST)], after_last, out=result[along(axis, _LAST)])
        return result

    # Local values, which are all that a cost sees of a flow

    @property
    def local_count(self) -> int:
        return 3 + 2 * self.dimension if self.has_slopes else 2 + self.dimension

    @property
    def fluxes(self) -> slice:
        """The fluxes have this place among the local values."""
        return slice(2, 2 + self.dimension)

    @property
    def slopes(self) -> slice:
        """The density's slopes, and then its roughness, have this place among the local values."""
        return slice(2 + self.dimension, None)

    @property
    def lead(self) -> float:
        """The diffusing density lies this share of the way from the centre to the node."""
        return 2 * self.implicitness - 1

    def local_values(self, flow: Array, first: Array | float = 0.0) -> Array:
        """Each space-time cell has the values (ρ, I_t ρ, I_y m_y, I_x m_x), as (entry, t, *cells).

        ρ is the density at the node that ends the cell. The others are means at its centre. With
        `has_slopes`, the means of ∇(θ ρ + (1 − θ) ρ_before) over each axis's two faces follow. Last
        comes the roughness Σ h ∂²ρ / 2, which is what such means lose.
        """
        parts = self.split(flow)
        local = np.empty((self.local_count, *self.shapes[0]))
        local[NODE] = parts[0]
        for axis, part in enumerate(parts):
            local[CENTRE + axis] = self.interpolate(part, axis, first)
        if self.has_slopes:
            diffusing = local[CENTRE] + self.lead * (local[NODE] - local[CENTRE])
            for axis, slope in enumerate(local[self.slopes][:-1], 1):
                slope[:] = self.interpolate(self._rise(diffusing, axis), axis)
            local[-1] = self._roughness(local[NODE])
        return local

    def local_values_adjoint(self, local: Array) -> Array:
        """The adjoint turns a gradient in the local values into one in the flow."""
        node, centre = local[NODE], local[CENTRE]
        if self.has_slopes:
            diffusing = np.zeros_like(node)
            for axis, slope in enumerate(local[self.slopes][:-1], 1):
                on_faces = self._where_open(self.interpolate_adjoint(slope, axis), axis)
                diffusing -= self.difference(on_faces, axis)
            node = node + self.lead * diffusing + self._roughness(local[-1])
            centre = centre + (1 - self.lead) * diffusing
        means = enumerate([centre, *local[self.fluxes]])
        parts = [self.interpolate_adjoint(mean, axis) for axis, mean in means]
        parts[0] += node
        return self.join(parts)

    def _rise(self, density: Array, axis: int) -> Array:
        """The density has this slope across each face, and none across a wall's."""
        rises = self._at_faces(np.subtract, density, axis)
        rises /= -self.spacing[axis - 1]
        return self._where_open(rises, axis)

    def _roughness(self, density: Array) -> Array:
        """The roughness is Σ h ∂²ρ / 2. That map is its own adjoint."""
        roughness = np.zeros_like(density)
        for axis in range(1, density.ndim):
            roughness += self._at_centres(np.subtract, self._rise(density, axis), axis, 0.0)
        roughness *= 0.5
        return roughness

    def _where_open(self, on_faces: Array, axis: int) -> Array:
        if not self.packed_wall:
            return on_faces
        return np.where(self.split(self.is_closed)[axis], 0, on_faces)


def halved_cells(cells: Sequence[int]) -> tuple[int, ...]:
    """Each axis that has enough cells gets half as many, rounded up."""
    return tuple(math.ceil(count / 2) if count >= _FEWEST_TO_HALVE else count for count in cells)
