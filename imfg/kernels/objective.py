"""The objective and its derivatives are fused with the step that follows them.

imfg/paper/game.py has the same formulas in plain NumPy.

A derivative is first taken in the values at the centres of one slab, into scratch buffers, and
then spread to the nodes and faces that those values are averages of.
"""

from imfg.kernels.jit import entry, inlined, kernel
from imfg.kernels.layout import DENSITY, FLUX_X, FLUX_Y, Costs, Geometry
from imfg.kernels.prefetch import prefetch
from imfg.kernels.simd import LANES, Array, Pack, lane_sum, load, log, store, zeros
from imfg.kernels.team import Member, barrier, share, totals

# Scratch buffers. Slabs take turns with the two for y, since a face needs the slab below it too.
_MEAN_DENSITY, _NODE_DENSITY, _MEAN_X, _MEAN_Y = range(4)


@inlined
def centred(flow: Array, j: int, t: int, i: int, first: Pack) -> tuple[Pack, Pack, Pack, Pack]:
    """This gives the density at a node, then twice the mean density and fluxes before it."""
    density = load(flow, (j, DENSITY, t, i))
    earlier = load(flow, (j, DENSITY, t - 1, i)) if t > 0 else first
    flux_x = load(flow, (j, FLUX_X, t, i)) + load(flow, (j, FLUX_X, t, i + 1))
    flux_y = load(flow, (j, FLUX_Y, t, i)) + load(flow, (j + 1, FLUX_Y, t, i))
    return density, density + earlier, flux_x, flux_y


@inlined
def lowered(metric: Array, j: int, i: int, x: Pack, y: Pack) -> tuple[Pack, Pack]:
    """The metric lowers the vector (x, y) to g (x, y)."""
    xy = load(metric, (1, j, i))
    return load(metric, (0, j, i)) * x + xy * y, xy * x + load(metric, (2, j, i)) * y


@inlined
def _running_weight(grid: Geometry, costs: Costs, t: int) -> float:
    return costs.last_weight if t == grid.nt - 1 else 1.0


@inlined
def _look_ahead(flow: Array, stepped: Array, j: int, t: int, i: int) -> None:
    """This prefetches what `centred` will read for the next slab, and what `_spread` will write."""
    prefetch(flow, (j + 1, DENSITY, t, i))
    prefetch(flow, (j + 1, FLUX_X, t, i))
    prefetch(flow, (j + 2, FLUX_Y, t, i))
    for part in range(3):
        prefetch(stepped, (j, part, t, i))


@inlined
def _slab_gradient(
    grid: Geometry, costs: Costs, flow: Array, j: int, out: Array, stepped: Array
) -> float:
    """This also gives the slab's part of the objective, without the cell volume."""
    value = zeros()
    for t in range(grid.nt):
        running = _running_weight(grid, costs, t)
        entropy_weight = running * costs.entropy_weight
        for i in range(0, grid.width, LANES):
            density, twice_mean, x, y = centred(flow, j, t, i, load(costs.initial, (j, i)))
            _look_ahead(flow, stepped, j, t, i)
            inverse = 1.0 / twice_mean
            velocity_x, velocity_y = x * inverse, y * inverse
            momentum_x, momentum_y = lowered(costs.metric, j, i, velocity_x, velocity_y)
            in_mean = -0.5 * (velocity_x * momentum_x + velocity_y * momentum_y)
            in_node = running * load(costs.obstacle, (j, i))
            crowd = density if costs.on_nodes else 0.5 * twice_mean
            entropy = entropy_weight * log(crowd)
            cost = crowd * entropy + density * in_node - 0.5 * twice_mean * in_mean
            value += load(grid.is_cell, i) * cost
            if costs.on_nodes:
                in_node += entropy + entropy_weight
            else:
                in_mean += entropy + entropy_weight
            store(out, (_MEAN_DENSITY, t, i), in_mean)
            store(out, (_NODE_DENSITY, t, i), in_node)
            store(out, (_MEAN_X, t, i), momentum_x)
            store(out, (_MEAN_Y + j % 2, t, i), momentum_y)
    t = grid.nt - 1
    for i in range(0, grid.width, LANES):
        density = load(flow, (j, DENSITY, t, i))
        terminal = costs.terminal_weight * (log(density) - load(costs.log_target, (j, i)))
        value += load(grid.is_cell, i) * density * terminal
        in_node = load(out, (_NODE_DENSITY, t, i)) + terminal + costs.terminal_weight
        store(out, (_NODE_DENSITY, t, i), in_node)
    return lane_sum(value)


@inlined
def accumulate(field: Array, entry: int, j: int, i: int, change: Pack) -> None:
    store(field, (entry, j, i), load(field, (entry, j, i)) + change)


@inlined
def _slab_hessian(
    grid: Geometry,
    costs: Costs,
    flow: Array,
    direction: Array,
    j: int,
    out: Array,
    stepped: Array,
    metric_derivative: Array,
    scale: float,
) -> None:
    """This also adds `scale` times the mixed derivative in the metric, which shares the work."""
    for t in range(grid.nt):
        entropy_weight = _running_weight(grid, costs, t) * costs.entropy_weight
        node_weight = entropy_weight if costs.on_nodes else 0.0
        node_weight += costs.terminal_weight if t == grid.nt - 1 else 0.0
        mean_weight = 0.0 if costs.on_nodes else entropy_weight
        for i in range(0, grid.width, LANES):
            density, twice_mean, x, y = centred(flow, j, t, i, load(costs.initial, (j, i)))
            d_density, d_twice_mean, d_x, d_y = centred(direction, j, t, i, zeros())
            _look_ahead(flow, stepped, j, t, i)
            inverse = 1.0 / twice_mean
            velocity_x, velocity_y = x * inverse, y * inverse
            excess_x = d_x - velocity_x * d_twice_mean  # of the flux's change over the density's
            excess_y = d_y - velocity_y * d_twice_mean
            in_x, in_y = lowered(costs.metric, j, i, excess_x * inverse, excess_y * inverse)
            in_mean = mean_weight * d_twice_mean * inverse - velocity_x * in_x - velocity_y * in_y
            store(out, (_MEAN_DENSITY, t, i), in_mean)
            store(out, (_NODE_DENSITY, t, i), node_weight * d_density / density)
            store(out, (_MEAN_X, t, i), in_x)
            store(out, (_MEAN_Y + j % 2, t, i), in_y)
            if scale != 0:
                w_x = 0.25 * scale * (d_x + excess_x)
                w_y = 0.25 * scale * (d_y + excess_y)
                accumulate(metric_derivative, 0, j, i, velocity_x * w_x)
                accumulate(metric_derivative, 1, j, i, velocity_x * w_y + velocity_y * w_x)
                accumulate(metric_derivative, 2, j, i, velocity_y * w_y)


@inlined
def _spread(
    grid: Geometry, centres: Array, j: int, base: Array, keep: float, step: float, out: Array
) -> float:
    """This sets out = keep * base - step * derivative on slab j, and gives |derivative|^2."""
    squares = zeros()
    half_y = 0.5 if j > 0 else 0.0
    here = _MEAN_Y + j % 2
    below = _MEAN_Y + max(j - 1, 0) % 2
    for t in range(grid.nt):
        for i in range(0, grid.width, LANES):
            later = load(centres, (_MEAN_DENSITY, t + 1, i)) if t + 1 < grid.nt else zeros()
            in_means = 0.5 * (load(centres, (_MEAN_DENSITY, t, i)) + later)
            in_t = load(grid.is_cell, i) * (in_means + load(centres, (_NODE_DENSITY, t, i)))
            in_x = load(centres, (_MEAN_X, t, i)) + load(centres, (_MEAN_X, t, i - 1))
            in_x *= 0.5 * load(grid.is_face, i)
            in_y = half_y * (load(centres, (here, t, i)) + load(centres, (below, t, i)))
            store(out, (j, DENSITY, t, i), keep * load(base, (j, DENSITY, t, i)) - step * in_t)
            store(out, (j, FLUX_X, t, i), keep * load(base, (j, FLUX_X, t, i)) - step * in_x)
            store(out, (j, FLUX_Y, t, i), keep * load(base, (j, FLUX_Y, t, i)) - step * in_y)
            squares += in_t * in_t + in_x * in_x + in_y * in_y
    return lane_sum(squares)


@entry
def gradient_step(
    member: Member, grid: Geometry, costs: Costs, flow: Array, keep: float, step: float, out: Array
) -> tuple[float, float]:
    """This sets out = keep * flow - step * gradient, unless step is 0.

    It gives the objective and the gradient's squared norm, both without the cell volume.
    """
    first, last = share(member, grid.ny)
    for j in range(max(first - 1, 0), last):
        value = _slab_gradient(grid, costs, flow, j, member.scratch, out)
        if j >= first:
            member.sums[0, j] = value
            if step != 0:
                member.sums[1, j] = _spread(grid, member.scratch, j, flow, keep, step, out)
    return totals(member)


@entry
def hessian_step(
    member: Member,
    grid: Geometry,
    costs: Costs,
    flow: Array,
    direction: Array,
    keep: float,
    step: float,
    out: Array,
    metric_derivative: Array,
    scale: float,
) -> None:
    """This sets out = keep * direction - step * Hessian @ direction, unless step is 0."""
    first, last = share(member, grid.ny)
    for j in range(max(first - 1, 0), last):
        own = scale if j >= first else 0.0  # the slab before the first is another member's
        _slab_hessian(grid, costs, flow, direction, j, member.scratch, out, metric_derivative, own)
        if j >= first and step != 0:
            _spread(grid, member.scratch, j, direction, keep, step, out)
    barrier(member)


@kernel
def add_obstacle_derivative(
    member: Member, grid: Geometry, costs: Costs, direction: Array, scale: float, out: Array
) -> None:
    first, last = share(member, grid.ny)
    for j in range(first, last):
        for t in range(grid.nt):
            weight = scale * _running_weight(grid, costs, t)
            for i in range(0, grid.width, LANES):
                accumulate(out, 0, j, i, weight * load(direction, (j, DENSITY, t, i)))
