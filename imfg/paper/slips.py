"""AGM with the four slips that the hypergradient of the published runs has. Only for replication.

Each is a correction that is added to the exact derivative. In the reverse pass, a is the density
part of the projected adjoint, with a_0 = 0. Bars are values at the centres, interval t lies between
the nodes t − 1 and t, and v = m̄ / ρ̄.

hessian-index, for obstacles and in 1D
    With H_t = vᵀ g v / ρ̄, the Hessian's product holds H_t a_(t−1) / 4 at node t.
    The runs have H_(t−1) there.
metric-stencil, for a 1D metric
    With q = −v² / 2, the derivative in g_i holds Σ_t ā_(t,i) q_(t,i).
    The runs have Σ_t a_(t,i) (q_(t,i) + q_(t,i+1)) / 2, with q = 0 past the wall.
off-diagonal, for a 2D metric
    The derivative in g_xy holds −ā v_x v_y. The runs have half of that.
step-length
    Where every try of an inner step failed, the runs reverse half the step that was taken. Their
    derivative in an obstacle weights every inner step by the length of the last one.
"""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from imfg.grid import Array
from imfg.inverse.problem import InverseProblem, Run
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
from imfg.kernels.simd import LANES, Pack, load, store, zeros
from imfg.kernels.spectrum import Spectrum
from imfg.kernels.sweeps import combine
from imfg.kernels.team import Member, barrier, share
from imfg.paper.compiled import agm as solver
from imfg.paper.compiled.unrolled import LowerLevel
from imfg.support.settings import Settings
from imfg.support.solution import Recovery


class _Slips(NamedTuple):
    """Those that apply to the problem at hand."""

    hessian_index: bool
    metric_stencil: bool
    off_diagonal: bool


@inlined
def _velocity(costs: Costs, flow: Array, j: int, t: int, i: int) -> tuple[Pack, Pack, Pack]:
    """v_x, v_y and 1 / ρ̄."""
    _, twice_mean, x, y = centred(flow, j, t, i, load(costs.initial, (j, i)))
    inverse = 1.0 / twice_mean
    return x * inverse, y * inverse, 2.0 * inverse


@kernel
def _shift_hessian_index(
    grid: Geometry, costs: Costs, flow: Array, adjoint: Array, j: int, step: float, out: Array
) -> None:
    """out −= step · (H_(t−1) − H_t) a_(t−1) / 4."""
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
    """`kernels.sweeps.reverse_steps`, with the corrections after each exact step."""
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
            flow, step = tape[(start + k) % len(tape)], steps[k] if k > 0 else 0.0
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


class SlippingLowerLevel(LowerLevel):
    def __init__(self, slips: Sequence[str], *arguments: Any) -> None:
        super().__init__(*arguments)
        is_line, in_metric = self._layout.grid.dimension == 1, self._is_kinetic
        self._has_step_slip = "step-length" in slips
        self._slips = _Slips(
            "hessian-index" in slips and (is_line or not in_metric),
            "metric-stencil" in slips and in_metric and is_line,
            "off-diagonal" in slips and in_metric and not is_line,
        )

    def _reverse(self) -> float:
        steps = weights = self.steps_taken
        if self._has_step_slip:
            steps = np.where(self.is_accepted, steps, steps / 2)
            weights = steps if self._is_kinetic else np.full_like(steps, steps[-1])
        return self._engine.run(
            _reverse_steps,
            *(self._engine.spectrum, self._costs, self._slips, self._tape, self._first),
            *(steps, weights, self._observed, self._adjoints, self._is_kinetic, self._derivative),
        )


def solve(slips: Sequence[str], problem: InverseProblem, settings: Settings, run: Run) -> Recovery:
    # As a setting, the slips tell this run's checkpoint from that of the exact one.
    named = settings | {"slips": list(slips)}
    found = solver.solve(problem, named, run, partial(SlippingLowerLevel, slips))
    found.details["slips"] = " ".join(slips)
    return found
