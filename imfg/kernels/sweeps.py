"""Whole runs of projected gradient steps are compiled, so that Python calls each run once."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from imfg.kernels.continuity import project
from imfg.kernels.jit import entry, kernel
from imfg.kernels.layout import DENSITY, Costs, Geometry
from imfg.kernels.objective import add_obstacle_derivative, gradient_step, hessian_step
from imfg.kernels.simd import LANES, Array, at_least, lane_sum, load, store, zeros
from imfg.kernels.spectrum import Spectrum
from imfg.kernels.team import Member, share, totals


class Backtracking(NamedTuple):
    """The test is L(x) <= L(y) + kappa (<grad L(y), x - y> + |x - y|^2 / (2 step))."""

    kappa: float
    shrink: float
    tries: int
    floor: float


@kernel
def _descend(
    member: Member,
    grid: Geometry,
    spectrum: Spectrum,
    costs: Costs,
    rule: Backtracking,
    flow: Array,
    known: tuple[float, float],
    step: float,
    out: Array,
    next_step: float,
    next_out: Array,
) -> tuple[tuple[float, float], float, float]:
    """This finishes the step that `gradient_step` began from `flow` into `out` with `known`.

    Testing the new point begins the next step from it, into `next_out`. It gives what is known of
    the new point, the step taken, and the step after the last shrinking.
    """
    value, slope = known
    taken = step
    for attempt in range(rule.tries):
        if attempt > 0:
            gradient_step(member, grid, costs, flow, 1.0, step, out)
        moved = project(member, grid, spectrum, out, costs.initial, costs.mass_factor, rule.floor)
        known = gradient_step(member, grid, costs, out, 1.0, next_step, next_out)
        taken = step
        # The quadratic model, with the square completed around y - step * gradient.
        if known[0] <= value + rule.kappa * (moved / (2 * step) - step * slope / 2):
            break
        step *= rule.shrink
    return known, taken, step


@kernel
def combine(
    member: Member,
    grid: Geometry,
    flow: Array,
    other: Array,
    keep: float,
    scale: float,
    floor: float,
    out: Array,
) -> float:
    """This sets out = keep * flow + scale * (flow - other), floored, and gives |flow - other|^2."""
    first, last = share(member, grid.ny)
    for j in range(first, last):
        squares = zeros()
        for part in range(3):
            lowest = floor if part == DENSITY else -math.inf
            for t in range(grid.nt):
                for i in range(0, grid.width, LANES):
                    here = load(flow, (j, part, t, i))
                    change = load(grid.is_cell, i) * (here - load(other, (j, part, t, i)))
                    store(out, (j, part, t, i), at_least(keep * here + scale * change, lowest))
                    squares += change * change
        member.sums[0, j] = lane_sum(squares)
    return totals(member)[0]


@entry
def accelerated_step(
    member: Member,
    grid: Geometry,
    spectrum: Spectrum,
    costs: Costs,
    rule: Backtracking,
    flow: Array,
    ahead: Array,
    out: Array,
    step: float,
    momentum: float,
    extrapolation_floor: float,
) -> tuple[float, float, float]:
    """FISTA steps from `ahead` into `out`, and then puts `ahead` past `out`, as seen from `flow`.

    This gives the objective and |out - flow|^2, both without the cell volume, and the next step.
    """
    known = gradient_step(member, grid, costs, ahead, 1.0, step, out)
    known, _, step = _descend(
        member, grid, spectrum, costs, rule, ahead, known, step, out, 0.0, out
    )
    change = combine(member, grid, out, flow, 1.0, momentum, extrapolation_floor, ahead)
    return known[0], change, step


@entry
def record_steps(
    member: Member,
    grid: Geometry,
    spectrum: Spectrum,
    costs: Costs,
    rule: Backtracking,
    tape: Array,
    start: int,
    step: float,
    taken: Array,
    is_accepted: NDArray[np.bool_],
) -> None:
    """AGM takes len(taken) steps from tape[start], each into the next place of a circular tape."""
    count = len(taken)
    places = len(tape)
    known = gradient_step(member, grid, costs, tape[start], 1.0, step, tape[(start + 1) % places])
    for k in range(count):
        flow = tape[(start + k) % places]
        out = tape[(start + k + 1) % places]
        next_out = tape[(start + k + 2) % places]
        next_step = step if k + 1 < count else 0.0
        known, length, shrunk = _descend(
            member, grid, spectrum, costs, rule, flow, known, step, out, next_step, next_out
        )
        if member.rank == 0:
            taken[k] = length
            is_accepted[k] = shrunk == length


@entry
def reverse_steps(
    member: Member,
    grid: Geometry,
    spectrum: Spectrum,
    costs: Costs,
    tape: Array,
    start: int,
    taken: Array,
    observed: Array,
    adjoints: Array,
    in_metric: bool,
    out: Array,
) -> float:
    """The misfit's gradient through the recorded steps, with floors ignored, is added to `out`.

    This gives |last flow - observed|^2, without the cell volume.
    """
    adjoint, spare = adjoints[0], adjoints[1]
    last = tape[(start + len(taken)) % len(tape)]
    squares = combine(member, grid, last, observed, 0.0, 1.0, -math.inf, adjoint)
    for k in range(len(taken) - 1, -1, -1):
        project(member, grid, spectrum, adjoint, costs.initial, 0.0, -math.inf)
        scale = -taken[k] / grid.per_dt
        if not in_metric:
            add_obstacle_derivative(member, grid, costs, adjoint, scale, out)
        if in_metric or k > 0:
            # The warm start does not depend on the unknown, so nothing is passed back to it.
            step = taken[k] if k > 0 else 0.0
            flow = tape[(start + k) % len(tape)]
            metric_scale = scale if in_metric else 0.0
            hessian_step(member, grid, costs, flow, adjoint, 1.0, step, spare, out, metric_scale)
            adjoint, spare = spare, adjoint
    return squares
