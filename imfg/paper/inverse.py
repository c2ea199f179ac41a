"""Section 3.2: the inverse problems (23) and (25) seek the obstacle b or the metric g.

Both minimize the misfit of all observed flows, plus a regularizer, over a convex set Ξ. The unknown
ξ has the shape (entry, *cells).
"""

import numpy as np

from imfg.paper.grid import Array, Grid, along


def misfit(grid: Grid, flow: Array, observed: Array) -> float:
    """Equation (20) is D(ρ, ρ̃) + D(m, m̃) = |η − η̃|² / 2. Its gradient is η − η̃."""
    error = flow - observed
    return 0.5 * grid.inner(error, error)


def smoothness(grid: Grid, xi: Array) -> tuple[float, Array]:
    """The regularizer of (25) is a weight times R(ξ) = ∫ |∇ξ|² / 2. This gives R and ∇R = −Δξ.

    The sum that Section 6.2 prints for R lacks the factor 1 / Δx² of this integral.
    """
    penalty = 0.0
    gradient = np.zeros_like(xi)
    for axis in grid.space_axes:
        h = grid.spacing[axis]
        slope_per_length = np.diff(xi, axis=axis) / h**2
        penalty += 0.5 * grid.cell_area * h**2 * float(np.vdot(slope_per_length, slope_per_length))
        gradient[along(axis, slice(-1))] -= slope_per_length
        gradient[along(axis, slice(1, None))] += slope_per_length
    return penalty, gradient


def zero_mean(obstacle: Array) -> Array:
    """This projects onto the set (24). By Theorem 3.9, the data cannot show the constant."""
    return obstacle - obstacle.mean()


def eigenvalues(metric: Array) -> tuple[Array, Array]:
    """Each cell's metric has a smaller and a larger eigenvalue, which are the same in 1D."""
    if len(metric) == 1:
        return metric[0], metric[0]
    xx, xy, yy = metric
    mean = (xx + yy) / 2
    radius = np.sqrt(((xx - yy) / 2) ** 2 + xy**2)
    return mean - radius, mean + radius


def clip_eigenvalues(metric: Array, lower: float | None, upper: float | None = None) -> Array:
    """This projects onto the set (26) as Section 4.2 does: Q Λ Qᵀ becomes Q max(Λ, ε) Qᵀ.

    Here ε is `lower`. A 2 × 2 matrix keeps its eigenvectors if it is scaled, or a multiple of the
    identity is added. The first sets the gap between its eigenvalues, and the second their sum.
    """
    if len(metric) == 1:
        return np.clip(metric, lower, upper)
    small, large = eigenvalues(metric)
    new_small, new_large = np.clip([small, large], lower, upper)
    gap = large - small
    clipped = metric * np.divide(new_large - new_small, gap, out=np.ones_like(gap), where=gap > 0)
    xx, _, yy = clipped
    clipped[[0, 2]] += (new_small + new_large - xx - yy) / 2
    return clipped
