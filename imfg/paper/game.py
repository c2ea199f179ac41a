"""Section 3.2: the discrete game minimizes the objective (21). Its derivatives are here too.

Bars are values at the centres: ρ̄ = I_t(ρ; μ0) and m̄ = (I_y m_y, I_x m_x). The velocity is
v = m̄ / ρ̄. Every derivative is taken in the grid's inner product, so its size does not depend on
the number of cells.
"""

from dataclasses import dataclass

import numpy as np

from imfg.paper.grid import TIME, Array, Grid


@dataclass(frozen=True, eq=False)
class Game:
    grid: Grid
    initial: Array  # μ0, on the cells
    target: Array  # μ1
    entropy_weight: float  # γ_I
    terminal_weight: float  # γ_T
    obstacle: Array  # b, as (1, *cells)
    metric: Array  # g, as (entry, *cells): one entry in 1D, and g_xx, g_xy and g_yy in 2D

    # The defaults give (21) and (22) as printed. The published runs have True, 0 and, in 2D,
    # n_x / n_t.
    is_entropy_on_nodes: bool = False  # whether it is charged on ρ, in place of ρ̄
    last_weight: float = 1.0  # of the obstacle and the entropy at the last time
    mass_factor: float = 1.0  # the continuity equation starts from this times μ0

    def objective(self, flow: Array) -> float:
        """Equation (21) is the cost of a flow:

        L = Δx Δy Δt Σ (m̄ᵀ g m̄ / 2ρ̄ + γ_I ρ̄ log ρ̄ + b ρ) + γ_T Δx Δy Σ ρ(T) log(ρ(T) / μ1).
        """
        density = self.grid.density(flow)
        mean, velocity = self.mean_and_velocity(flow)
        crowd = density if self.is_entropy_on_nodes else mean
        kinetic = 0.5 * np.vdot(mean, dot(velocity, self.metric_times(velocity)))
        entropy = self.entropy_weight * np.vdot(self._time_weights * crowd, np.log(crowd))
        obstacle = np.vdot((self._time_weights * density).sum(axis=TIME), self.obstacle)
        terminal = self.terminal_weight * np.vdot(density[-1], np.log(density[-1] / self.target))
        running = kinetic + entropy + obstacle
        return float(self.grid.cell_volume * running + self.grid.cell_area * terminal)

    def gradient(self, flow: Array) -> Array:
        """∇_η L is K_ρ and K_m of (28), without their terms in the multiplier φ:

        in ρ:  I_t*(−vᵀ g v / 2 + γ_I (log ρ̄ + 1)) + b,  and at T also γ_T (log(ρ / μ1) + 1) / Δt
        in m:  I*(g v)
        """
        density = self.grid.density(flow)
        mean, velocity = self.mean_and_velocity(flow)
        momentum = self.metric_times(velocity)
        in_mean = -0.5 * dot(velocity, momentum)
        in_density = self._time_weights * self.obstacle
        if self.is_entropy_on_nodes:
            in_density += self.entropy_weight * self._time_weights * (np.log(density) + 1)
        else:
            in_mean += self.entropy_weight * self._time_weights * (np.log(mean) + 1)
        ratio = density[-1] / self.target
        in_density[-1] += self.terminal_weight / self.grid.dt * (np.log(ratio) + 1)
        return self._from_centres(in_density, in_mean, momentum)

    def hessian_product(self, flow: Array, direction: Array) -> Array:
        """∇_ηη L a, for (47), is the gradient's change along a = (δρ, δm).

        The velocity changes by δv = (δm̄ − v δρ̄) / ρ̄, which gives

        in ρ:  I_t*(−vᵀ g δv + γ_I δρ̄ / ρ̄),  and at T also γ_T δρ / (ρ Δt)
        in m:  I*(g δv)
        """
        relative_change = self.grid.density(direction) / self.grid.density(flow)
        mean, velocity = self.mean_and_velocity(flow)
        mean_change, flux_change = self.at_centres(direction, initial=0.0)
        momentum_change = self.metric_times((flux_change - velocity * mean_change) / mean)
        in_mean = -dot(velocity, momentum_change)
        if self.is_entropy_on_nodes:
            in_density = self.entropy_weight * self._time_weights * relative_change
        else:
            in_density = np.zeros_like(mean)
            in_mean += self.entropy_weight * self._time_weights * mean_change / mean
        in_density[-1] += self.terminal_weight / self.grid.dt * relative_change[-1]
        return self._from_centres(in_density, in_mean, momentum_change)

    def mixed_product(self, unknown: str, flow: Array, direction: Array) -> Array:
        """∇_ξη L a, for (48), is the derivative of ⟨∇_η L, a⟩ in the obstacle or the metric.

        In b it is Δt Σ_t δρ. In g it is that of Δt Σ_t vᵀ g w, with w = δm̄ − v δρ̄ / 2. The one
        entry g_xy fills both of its places in the matrix.
        """
        if unknown == "obstacle":
            by_time = [self._time_weights * self.grid.density(direction)]
        else:
            _, v = self.mean_and_velocity(flow)
            mean_change, flux_change = self.at_centres(direction, initial=0.0)
            w = flux_change - 0.5 * mean_change * v
            if len(v) == 1:
                by_time = [v[0] * w[0]]
            else:
                v_y, v_x = v
                w_y, w_x = w
                by_time = [v_x * w_x, v_x * w_y + v_y * w_x, v_y * w_y]
        return self.grid.dt * np.array([entry.sum(axis=TIME) for entry in by_time])

    def at_centres(self, flow: Array, initial: Array | float) -> tuple[Array, Array]:
        """This gives ρ̄, and m̄ with its components along the first axis."""
        parts = self.grid.split(flow)
        fluxes = [self.grid.interpolate(parts[axis], axis) for axis in self.grid.space_axes]
        return self.grid.interpolate(parts[TIME], TIME, initial), np.array(fluxes)

    def mean_and_velocity(self, flow: Array) -> tuple[Array, Array]:
        mean, flux = self.at_centres(flow, self.initial)
        return mean, flux / mean

    def metric_times(self, vector: Array) -> Array:
        """The product g v has its components in the arrays' order, like v."""
        if len(vector) == 1:
            return self.metric * vector
        g_xx, g_xy, g_yy = self.metric
        v_y, v_x = vector
        return np.array([g_xy * v_x + g_yy * v_y, g_xx * v_x + g_xy * v_y])

    @property
    def _time_weights(self) -> Array:
        weights = np.ones(self.grid.shape[TIME])
        weights[-1] = self.last_weight
        return np.expand_dims(weights, tuple(self.grid.space_axes))

    def _from_centres(self, in_density: Array, in_mean: Array, in_flux: Array) -> Array:
        """The chain rule turns derivatives in ρ, ρ̄ and m̄ into one in η."""
        parts = [in_density + self.grid.interpolate_adjoint(in_mean, TIME)]
        for axis, component in zip(self.grid.space_axes, in_flux, strict=True):
            parts.append(self.grid.interpolate_adjoint(component, axis))
        return self.grid.join(parts)


def dot(a: Array, b: Array) -> Array:
    """The product aᵀ b of two vector fields is taken at every centre."""
    return np.einsum("i...,i...->...", a, b)
