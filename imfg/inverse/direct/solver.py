"""Inversion by linear least squares on the optimality conditions, with no forward solve."""

import math
from dataclasses import replace

import numpy as np

from imfg.errors import InputError
from imfg.grid import Array, Mask
from imfg.inverse.direct.conditions import trial_flows
from imfg.inverse.direct.equations import Equations, in_best_quadrature
from imfg.inverse.posterior.columns import ESTIMATED, GRID, Columns
from imfg.inverse.posterior.conclusion import conclusion, peak_densities
from imfg.inverse.posterior.curvature import Curvature
from imfg.inverse.posterior.inference import infer
from imfg.inverse.posterior.normal_law import LinearModel, Posterior
from imfg.inverse.posterior.rivals import rival_forces, rival_names
from imfg.inverse.prior.fields import Fields, sought_fields
from imfg.inverse.problem import InverseProblem, Run
from imfg.model.unknowns import installed
from imfg.stencils import Matrix
from imfg.support.limits import check_memory, choice_bytes
from imfg.support.progress import stages
from imfg.support.settings import Settings
from imfg.support.solution import Recovery, Status, Verdict

_ROUNDING = 1e-6  # of the equations' terms; a Hessian of more exact data would drown the prior
_HOPELESS = 0.7  # if more of the equations is left than this, half their square is
_DENSE_BYTES = 80  # for each value of a table and of a flow
_THINNER = (1e-300, 1e-6, 1e-4)  # shares of the mean density, down to which exact data may be exact
_INSTRUMENT_ROUNDS = 4


class _Integrated(LinearModel):
    """The equations, integrated in time, with their residual made orthogonal to the instruments."""

    def __init__(
        self, equations: Equations, fields: Fields, instruments: Matrix, centre: Array
    ) -> None:
        grid = equations.problem.grid
        residual = equations.integration.of_rows(equations.residual(centre))
        self.fields = fields
        self.centre = centre
        self.count = int(equations.is_used.sum())
        least = _ROUNDING * equations.size
        self.scale = math.sqrt(self.count) / math.hypot(np.linalg.norm(residual), least)
        self._instruments = self.scale * instruments
        self.residual = self.scale * residual
        self.gradient = self.residual @ self._instruments
        self.curvature = Curvature(
            (self._instruments.T @ self._instruments).tocsr(), fields.layout(True)
        )
        self.rounding = (self.scale * least) ** 2
        self.expected = (self.count - self.rounding) / equations.sharing
        self.unit = self.scale**2 / grid.cell_volume

    def changes(self, steps: Array) -> Array:
        return steps @ self._instruments.T

    def pulled_back(self, rows: Array) -> Array:
        return rows @ self._instruments


def _require_linear_equations(problem: InverseProblem) -> None:
    for unknown in problem.unknowns:
        if not unknown.is_linear:
            raise InputError(f"unknown: direct cannot seek the {unknown.name}; use gauss-newton")
        if not unknown.is_local:
            entries = unknown.neutral(problem.grid).size * np.size(problem.observed)
            check_memory(
                _DENSE_BYTES * entries, f"direct for the {unknown.name}", "use gauss-newton"
            )
    if problem.times is not None:
        raise InputError("t: direct needs data at each of the game's steps; use gauss-newton")


def _with_thin_places(equations: Equations, settings: Settings) -> Equations:
    """Return the equations of an exact equilibrium, down to the thinnest density that is exact."""
    problem = equations.problem
    if np.nanmin(problem.densities) < settings["empty"] * np.nanmean(problem.densities):
        for share in _THINNER:
            if (thinner := Equations.of(problem, settings, share)).is_exact:
                return thinner
    return equations


def _posterior(equations: Equations, settings: Settings) -> Posterior:
    """Noisy data in the matrix would bias the field towards zero, which instruments prevent."""
    problem = equations.problem
    fields = Fields(problem.grid, sought_fields(problem, settings))
    entries = len(fields.start) // math.prod(problem.grid.cells)
    check_memory(
        choice_bytes(problem.grid.cells, entries, settings), "the prior", "use fewer cells"
    )
    instruments = equations.integration.of_matrix(
        equations.matrix if equations.is_exact else equations.instruments()
    )
    posterior = infer(
        _Integrated(equations, fields, instruments, fields.clip(equations.solution)), None
    )
    for _ in range(0 if equations.is_exact else _INSTRUMENT_ROUNDS):
        posterior = infer(_Integrated(equations, fields, instruments, posterior.mean), posterior)
    return posterior


def _columns(equations: Equations, model: _Integrated, vector: Array) -> dict[str, Array]:
    """Return the residual's change under each rival's parameters, and under the grid's errors."""
    problem = equations.problem
    values = {field.name: model.fields.value(field.name, vector) for field in model.fields}
    crowds = []
    for game, flow in zip(problem.games, problem.observed, strict=True):
        raised = flow.copy()
        density = problem.grid.split(raised)[0]
        np.maximum(density, equations.least_share * np.nanmean(density), out=density)
        crowds.append(
            (replace(installed(game, values), entropy_weight=equations.entropy_weight), raised)
        )
    basis = trial_flows(problem.games[0]).T
    changes = {GRID: equations.grid_errors(vector)}
    if "entropy_weight" in problem.assumed:
        changes[ESTIMATED] = equations.entropy[None]
    for name in () if equations.is_exact else rival_names(problem):
        changes[name] = np.hstack(
            [np.nan_to_num(rival_forces(name, problem, *crowd) @ basis) for crowd in crowds]
        )
    return {
        name: equations.integration.of_rows(changes.pop(name), model.scale)
        for name in list(changes)
    }


def _raised_to_bound(vector: Array, part: slice, bound: Array, is_empty: Mask) -> Array:
    """The equations of empty cells, with their density raised, give a lower bound."""
    raised = vector.copy()
    level = np.median((vector - bound)[part][~is_empty.ravel()])
    raised[part] = np.where(is_empty.ravel(), np.maximum(vector, bound + level)[part], vector[part])
    return raised


def solve(problem: InverseProblem, settings: Settings, run: Run) -> Recovery:
    _require_linear_equations(problem)
    return solved(problem, in_best_quadrature(problem, settings), settings, run)


def solved(given: InverseProblem, equations: Equations, settings: Settings, run: Run) -> Recovery:
    """Return the result from the equations of a given problem."""
    begin = stages(run.label, 3)
    begin("least squares")
    if equations.is_exact:
        equations = _with_thin_places(equations, settings)
    problem = equations.problem
    begin("prior")
    posterior = _posterior(equations, settings)
    assert isinstance(posterior.model, _Integrated)
    vector = posterior.model.fields.clip(posterior.mean)
    unexplained = equations.unexplained(vector)
    misfit = problem.grid.cell_volume * np.sum(equations.residual(vector) ** 2) / 2

    begin("uncertainty and verdict")
    # A wrong game leaves a pattern that passes for shared noise, and must not hide behind it.
    sharpened = replace(posterior, clarity=posterior.clarity * equations.sharing)
    if problem.is_conserved:
        faint = {
            n: b._replace(weight=b.penalty.least_weight or b.weight)
            for n, b in posterior.beliefs.items()
        }
        sharpened = replace(sharpened, beliefs=faint, mean=equations.solution)
    columns = Columns.of(sharpened, _columns(equations, posterior.model, sharpened.mean))
    peaks = peak_densities(problem, problem.observed)
    is_empty = {
        name: (peak < equations.least_share) | (problem.visits == 0) for name, peak in peaks.items()
    }
    for unknown in problem.unknowns:
        if unknown.empties_cells and (is_empty[unknown.name] & ~problem.grid.is_wall).any():
            bound = Equations.of(problem, settings, equations.least_share, with_empty=True).solution
            vector = _raised_to_bound(
                vector, equations.fields.parts[unknown.name], bound, is_empty[unknown.name]
            )
    objection = None
    if unexplained > _HOPELESS:
        objection = (
            f"{unexplained:.0%} of the optimality conditions is left unexplained. Most likely the "
            "data are too noisy for the method direct, or follow another model; try gauss-newton"
        )
    found = conclusion(problem, settings, posterior, vector, columns, is_empty, objection)
    found.details["unexplained"] = unexplained
    if given.is_quadrature_open:
        found.details["quadrature"] = problem.games[0].quadrature
    if "entropy_weight" in problem.assumed:
        found.details["entropy_weight"] = equations.entropy_weight
    is_unmet = found.details["verdict"] == Verdict.DOES_NOT_FIT
    status = Status.EQUATIONS_UNMET if is_unmet else Status.CONVERGED
    return replace(found, status=status, history={"misfit": np.array([misfit])})
