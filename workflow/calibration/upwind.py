"""This solver of the 1D game shares no code and no scheme with imfg.

It uses implicit upwind differences, which are of first order in space and time. With p = ∂φ/∂x on
the faces, and p⁺ and p⁻ its positive and negative parts, step n solves

    (φⁿ − φⁿ⁺¹) / dt − ν Δφⁿ + (p⁺ on the left face)² / 2 + (p⁻ on the right face)² / 2
        = b + γ_I log ρⁿ⁺¹
    (ρⁿ⁺¹ − ρⁿ) / dt + div m = 0, where m = −p⁺ ρ_right − p⁻ ρ_left − ν ∂ρ/∂x, with ρ = ρⁿ⁺¹

and φ ends at γ_T log(ρ / μ1). Newton's method solves all steps at once, for φ and log ρ.
"""

import numpy as np
import xarray as xr
from scipy import sparse
from scipy.sparse.linalg import spsolve

from imfg.grid import Array

_TOLERANCE = 1e-9  # on the residual's root mean square, which is far below the scheme's error
_MOST_STEPS = 100
_SHORTEST_STEP = 2.0**-12


class _Equations:
    """The state is φ at each step's earlier node, and then log ρ at its later node."""

    def __init__(self, game: xr.Dataset) -> None:
        steps = game.sizes["t"]
        cells = game.sizes["x"]
        dt = float(game["t"][1] - game["t"][0])
        dx = float(game["x"][1] - game["x"][0])
        self.diffusion = game.attrs.get("diffusion", 0.0)
        each_step = sparse.eye_array(steps)
        self.left = sparse.kron(each_step, sparse.eye_array(cells - 1, cells), "csr")
        self.right = sparse.kron(each_step, sparse.eye_array(cells - 1, cells, k=1), "csr")
        self.gradient = (self.right - self.left) / dx
        in_time = (each_step - sparse.eye_array(steps, k=1)) / dt
        self.backward = sparse.kron(in_time, sparse.eye_array(cells), "csr")
        self.heat = self.backward + self.diffusion * self.gradient.T @ self.gradient

        ending = game.attrs["terminal_weight"] / dt
        weights = np.full((steps, cells), game.attrs["entropy_weight"])
        weights[-1] += ending
        costs = np.tile(game["obstacle"].values, (steps, 1))
        costs[-1] -= ending * np.log(game["target_density"].values)
        arrivals = np.zeros((steps, cells))
        arrivals[0] = game["initial_density"].values / dt
        self.weights = weights.ravel()
        self.costs = costs.ravel()
        self.arrivals = arrivals.ravel()

    def transport(self, value: Array) -> sparse.csr_array:
        """This matrix takes the density to minus the flux that people choose."""
        slope = self.gradient @ value
        leftwards = sparse.diags_array(np.maximum(slope, 0)) @ self.right
        rightwards = sparse.diags_array(np.minimum(slope, 0)) @ self.left
        return leftwards + rightwards

    def flux(self, value: Array, density: Array) -> Array:
        return -(self.transport(value) + self.diffusion * self.gradient) @ density

    def residual(self, state: Array) -> Array:
        value, log_density = np.split(state, 2)
        density = np.exp(log_density)
        transport = self.transport(value)
        hamiltonian = transport.T @ (self.gradient @ value) / 2
        optimality = self.heat @ value + hamiltonian - self.costs - self.weights * log_density
        continuity = self.heat.T @ density + self.gradient.T @ (transport @ density) - self.arrivals
        return np.concatenate([optimality, continuity])

    def jacobian(self, state: Array) -> sparse.csc_array:
        value, log_density = np.split(state, 2)
        density = np.exp(log_density)
        advection = self.heat + self.transport(value).T @ self.gradient
        upwind = np.where(self.gradient @ value > 0, self.right @ density, self.left @ density)
        mobility = self.gradient.T @ sparse.diags_array(upwind) @ self.gradient
        blocks = [
            [advection, sparse.diags_array(-self.weights)],
            [mobility, advection.T @ sparse.diags_array(density)],
        ]
        return sparse.block_array(blocks, format="csc")


def _root(equations: _Equations, state: Array) -> Array:
    for _ in range(_MOST_STEPS):
        residual = equations.residual(state)
        size = np.linalg.norm(residual)
        if size < _TOLERANCE * np.sqrt(state.size):
            return state
        step = spsolve(equations.jacobian(state), -residual)
        length = 1.0
        while length > _SHORTEST_STEP:
            if np.linalg.norm(equations.residual(state + length * step)) < size:
                break
            length /= 2
        state = state + length * step
    raise RuntimeError("the upwind scheme did not converge")


def upwind_crowd(game: xr.Dataset) -> xr.Dataset:
    """The game gains its density and flux. It has one crowd, an obstacle and a target."""
    steps = game.sizes["t"]
    equations = _Equations(game)
    at_rest = np.tile(np.log(game["initial_density"].values), steps)
    state = _root(equations, np.concatenate([np.zeros_like(at_rest), at_rest]))
    value, log_density = np.split(state, 2)
    density = np.exp(log_density)
    return game.assign(
        density=(("t", "x"), density.reshape(steps, -1)),
        flux_x=(("t_mid", "x_face"), equations.flux(value, density).reshape(steps, -1)),
    )
