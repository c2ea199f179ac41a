"""An exact equilibrium as a function of the parameters, with its implicit derivative."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np
from scipy import sparse

from imfg.equilibrium.barrier import LAST_HEIGHT, damped
from imfg.equilibrium.newton import Iterate, Newton, starting
from imfg.errors import SolverError
from imfg.grid import NODE, Array
from imfg.linalg.hessian_solver import hessian_solver
from imfg.model.game import Game
from imfg.model.parameter import Parameter
from imfg.model.value_function import start_value
from imfg.stencils import Matrix

EXACT = 1e-10  # a tolerance at which an iterative solve is as good as a factor


@dataclass(frozen=True)
class Equilibrium:
    newton: Newton
    point: Iterate

    @classmethod
    def of(
        cls, game: Game, accuracy: float, linear_solver: str = "auto", threads: int = 1
    ) -> "Equilibrium":
        newton, point = starting(game, linear_solver, threads)
        return cls(newton, newton.refine(point, accuracy, 150))

    @classmethod
    def near(cls, game: Game, flow: Array | None, accuracy: float) -> "Equilibrium":
        """From a flow that may be close to it. If that proves too far, from the usual start."""
        game = game.inhabited
        if flow is not None and game.is_admissible(flow):
            newton = Newton(game, hessian_solver("auto", game.continuity.cell_basis))
            with suppress(SolverError), np.errstate(all="ignore"):
                return cls(newton, newton.refine(newton.begin(flow, LAST_HEIGHT), accuracy, 25))
        return cls.of(game, accuracy)

    def moved(self, game: Game, change: Array, accuracy: float) -> "Equilibrium":
        """Of a nearby game, from the flow's change to first order."""
        if fault := game.fault:
            raise SolverError(fault)
        game, old, change = game.inhabited, self.point, change[: len(self.point.flow)]
        grid, newton = game.grid, Newton(game, self.newton.solver)
        steps = self.newton.dual_steps(self.newton.game.state(old.flow, old.duals), change)
        flow = old.flow + change
        before, after = grid.split(old.flow)[0], grid.split(flow)[0]
        if game.must_be_positive[NODE].all():
            after[...] = damped(before, after - before)
        if not game.is_admissible(flow):
            flow = old.flow
        is_far = np.any(after < 0.5 * before)
        point = newton.begin(flow, LAST_HEIGHT if is_far else old.barrier_height)
        point = replace(point, duals={name: old.duals[name] + steps[name] for name in steps})
        if old.barrier_height > 0:
            point = replace(point, barrier_multiplier=old.barrier_multiplier)
        with suppress(SolverError):
            return Equilibrium(newton, newton.refine(point, accuracy, 25))
        # Nearly empty cells can be so far off that the usual start is the nearer one.
        newton = Newton(game, self.newton.solver)
        return Equilibrium(newton, newton.refine(newton.begin(), accuracy, 60))

    def prediction(self, has_value: bool) -> Array:
        """Return the initial density, the flow, and then φ at the start if it is asked for."""
        value = np.nan_to_num(self.newton.value_function(self.point)[0]) if has_value else []
        return np.concatenate([self.newton.game.initial, self.point.flow, value], axis=None)


def strictest(equilibria: Sequence[Equilibrium]) -> float:
    """The factor on a solve's tolerance that the emptiest of them needs."""
    return min(one.newton.strictness(one.point) for one in equilibria)


class Derivative:
    """J = C − R (F + H C): of the equilibrium's flow, in the parameters' flattened values.

    F is their force, C the flow that they carry, H the Hessian, and R the response to a force (see
    `NewtonSystem.respond`). φ at the start is a sum Λ ∇L, so with `has_value` the rows Λ (F + H J)
    follow. It is valid until the equilibrium's solver is used again.
    """

    def __init__(
        self, equilibrium: Equilibrium, parameters: Sequence[Parameter], has_value: bool = False
    ) -> None:
        game, point = equilibrium.newton.game, equilibrium.point
        self._system, state = equilibrium.newton.linearize(point), game.state(point.flow)
        self.forces = [parameter.force(game, state) for parameter in parameters]
        self._carried = [parameter.carried(game) for parameter in parameters]
        self._ends = np.cumsum([force.shape[1] for force in self.forces])[:-1]
        self._cells = game.grid.is_wall.size
        self._mass_factor = game.mass_factor
        self._value = start_value(game.grid) if has_value else None

    @property
    def of_initial(self) -> Matrix:
        """This is the initial density's derivative. What is added to it is carried on in time."""
        blocks = [
            sparse.csr_array(
                (self._cells, force.shape[1]) if carried is None else carried[: self._cells]
            )
            for force, carried in zip(self.forces, self._carried, strict=True)
        ]
        return sparse.hstack(blocks, "csr") / self._mass_factor

    def _products(self, directions: Array) -> Array:
        products = np.zeros_like(directions)
        for row in np.flatnonzero(directions.any(axis=1)):
            products[row] = self._system.product(directions[row].copy())
        return products

    def response(self, forces: Array, tolerance: float = EXACT) -> Array:
        """−R times each row: the flow's change when that is added to the objective's gradient."""
        changes = -self._system.respond(forces, tolerance)
        if self._value is None:
            return changes
        return np.hstack([changes, (forces + self._products(changes)) @ self._value.T])

    def apply(self, changes: Array, tolerance: float = EXACT) -> Array:
        """J times each row."""
        parts = np.split(changes.T, self._ends)
        forces = reduce(np.add, (f @ part for f, part in zip(self.forces, parts, strict=True))).T
        carried = [c @ part for c, part in zip(self._carried, parts, strict=True) if c is not None]
        if not carried:
            return self.response(forces, tolerance)
        flows = reduce(np.add, carried).T
        changes = self.response(forces + self._products(flows), tolerance)
        changes[:, : flows.shape[1]] += flows
        return changes

    def transpose(self, cotangents: Array, tolerance: float = EXACT) -> Array:
        """Jᵀ times each row."""
        of_flow, of_value = np.split(cotangents, [self.forces[0].shape[0]], axis=1)
        if self._value is None:
            of_force = -self._system.respond(of_flow, tolerance)
        else:
            direct = of_value @ self._value
            of_force = direct - self._system.respond(of_flow + self._products(direct), tolerance)
        if any(matrix is not None for matrix in self._carried):
            of_flow = of_flow + self._products(of_force)
        gradients = [
            (force.T @ of_force.T).T + (0 if carried is None else of_flow @ carried)
            for force, carried in zip(self.forces, self._carried, strict=True)
        ]
        return np.hstack(gradients)
