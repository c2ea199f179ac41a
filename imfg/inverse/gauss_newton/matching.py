"""A start for a cost of place c: one under which each cell holds the crowd that was seen in it.

With F the cost's force, Fᵀ flow is each cell's occupancy: its density, summed while the cost acts.
The occupancies match where L(observed; c) − min L(flow; c) is least, and that function of c is
convex. Its Hessian Fᵀ R F takes one solve where the likelihood's takes two, and its condition
number does not grow with the grid. It ignores the flux and the noise's law, so it is only a start.
"""

import numpy as np
from scipy import sparse

from imfg.faces import faces_of
from imfg.grid import Array
from imfg.inverse.bayes import selection
from imfg.inverse.bayes.noise import density_noise
from imfg.inverse.bayes.prior import Prior
from imfg.inverse.bayes.quadratic import EXACT_SIZE, Quadratic
from imfg.inverse.bayes.sensor import Sensor
from imfg.inverse.gauss_newton.implicit import Derivative, strictest
from imfg.inverse.gauss_newton.line_search import Estimate
from imfg.inverse.gauss_newton.linearization import games_for
from imfg.inverse.gauss_newton.subspace import Products, subspace_step
from imfg.inverse.problem import InverseProblem
from imfg.support.progress import progress
from imfg.support.threads import Map

_MOST_STEPS, _LENGTHS = 8, (1.0, 0.3)
_TOLERANCE, _ACCURACY = 0.1, 1e-3  # of the linear solves, and of the equilibria
_LEAST_FALL = 0.1  # of the density's misfit, for another step to follow
_LEAST_NOISE = 1e-3  # of the mean density
_NEAR = 1.1  # times the noise's variance
_INFLATION = 12.0  # of MacKay's weight; roughness is slow to leave in the steps that follow


def can_match(problem: InverseProblem) -> bool:
    """Whether a cost of place is sought alone, on many cells, from densities that show their noise.

    Counts of people hide theirs, since neighbouring cells share it.
    """
    first, *others = problem.unknowns
    is_wide = first.empties_cells and not others and problem.grid.is_wall.size > EXACT_SIZE
    is_counted = problem.tracks or problem.visits is not None
    return is_wide and not is_counted and bool(np.isfinite(density_noise(problem)))


def _misfit(sensor: Sensor, state: Estimate) -> float:
    errors = (sensor.read(state.predicted) - sensor.observed)[:, sensor.densities]
    return float(np.nanmean(errors**2))


def is_at_noise(sensor: Sensor, state: Estimate) -> bool:
    """Whether the densities' misfit is hardly more than the noise that they show by themselves."""
    return _misfit(sensor, state) < _NEAR * density_noise(sensor.problem) ** 2


class _Occupancy:
    """The convex function near one estimate, in the cost alone."""

    def __init__(self, sensor: Sensor, prior: Prior, state: Estimate, each: Map) -> None:
        (cost,), self._each = sensor.problem.unknowns, each
        self._centre = state.vector[part := prior.parts[cost.name]]
        self._unit = prior.scales(state.vector)[part]
        self._derivatives = list(each(lambda one: Derivative(one, [cost]), state.equilibria))
        is_seen = np.isfinite(sensor.observed)
        self._whole = self._summed(state.predicted)
        self._predicted = self._summed(is_seen * sensor.read(state.predicted))
        self._observed = np.maximum(self._summed(np.nan_to_num(sensor.observed)), 0)
        squares = sum(one.forces[0].power(2).sum(axis=0) for one in self._derivatives)
        self._growth = float(np.mean(self._unit**2 * squares)) ** 0.5  # of noise, in that sum

    def _summed(self, flows: Array) -> Array:
        forces = (one.forces[0] for one in self._derivatives)
        return self._unit * sum(
            flow[: force.shape[0]] @ force for flow, force in zip(flows, forces, strict=True)
        )

    def changes(self, step: Array, strictness: float = 1.0) -> Array:
        """Of each observation's flow."""
        row, tolerance = self._unit * step[None], _TOLERANCE * strictness
        return np.vstack(list(self._each(lambda d: d.apply(row, tolerance), self._derivatives)))

    def step(self, prior: Prior, noise: float) -> tuple[Array, Prior]:
        """Newton's step, and the prior with its weight fitted to this noise of the densities."""
        (name,), whole, deviation = prior.fields, self._whole, noise * self._growth
        # Density falls exponentially with the cost, so ratios predict a long step better.
        ratios = np.log((self._observed + deviation) / (self._predicted + deviation))
        # No cost changes how many people a room holds.
        excess, held = map(faces_of(prior.grid).room_totals, (whole * ratios, whole))
        gradient = whole * (ratios - (excess / np.where(held > 0, held, 1)).ravel())
        signs = np.random.default_rng(0).choice([-1.0, 1.0], len(whole))
        diagonal = whole * abs(signs @ self._summed(self.changes(signs))) / whole.sum()
        # Like half a chi-square: in a typical cell, the gradient's variance is the curvature.
        clarity = whole / (whole + deviation)
        scale = np.quantile(diagonal, 0.5, weights=clarity, method="inverted_cdf") / deviation**2
        hessian = sparse.diags_array(scale * diagonal, format="csr")
        local = Quadratic(self._centre, scale * gradient, hessian, is_coupled=False)
        prior = selection.calibrate(
            local, selection.provisional(local, prior, 0.1), [name], inflation=_INFLATION
        )

        def products(steps: Array) -> Products:
            rows = np.array([-scale * self._summed(self.changes(step)) for step in steps])
            return Products(steps, rows, rows)

        return subspace_step(local, products, prior, []), prior


def matched(
    problem: InverseProblem,
    sensor: Sensor,
    prior: Prior,
    state: Estimate,
    each: Map,
    label: str | None,
) -> Estimate:
    """It takes only steps that bring the densities closer to the data. Other fields stay."""
    if is_at_noise(sensor, state):
        return state
    name, before = problem.unknowns[0].name, _misfit(sensor, state)
    noise = max(density_noise(problem), _LEAST_NOISE * problem.games[0].mean_density)
    own = prior.only(name).with_field(name, is_weight_given=False)
    with progress(label, _MOST_STEPS, "density's mean square error", every=1) as report:
        for count in range(1, _MOST_STEPS + 1):
            occupancy, vector = _Occupancy(sensor, prior, state, each), state.vector.copy()
            step, own = occupancy.step(own, noise)
            vector[part := prior.parts[name]] += step
            step = prior.clip(vector) - state.vector
            changes = occupancy.changes(step[part], strictest(state.equilibria))
            del occupancy  # its memory is needed
            for length in _LENGTHS:
                vector = state.vector + length * step
                games = games_for(problem, prior, vector)
                trial = state.moved(vector, games, length * changes, _ACCURACY, each)
                if trial and _misfit(sensor, trial) < before:
                    state = trial
                    break
            report(count, after := _misfit(sensor, state))
            if after > (1 - _LEAST_FALL) * before:
                break
            before = after
    return state
