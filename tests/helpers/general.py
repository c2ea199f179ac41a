"""Seeded games with any combination of costs, and their solution by cvxpy."""

import itertools

import cvxpy as cp
import numpy as np
import xarray as xr


def seeded_game(seed, cells, steps, floor=0.2, **told):
    """`cells` is (y, x) or (x,). `floor` is added to both densities; if negative, it cuts them."""
    rng, names = np.random.default_rng(seed), ("y", "x")[-len(cells) :]
    sizes = dict(zip(names, rng.uniform(0.8, 1.5, len(cells)), strict=True))
    counts = dict(zip(names, cells, strict=True))
    axes = {name: (np.arange(n) + 0.5) * sizes[name] / n for name, n in counts.items()}
    game = xr.Dataset(coords={"t": rng.uniform(0.7, 1.4) * np.arange(1, steps + 1) / steps} | axes)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def bump(width):
        squares = sum((game[name] / sizes[name] - rng.uniform(0.2, 0.8)) ** 2 for name in names)
        return np.exp(-squares / (2 * width**2))

    game.attrs = {
        "periodic": " ".join(name for name in names if pick(0, 1)),
        "diffusion": pick(0, 0, 0.005, 0.05, 0.3, 1),
        "implicitness": pick(0.5, 1.0),
        "entropy_weight": pick(0, 0.1),
        "terminal_weight": pick(0, 1, np.inf),
        "crowding_weight": pick(0, 0.05, 0.5),
        "crowding_power": pick(1.5, 2, 3),
        "quadrature": pick("nodes", "trapezoid"),
    } | told
    is_wall = xr.zeros_like(bump(1), bool)
    if pick(0, 1):  # a corner cell, and in 2D also one in the middle
        is_wall.values.flat[
            [0, (cells[0] // 2 * cells[-1] + cells[-1] // 2) * (len(cells) - 1)]
        ] = 1
        game["wall"] = is_wall
    for name in ("initial_density", "target_density"):
        is_soft = name == "target_density" and game.attrs["terminal_weight"] < np.inf
        density = np.maximum(bump(0.15) + floor, 1e-3 * is_soft) * ~is_wall
        game[name] = density / density.mean()
    game["obstacle"] = pick(0, 0.3, 1) * bump(0.15)
    if pick(0, 1):
        game["terminal_cost"] = -0.2 * bump(0.25)
    entries = {"metric": 1} if len(cells) == 1 else {"metric_xx": 1, "metric_xy": 0, "metric_yy": 1}
    game.update({name: level + 0.4 * bump(0.3) for name, level in entries.items()})
    if pick(0, 1):  # a product of waves that fit the domain, so it is convex on any axes
        offsets = {f"{a}_offset": np.arange(1 - n, n) * sizes[a] / n for a, n in counts.items()}
        game = game.assign_coords(offsets)
        game["kernel"] = 0.05
        for name in names:
            game["kernel"] = game["kernel"] * (
                1 + np.cos(2 * np.pi * game[f"{name}_offset"] / sizes[name])
            )
    return game


def solve_with_cvxpy(game, substeps=1, damping=None):
    """The density and the objective, written out cell by cell from the manual.

    A transport has substeps, and the damping's weight in each cell.
    """
    told, names = game.attrs, game["obstacle"].dims
    shape = game["obstacle"].shape
    steps, dt = substeps * game.sizes["t"], float(game["t"][0]) / substeps
    spacing = [2 * float(game[name][0]) for name in names]
    is_wall = game["wall"].values if "wall" in game else np.zeros(shape, bool)
    cells = [cell for cell in np.ndindex(shape) if not is_wall[cell]]

    def on_floor(name):
        return game[name].values[~is_wall] if name in game else np.zeros(len(cells))

    faces = []  # the axis, and the cells before and after
    for (before, cell), (axis, name) in itertools.product(enumerate(cells), enumerate(names)):
        beyond = list(cell)
        beyond[axis] = (cell[axis] + 1) % (shape[axis] + (name not in told["periodic"]))
        if tuple(beyond) in cells:
            faces.append((axis, before, cells.index(tuple(beyond))))
    rise, half_rise = np.zeros((2, len(faces), len(cells)))
    means = np.zeros((len(names), len(cells), len(faces)))
    for face, (axis, *pair) in enumerate(faces):
        rise[face, pair], half_rise[face, pair] = np.array([-1, 1]) / spacing[axis], [-0.5, 0.5]
        means[axis, pair, face] = 0.5
    if len(names) == 1:
        metrics = on_floor("metric")[:, None, None]
    else:
        xx, xy, yy = (on_floor(f"metric_{entry}") for entry in ("xx", "xy", "yy"))
        metrics = np.array([[yy, xy], [xy, xx]]).T
    kernel = np.zeros((len(cells), len(cells)))
    if "kernel" in game:
        offsets = np.array(cells)[:, None] - np.array(cells) + np.array(shape) - 1
        kernel = np.prod(spacing) * game["kernel"].values[tuple(offsets.T)]

    density, flux = cp.Variable((steps, len(cells)), nonneg=True), cp.Variable((steps, len(faces)))
    nu, theta, power = told["diffusion"], told["implicitness"], told["crowding_power"]
    cost, constraints, earlier = 0, [], on_floor("initial_density")
    for step in range(steps):
        later = density[step]
        constraints.append((later - earlier) / dt == rise.T @ flux[step])
        on_faces = flux[step] + nu * rise @ (theta * later + (1 - theta) * earlier)
        momentum, rough = cp.vstack([m @ on_faces for m in means]), nu * half_rise.T @ rise @ later
        for n, metric in enumerate(metrics):
            size = np.sqrt(np.trace(metric) / len(names))
            whole = cp.hstack([np.linalg.cholesky(metric).T @ momentum[:, n], size * rough[n]])
            if damping is not None:
                weight = np.sqrt(damping[cells[n]]) * np.prod(spacing) ** (1 / len(names)) / 2
                whole = cp.hstack([whole, size * weight * (rise.T[n] @ flux[step])])
            cost += dt * cp.quad_over_lin(whole, earlier[n] + later[n])
        running = on_floor("obstacle") @ later + cp.quad_form(later, cp.psd_wrap(kernel)) / 2
        if told["entropy_weight"]:
            running -= told["entropy_weight"] * cp.sum(cp.entr(later))
        if told["crowding_weight"]:
            running += told["crowding_weight"] * cp.sum(later**power) / power
        share = 1 if step < steps - 1 else {"nodes": 0, "trapezoid": 0.5}[told["quadrature"]]
        cost, earlier = cost + share * dt * running, later
    cost += on_floor("terminal_cost") @ later
    if told["terminal_weight"] == np.inf:
        constraints.append(later == on_floor("target_density"))
    elif told["terminal_weight"]:
        cost += told["terminal_weight"] * cp.sum(cp.rel_entr(later, on_floor("target_density")))
    problem = cp.Problem(cp.Minimize(np.prod(spacing) * cost), constraints)
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    whole = np.zeros((steps, *shape))
    whole[:, ~is_wall] = density.value
    return whole[substeps - 1 :: substeps], problem.value
