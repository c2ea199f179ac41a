"""The hot loops in plain NumPy and SciPy: what the compiled kernels are checked and timed against.

Nothing here calls imfg. A flow is a list [density, flux, ...] of arrays (t, [y,] x), with one flux
for each spatial axis in the arrays' order. A metric has the shape (axes, axes, [y,] x).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft


def along(axis, part):
    return (slice(None),) * axis + (part,)


def to_faces(cells, axis):
    return 0.5 * (cells[along(axis, slice(1, None))] + cells[along(axis, slice(-1))])


def to_cells(faces, axis, before=0.5, after=0.5):
    """Combine the faces before and after each cell; the walls carry no flux."""
    shape = list(faces.shape)
    shape[axis] += 1
    cells = np.zeros(shape)
    cells[along(axis, slice(-1))] = after * faces
    cells[along(axis, slice(1, None))] += before * faces
    return cells


def to_midtimes(density, first):
    mean = density.copy()
    mean[0] += first
    mean[1:] += density[:-1]
    return 0.5 * mean


def to_nodes(midtimes):
    nodes = midtimes.copy()
    nodes[:-1] += midtimes[1:]
    return 0.5 * nodes


def combine(a, scale, b):
    return [p + scale * q for p, q in zip(a, b, strict=True)]


@dataclass
class Game:
    spacing: tuple  # dt, [dy,] dx
    steps: int
    initial: np.ndarray
    target: np.ndarray
    entropy_weight: float
    terminal_weight: float
    obstacle: np.ndarray
    metric: np.ndarray | None = None
    quadrature: str = "nodes"
    mass_factor: float = 1.0

    @cached_property
    def volume(self):
        return float(np.prod(self.spacing))

    @cached_property
    def axes(self):
        return range(1, len(self.spacing))

    @cached_property
    def log_target(self):
        return np.log(self.target)

    @cached_property
    def node_weights(self):
        last = {"nodes": 0, "trapezoid": 0.5, "centres": 1}[self.quadrature]
        return np.append(np.ones(self.steps - 1), last).reshape(-1, *[1] * self.initial.ndim)

    @cached_property
    def spectrum(self):
        """The time modes, and the reciprocal eigenvalues of A A*."""
        difference = (np.eye(self.steps) - np.eye(self.steps, k=-1)) / self.spacing[0]
        values, modes = np.linalg.eigh(difference @ difference.T)
        for cells, h in zip(self.initial.shape, self.spacing[1:], strict=True):
            angles = np.pi * np.arange(cells) / cells
            values = np.add.outer(values, (2 - 2 * np.cos(angles)) / h**2)
        return modes, 1 / values

    def dot(self, a, b):
        return self.volume * sum(np.vdot(p, q) for p, q in zip(a, b, strict=True))

    def lowered(self, vector):
        if self.metric is None:
            return vector
        return [sum(g * v for g, v in zip(row, vector, strict=True)) for row in self.metric]

    def velocity(self, flow):
        mean = to_midtimes(flow[0], self.initial)
        return mean, [to_cells(flow[axis], axis) / mean for axis in self.axes]

    def objective(self, flow):
        density = flow[0]
        mean, velocity = self.velocity(flow)
        speed2 = sum(v * p for v, p in zip(velocity, self.lowered(velocity), strict=True))
        crowd = mean if self.quadrature == "centres" else density
        terminal = np.vdot(density[-1], np.log(density[-1]) - self.log_target)
        return self.volume * (
            0.5 * np.vdot(mean, speed2)
            + self.entropy_weight * np.vdot(self.node_weights * crowd, np.log(crowd))
            + np.vdot((self.node_weights * density).sum(axis=0), self.obstacle)
            + self.terminal_weight / self.spacing[0] * terminal
        )

    def gradient(self, flow):
        density = flow[0]
        mean, velocity = self.velocity(flow)
        momentum = self.lowered(velocity)
        out = to_nodes(-0.5 * sum(v * p for v, p in zip(velocity, momentum, strict=True)))
        if self.quadrature != "centres":
            out += self.entropy_weight * self.node_weights * (np.log(density) + 1)
        else:
            out += to_nodes(self.entropy_weight * (np.log(mean) + 1))
        out += self.node_weights * self.obstacle
        ratio = np.log(density[-1]) - self.log_target
        out[-1] += self.terminal_weight / self.spacing[0] * (ratio + 1)
        return [out, *(to_faces(p, axis) for axis, p in enumerate(momentum, 1))]

    def velocity_change(self, flow, direction):
        mean, velocity = self.velocity(flow)
        mean_change = to_midtimes(direction[0], 0.0)
        change = [
            (to_cells(direction[axis], axis) - v * mean_change) / mean
            for axis, v in enumerate(velocity, 1)
        ]
        return mean, mean_change, velocity, change

    def hessian_product(self, flow, direction, linearized=None):
        mean, mean_change, velocity, change = linearized or self.velocity_change(flow, direction)
        momentum = self.lowered(change)
        out = to_nodes(-sum(v * p for v, p in zip(velocity, momentum, strict=True)))
        if self.quadrature != "centres":
            out += self.entropy_weight * self.node_weights * direction[0] / flow[0]
        else:
            out += to_nodes(self.entropy_weight * mean_change / mean)
        out[-1] += self.terminal_weight / self.spacing[0] * direction[0][-1] / flow[0][-1]
        return [out, *(to_faces(p, axis) for axis, p in enumerate(momentum, 1))]

    def obstacle_derivative(self, direction):
        return self.spacing[0] * (self.node_weights * direction[0]).sum(axis=0)

    def metric_derivative(self, linearized):
        """In each entry of the matrix on its own, so g_xy's one free value has twice its entry."""
        mean, mean_change, velocity, change = linearized
        weighted = [mean * c + 0.5 * mean_change * v for v, c in zip(velocity, change, strict=True)]
        half = np.array([[np.einsum("t...,t...->...", v, w) for w in weighted] for v in velocity])
        return 0.5 * self.spacing[0] * (half + half.swapaxes(0, 1))

    def project(self, flow, linear=False):
        dt = self.spacing[0]
        residual = flow[0] / dt
        residual[1:] -= flow[0][:-1] / dt
        if not linear:
            residual[0] -= self.mass_factor * self.initial / dt
        for axis in self.axes:
            h = self.spacing[axis]
            residual += to_cells(flow[axis], axis, -1 / h, 1 / h)
        modes, inverse = self.spectrum
        waves = fft.dctn(residual, axes=self.axes, norm="ortho", overwrite_x=True)
        waves = np.tensordot(modes, inverse * np.tensordot(modes.T, waves, 1), 1)
        potential = fft.idctn(waves, axes=self.axes, norm="ortho", overwrite_x=True)
        density = flow[0] - potential / dt
        density[:-1] += potential[1:] / dt
        fluxes = (flow[a] + np.diff(potential, axis=a) / self.spacing[a] for a in self.axes)
        return [density, *fluxes]


def descend(game, flow, value, step, shrink, floor, kappa, tries=4):
    """One backtracking step: the new flow, its objective, the step it took, and the next step."""
    gradient = game.gradient(flow)
    for _ in range(tries):
        taken = step
        trial = game.project(combine(flow, -step, gradient))
        np.maximum(trial[0], floor, out=trial[0])
        move = combine(trial, -1.0, flow)
        trial_value = game.objective(trial)
        model = game.dot(gradient, move) + game.dot(move, move) / (2 * step)
        if trial_value <= value + kappa * model:
            break
        step *= shrink
    return trial, trial_value, taken, step


def fista(game, iterations, step, min_step, floor, extrapolation_floor, kappa, shrink=0.8):
    density = np.ones((game.steps, *game.initial.shape))
    flow = ahead = [density, *(np.zeros_like(to_faces(density, axis)) for axis in game.axes)]
    weight = 1.0
    for _ in range(iterations):
        new, _, _, step = descend(game, ahead, game.objective(ahead), step, shrink, floor, kappa)
        step = max(step, min_step)
        previous, weight = weight, (1 + np.sqrt(1 + 4 * weight**2)) / 2
        ahead = combine(new, (previous - 1) / weight, combine(new, -1.0, flow))
        np.maximum(ahead[0], extrapolation_floor, out=ahead[0])
        flow = new
    return flow


def unroll(game, flow, observed, unknown, inner_steps, step, floor, kappa, tries=4):
    """The inner steps from `flow`: where they end, the hypergradient, and the steps taken."""
    tape = []
    value = game.objective(flow)
    for _ in range(inner_steps):
        new, value, taken, _ = descend(game, flow, value, step, 0.5, floor, kappa, tries)
        tape.append((flow, taken))
        flow = new
    adjoint = combine(flow, -1.0, observed)
    hypergradient = 0.0
    for index, (earlier, taken) in reversed(list(enumerate(tape))):
        adjoint = game.project(adjoint, linear=True)
        needed = index > 0 or unknown == "metric"
        linearized = game.velocity_change(earlier, adjoint) if needed else None
        if unknown == "obstacle":
            hypergradient -= taken * game.obstacle_derivative(adjoint)
        else:
            hypergradient -= taken * game.metric_derivative(linearized)
        if index > 0:
            adjoint = combine(adjoint, -taken, game.hessian_product(earlier, adjoint, linearized))
    return flow, hypergradient, [taken for _, taken in tape]


def agm(games, observed, unknown, xi, iterations, step, weight, inner):
    """`xi` has imfg's layout, and `inner` holds the last arguments of `unroll`."""
    flows, spacing = list(observed), games[0].spacing
    for _ in range(iterations):
        gradient = np.zeros_like(xi)
        for axis in games[0].axes if weight else ():
            gradient += weight * to_cells(np.diff(xi, axis=axis), axis, 1, -1) / spacing[axis] ** 2
        for n, game in enumerate(games):
            setattr(game, unknown, xi[0] if unknown == "obstacle" else as_matrix(xi))
            flows[n], hypergradient, _ = unroll(game, flows[n], observed[n], unknown, *inner)
            gradient += hypergradient if unknown == "obstacle" else as_entries(hypergradient)
        xi = xi - step * gradient
        xi = xi - xi.mean() if unknown == "obstacle" else clip_eigenvalues(xi, 1e-3)
    return xi


def clip_eigenvalues(metric, lowest):
    if len(metric) == 1:
        return np.maximum(metric, lowest)
    values, vectors = np.linalg.eigh(np.moveaxis(as_matrix(metric), (0, 1), (-2, -1)))
    matrix = (vectors * np.maximum(values, lowest)[..., None, :]) @ vectors.swapaxes(-1, -2)
    return np.array([matrix[..., 1, 1], matrix[..., 0, 1], matrix[..., 0, 0]])


def as_matrix(metric):
    """From imfg's entries (xx, xy, yy), to a matrix with its axes in the arrays' order."""
    if len(metric) == 1:
        return metric[None]
    xx, xy, yy = metric
    return np.array([[yy, xy], [xy, xx]])


def as_entries(derivative):
    if len(derivative) == 1:
        return derivative[0]
    return np.array([derivative[1, 1], 2 * derivative[0, 1], derivative[0, 0]])


def like(game):
    """The same game as one of imfg's."""
    metric = as_matrix(game.metric)
    is_identity = (np.moveaxis(metric, (0, 1), (-2, -1)) == np.eye(len(metric))).all()
    return Game(
        (game.grid.dt, *game.grid.spacing),
        game.grid.steps,
        game.initial,
        game.target,
        game.entropy_weight,
        game.terminal_weight,
        game.obstacle,
        None if is_identity else metric,
        game.quadrature,
        game.mass_factor,
    )
