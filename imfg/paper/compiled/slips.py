"""The compiled reverse pass makes the slips that imfg/paper/slips.py describes."""

import math
from typing import NamedTuple

from imfg.kernels.continuity import project
from imfg.kernels.jit import entry, inlined, kernel
from imfg.kernels.layout import DENSITY, Costs, Geometry
from imfg.kernels.objective import (
    accumulate,
    add_obstacle_derivative,
    centred,
    hessian_step,
    lowered,
)
from imfg.kernels.simd import LANES, Array, Pack, load, store, zeros
from imfg.kernels.spectrum import Spectrum
from imfg.kernels.sweeps import combine
from imfg.kernels.team import Member, barrier, share
from imfg.paper.compiled.agm import CompiledLowerLevel
from imfg.paper.slips import SlippingLowerLevel


class _Slips(NamedTuple):
    hessian_index: bool
    metric_stencil: bool
    off_diagonal: bool


@inlined
def _velocity(costs: Costs, flow: Array, j: int, t: int, i: int) -> tuple[Pack, Pack, Pack]:
    """This gives v_x, v_y and 1 / ρ̄."""
    _, twice_mean, x, y = centred(flow, j, t, i, load(costs.initial, (j, i)))
    inverse = 1.0 / twice_mean
    return x * inverse, y * inverse, 2.0 * inverse


@kernel
def _shift_hessian_index(
    grid: Geometry, costs: Costs, flow: Array, adjoint: Array, j: int, step: float, out: Array
) -> None:
    """This sets out −= step · (H_(t−1) − H_t) a_(t−1) / 4."""
    for i in range(0, grid.width, LANES):
        earlier = zeros()
        for t in range(grid.nt):
            x, y, inverse = _velocity(costs, flow, j, t, i)
            momentum_x, momentum_y = lowered(costs.metric, j, i, x, y)
            here = (x * momentum_x + y * momentum_y) * inverse
            if t > 0:
                change = 0.25 * step * (earlier - here) * load(adjoint, (j, DENSITY, t - 1, i))
                store(out, (j, DENSITY, t, i), load(out, (j, DENSITY, t, i)) - change)
            earlier = here


@kernel
def _correct_metric(
    grid: Geometry,
    costs: Costs,
    slips: _Slips,
    flow: Array,
    adjoint: Array,
    j: int,
    scale: float,
    out: Array,
) -> None:
    for t in range(grid.nt):
        for i in range(0, grid.width, LANES):
            x, y, _ = _velocity(costs, flow, j, t, i)
            a, twice_mean_a, _, _ = centred(adjoint, j, t, i, zeros())
            if slips.off_diagonal:
                accumulate(out, 1, j, i, 0.25 * scale * twice_mean_a * x * y)
            if slips.metric_stencil:
                right = load(grid.is_face, i + 1) * _velocity(costs, flow, j, t, i + 1)[0]
                change = twice_mean_a * x * x - a * (x * x + right * right)
                accumulate(out, 0, j, i, 0.25 * scale * change)


@entry
def _reverse_steps(
    member: Member,
    grid: Geometry,
    spectrum: Spectrum,
    costs: Costs,
    slips: _Slips,
    tape: Array,
    start: int,
    steps: Array,
    weights: Array,
    observed: Array,
    adjoints: Array,
    in_metric: bool,
    out: Array,
) -> float:
    """This is `kernels.sweeps.reverse_steps`, with the corrections after each exact step."""
    adjoint, spare = adjoints[0], adjoints[1]
    last = tape[(start + len(steps)) % len(tape)]
    squares = combine(member, grid, last, observed, 0.0, 1.0, -math.inf, adjoint)
    first_slab, last_slab = share(member, grid.ny)
    for k in range(len(steps) - 1, -1, -1):
        project(member, grid, spectrum, adjoint, costs.initial, 0.0, -math.inf)
        scale = -weights[k] / grid.per_dt
        if not in_metric:
            add_obstacle_derivative(member, grid, costs, adjoint, scale, out)
        if in_metric or k > 0:
            step = steps[k] if k > 0 else 0.0
            flow = tape[(start + k) % len(tape)]
            metric_scale = scale if in_metric else 0.0
            hessian_step(member, grid, costs, flow, adjoint, 1.0, step, spare, out, metric_scale)
            for j in range(first_slab, last_slab):
                if slips.hessian_index and k > 0:
                    _shift_hessian_index(grid, costs, flow, adjoint, j, step, spare)
                if slips.metric_stencil or slips.off_diagonal:
                    _correct_metric(grid, costs, slips, flow, adjoint, j, scale, out)
            barrier(member)
            adjoint, spare = spare, adjoint
    return squares


class CompiledSlippingLowerLevel(SlippingLowerLevel, CompiledLowerLevel):
    """The first base says which slips apply, and the second takes the steps."""

    hypergradient = CompiledLowerLevel.hypergradient

    def _reverse(self) -> float:
        engine = self._packed.engine
        lengths, weights = self.lengths_and_weights()
        return engine.run(
            _reverse_steps,
            engine.spectrum,
            self._packed.costs,
            _Slips(self.has_hessian_index, self.has_metric_stencil, self.has_off_diagonal),
            self._tape,
            self._first,
            lengths,
            weights,
            self._observed,
            self._adjoints,
            self.unknown == "metric",
            self._derivative,
        )
