"""The alternating gradient method, for any bilevel problem

    minimize U(eta*(xi); xi) over xi in a convex set,
    where eta*(xi) minimizes L(eta; xi) under linear equations.

With no projections it is the paper's Algorithm 1, and with them its Algorithm 2.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from imfg.grid import Array


class BilevelProblem(Protocol):
    """Keeps the lower-level iterate, which is the warm start of the next descent."""

    def descend(self, xi: Array) -> None:
        """Take the inner projected gradient steps on L( . ; xi)."""

    def hypergradient(self, xi: Array) -> Array:
        """The derivative of U in xi through those steps, with their start held fixed."""


def _unconstrained(point: Array) -> Array:
    return point


def alternating_gradient(
    problem: BilevelProblem,
    xi: Array,
    step: float,
    project: Callable[[Array], Array] = _unconstrained,
) -> Iterator[Array]:
    """Yields xi after each outer iteration, for as long as the caller asks."""
    while True:
        problem.descend(xi)
        xi = project(xi - step * problem.hypergradient(xi))
        yield xi


@dataclass
class Unrolled:
    """A bilevel problem given by its derivatives, with inner steps of a fixed length."""

    eta: Array
    inner_steps: int
    inner_step: float
    lower_gradient: Callable[[Array, Array], Array]  # (eta, xi)
    hessian_product: Callable[[Array, Array, Array], Array]  # (eta, xi, direction in eta)
    mixed_product: Callable[[Array, Array, Array], Array]  # likewise, with a result like xi
    upper_gradients: Callable[[Array, Array], tuple[Array, Array]]  # in eta and in xi
    project: Callable[[Array], Array] = _unconstrained
    _tape: list[Array] = field(default_factory=list, init=False)

    def descend(self, xi: Array) -> None:
        self._tape = []
        for _ in range(self.inner_steps):
            self._tape.append(self.eta)
            self.eta = self.project(self.eta - self.inner_step * self.lower_gradient(self.eta, xi))

    def hypergradient(self, xi: Array) -> Array:
        adjoint, total = self.upper_gradients(self.eta, xi)
        offset = self.project(np.zeros_like(adjoint))
        for eta in reversed(self._tape):
            adjoint = self.project(adjoint) - offset
            total = total - self.inner_step * self.mixed_product(eta, xi, adjoint)
            adjoint = adjoint - self.inner_step * self.hessian_product(eta, xi, adjoint)
        return total
