"""A flow is projected onto the continuity equation in place: flow -= A* (A A*)^-1 (A flow - c)."""

from imfg.kernels.jit import entry, inlined
from imfg.kernels.layout import DENSITY, FLUX_X, FLUX_Y, Geometry
from imfg.kernels.simd import LANES, Array, at_least, lane_sum, load, store, zeros
from imfg.kernels.spectrum import Spectrum
from imfg.kernels.team import Member, barrier, share, totals
from imfg.kernels.transform import from_modes, to_modes


@inlined
def _residual(
    grid: Geometry, flow: Array, j: int, initial: Array, mass_factor: float, out: Array
) -> None:
    for t in range(grid.nt):
        for i in range(0, grid.width, LANES):
            if t > 0:
                earlier = load(flow, (j, DENSITY, t - 1, i))
            else:
                earlier = mass_factor * load(initial, (j, i))
            along_t = load(flow, (j, DENSITY, t, i)) - earlier
            along_x = load(flow, (j, FLUX_X, t, i + 1)) - load(flow, (j, FLUX_X, t, i))
            along_y = load(flow, (j + 1, FLUX_Y, t, i)) - load(flow, (j, FLUX_Y, t, i))
            store(
                out, (t, i), grid.per_dt * along_t + grid.per_dx * along_x + grid.per_dy * along_y
            )


@inlined
def _solve_along_y(grid: Geometry, spectrum: Spectrum, first: int, last: int) -> None:
    """The Thomas algorithm solves for the modes from first to last."""
    modes = spectrum.flat_modes
    pivots = spectrum.pivots
    coupling = grid.per_dy**2
    for n in range(first, last, LANES):
        store(modes, (0, n), load(modes, (0, n)) * load(pivots, (0, n)))
    for j in range(1, grid.ny):
        for n in range(first, last, LANES):
            eliminated = load(modes, (j, n)) + coupling * load(modes, (j - 1, n))
            store(modes, (j, n), eliminated * load(pivots, (j, n)))
    for j in range(grid.ny - 2, -1, -1):
        for n in range(first, last, LANES):
            above = coupling * load(pivots, (j, n)) * load(modes, (j + 1, n))
            store(modes, (j, n), load(modes, (j, n)) + above)


@inlined
def _correct(
    grid: Geometry, flow: Array, j: int, potential: Array, below: Array, floor: float
) -> float:
    """This subtracts A* potential from slab j, floors its density, and gives the squared move."""
    moved = zeros()
    per_dy = grid.per_dy if j > 0 else 0.0
    for t in range(grid.nt):
        for i in range(0, grid.width, LANES):
            here = load(potential, (t, i))
            is_cell = load(grid.is_cell, i)
            later = load(potential, (t + 1, i)) if t + 1 < grid.nt else zeros()
            old = load(flow, (j, DENSITY, t, i))
            density = at_least(old + grid.per_dt * (later - here), floor)
            move_t = is_cell * (density - old)
            move_x = grid.per_dx * load(grid.is_face, i) * (here - load(potential, (t, i - 1)))
            move_y = per_dy * (here - load(below, (t, i)))
            store(flow, (j, DENSITY, t, i), density)
            store(flow, (j, FLUX_X, t, i), load(flow, (j, FLUX_X, t, i)) + move_x)
            store(flow, (j, FLUX_Y, t, i), load(flow, (j, FLUX_Y, t, i)) + move_y)
            moved += move_t * move_t + move_x * move_x + move_y * move_y
    return lane_sum(moved)


@entry
def project(
    member: Member,
    grid: Geometry,
    spectrum: Spectrum,
    flow: Array,
    initial: Array,
    mass_factor: float,
    floor: float,
) -> float:
    """This gives the sum of squares by which the flow moved. A mass factor of 0 makes it linear."""
    first, last = share(member, grid.ny)
    for j in range(first, last):
        _residual(grid, flow, j, initial, mass_factor, member.scratch[1])
        to_modes(grid, spectrum, member.scratch[1], member.turned[0], spectrum.modes[j])
    barrier(member)
    first_pack, last_pack = share(member, spectrum.pivots.shape[1] // LANES)
    _solve_along_y(grid, spectrum, LANES * first_pack, LANES * last_pack)
    barrier(member)
    for j in range(max(first - 1, 0), last):
        # Slabs take turns with two buffers, since a face needs the slab below it too.
        here = 1 + j % 2
        below = 1 + max(j - 1, 0) % 2
        from_modes(grid, spectrum, spectrum.modes[j], member, here)
        if j >= first:
            member.sums[0, j] = _correct(
                grid, flow, j, member.scratch[here], member.scratch[below], floor
            )
    return totals(member)[0]
