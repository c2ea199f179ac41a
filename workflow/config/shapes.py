"""Named truths and densities. A config picks one by `shape` and gives its other arguments.

Each takes the cell centres, [x] or [x, y], and returns its values there. The numbers inside a
shape are those of the paper's experiments, but for `pillars`, which is our own.
"""

from collections.abc import Callable, Sequence

import numpy as np

from imfg.grid import Array

Mesh = Sequence[Array]


def gaussian(
    mesh: Mesh, width: list[float], centre: list[float] | None = None, height: float = 1.0
) -> Array:
    """Returns `height` times the normal density."""
    factors = [
        np.exp(-0.5 * ((axis - middle) / sigma) ** 2) / (sigma * np.sqrt(2 * np.pi))
        for axis, middle, sigma in zip(mesh, centre or [0.0] * len(mesh), width, strict=True)
    ]
    return height * np.prod(factors, axis=0)


def bump(mesh: Mesh, centre: list[float]) -> Array:
    offsets = [axis - middle for axis, middle in zip(mesh, centre, strict=True)]
    return 10 * np.exp(-100 * np.sum(np.square(offsets), axis=0))


def evenly_spread(mesh: Mesh) -> Array:
    """As a target, it is scaled to the initial density's mass."""
    return np.ones_like(mesh[0])


def cosine(mesh: Mesh, mean: float, amplitude: float, periods: float) -> Array:
    return mean + amplitude * np.cos(2 * np.pi * periods * mesh[0])


def polynomial(mesh: Mesh, coefficients: list[float]) -> Array:
    """The coefficients are those of x, from the constant term up."""
    return np.asarray(np.polyval(coefficients[::-1], mesh[0]))


def damped_wave(mesh: Mesh, mean: float, periods: float) -> Array:
    return mean + np.exp(-mesh[0] - 0.5) * np.sin(2 * np.pi * periods * mesh[0])


def two_bars(mesh: Mesh, height: float) -> Array:
    x, y = mesh
    return np.where((x * y < 0) & (abs(y) > 0.05) & (abs(y) < 0.1), height, 0.0)


def clover(mesh: Mesh, height: float) -> Array:
    x, y = mesh
    leaves = [(abs(a) - 0.19) ** 2 + (1.5 * b) ** 2 < 0.02 for a, b in ((x, y), (y, x))]
    return np.where(leaves[0] | leaves[1] | (x**2 + y**2 < 0.005), height, 0.0)


def segmented_ring(mesh: Mesh, height: float) -> Array:
    x, y = mesh
    radius = np.hypot(x, y)
    in_gap = (abs(x) < 0.02) | (abs(y) < 0.02)
    return np.where((radius > 0.15) & (radius < 0.25) & ~in_gap, height, 0.0)


def pillars(mesh: Mesh, height: float) -> Array:
    """There are three discs, or in 1D their shadows."""
    centres = ((-0.1, 0.12), (0.02, -0.12), (0.22, 0.05))
    offsets = np.array([[axis - c for axis, c in zip(mesh, at, strict=False)] for at in centres])
    return np.where(np.linalg.norm(offsets, axis=1).min(axis=0) < 0.08, height, 0.0)


def sheared(mesh: Mesh) -> Array:
    """Returns the entries xx, xy and yy of the paper's 2D metric."""
    x, y = mesh
    return np.add.outer([4.0, 2.0, 1.0], 0.75 + 0.5 * np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y))


SHAPES: dict[str, Callable[..., Array]] = {
    shape.__name__: shape
    for shape in (
        gaussian,
        bump,
        evenly_spread,
        cosine,
        polynomial,
        damped_wave,
        two_bars,
        clover,
        segmented_ring,
        pillars,
        sheared,
    )
}
