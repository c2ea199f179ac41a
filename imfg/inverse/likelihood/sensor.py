"""How data are read off a prediction.

One observation's prediction is its initial density, its flow, and φ at the start if that is
observed. A channel reads one kind of datum off all observations' predictions, laid end to end.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from imfg.grid import Array, Mask
from imfg.inverse.problem import PILE, InverseProblem
from imfg.resampling import interpolation
from imfg.stencils import Matrix, stencil

_THIN = 0.05  # of the mean density; below it, a measured velocity counts as a flux


@dataclass(frozen=True, eq=False)
class Channel:
    """The readings are N p, or G (N p / (D p + floor)) if they are velocities."""

    name: str
    observed: Array  # (observation, t, *cells or faces), with NaN where nothing was seen
    numerator: Matrix  # N
    density: Matrix | None = None  # D, which gives the density where the readings are taken
    mixer: Matrix | None = None  # G
    floor: float = 0.0
    exposure: Array | None = None  # if points were counted: how many a density of 1 puts in a cell
    people: Array | None = None  # if a reading is a mean over people: over how many

    def _quotient(self, prediction: Array) -> tuple[Array, Array]:
        assert self.density is not None
        carrying = np.maximum(self.density @ prediction, 0) + self.floor
        return self.numerator @ prediction / carrying, carrying

    def read(self, prediction: Array) -> Array:
        if self.mixer is None:
            return self.numerator @ prediction
        return self.mixer @ self._quotient(prediction)[0]

    def jacobian(self, prediction: Array) -> Matrix:
        """Return the derivative of `read`. That of a velocity is δv = (δm − v δρ) / ρ."""
        if self.mixer is None:
            return self.numerator
        velocity, carrying = self._quotient(prediction)
        change = self.numerator - sparse.diags_array(velocity) @ self.density
        return self.mixer @ sparse.diags_array(1 / carrying) @ change

    @cached_property
    def is_seen(self) -> Mask:
        return np.isfinite(self.observed)

    @cached_property
    def clipping(self) -> Array:
        """−1 where the values pile up at their lowest, 1 where at their highest, and else 0."""
        marks = np.zeros(self.observed.shape)
        for sign, extreme in ((-1, np.nanmin(self.observed)), (1, np.nanmax(self.observed))):
            marks[self.observed == extreme] += sign * (np.sum(self.observed == extreme) >= PILE)
        # Where all values are extremes, as in a picture of ones and zeros, they are the signal.
        return marks * (np.sum(self.is_seen & (marks == 0)) >= PILE)

    def clear_of_clipping(self, errors: Array) -> Mask:
        """Return the readings so far from a bound that their noise is seen whole, if most are."""
        is_exact = (self.is_seen & (self.clipping == 0)).ravel()
        readings = self.observed.ravel() + errors
        is_clear = is_exact.copy()
        for sign in np.unique(self.clipping[self.clipping != 0]):
            bound = self.observed[self.clipping == sign][0]
            is_clear &= sign * (bound - readings) > 2 * np.sqrt(np.mean(errors[is_exact] ** 2))
        return is_clear if is_clear.sum() > is_exact.sum() / 10 else is_exact


def prediction_size(problem: InverseProblem) -> int:
    cells = problem.grid.is_wall.size
    return cells + len(problem.grid.is_closed) + cells * (problem.initial_values is not None)


def for_all(problem: InverseProblem, matrix: Matrix, first: int = 0) -> Matrix:
    """Return the matrix for all observations, given one's from the column `first` on."""
    matrix = sparse.csr_array(matrix)
    shape = matrix.shape[0], prediction_size(problem)
    placed = sparse.csr_array((matrix.data, matrix.indices + first, matrix.indptr), shape)
    return sparse.block_diag([placed] * len(problem.games), "csr")


def _in_time(known: Array, times: Array) -> Array:
    """Return the weights of linear interpolation, which give a time on a node to it alone."""
    weights = interpolation([known], times[:, None]).toarray()
    return np.where(abs(weights) > 1e-9, weights, 0)


def _at_each_place(in_time: Array, in_space: Matrix) -> Matrix:
    return sparse.kron(sparse.csr_array(in_time), in_space, "csr")


def _density_at(problem: InverseProblem, times: Array) -> Array:
    """Return the weights from the initial density and the nodes to these times."""
    grid = problem.grid
    weights = _in_time(np.append(grid.start, grid.coordinates()["t"]), times)
    weights[:, 0] *= problem.games[0].mass_factor
    return weights


def _density_channel(problem: InverseProblem, with_ends: bool) -> Channel:
    grid = problem.grid
    observed = np.where(grid.is_wall, np.nan, grid.split_all(problem.observed)[0])
    is_taken = np.isfinite(observed).any(axis=(0, *range(2, observed.ndim)))
    observed = observed[:, is_taken]
    in_time = _density_at(problem, problem.density_times[is_taken])
    nodes = np.eye(grid.steps + 1)
    if with_ends and problem.seen_initial is not None:
        observed = np.concatenate([problem.seen_initial[:, None], observed], axis=1)
        in_time = np.vstack([nodes[0], in_time])
    exposure = None
    if problem.cloud_sizes is not None:
        space = tuple(range(2, observed.ndim))
        totals = np.expand_dims(problem.cloud_sizes[:, 1 - with_ends :], space)
        exposure = totals / np.nansum(observed, axis=space, keepdims=True)
    cells = sparse.eye_array(grid.is_wall.size)
    matrix = for_all(problem, _at_each_place(in_time, cells))
    return Channel("density", observed, matrix, matrix, exposure=exposure)


def at_faces(problem: InverseProblem, axis: int, times: Array) -> tuple[Matrix, Matrix]:
    """Return the matrices that read the flux, and the density, on the faces across an axis."""
    grid = problem.grid
    means = stencil(grid.cells, axis - 1, [0.5, 0.5], grid.wraps[axis - 1])
    in_time = _in_time(grid.coordinates()["t_mid"], times)
    first = grid.is_wall.size + sum(int(np.prod(shape)) for shape in grid.shapes[:axis])
    flux = for_all(problem, _at_each_place(in_time, sparse.eye_array(means.shape[0])), first)
    return flux, for_all(problem, _at_each_place(_density_at(problem, times), means))


def _flux_channel(problem: InverseProblem, axis: int) -> Channel:
    """Where velocity was measured or people were counted, the flux is read as the game's velocity
    times the density that was seen, so that the density's noise cancels."""
    grid = problem.grid
    is_closed = grid.split(grid.is_closed)[axis]
    observed = np.where(is_closed, np.nan, grid.split_all(problem.observed)[axis])
    is_taken = np.isfinite(observed).any(axis=(0, *range(2, observed.ndim)))
    flux, density = at_faces(problem, axis, problem.flux_times[is_taken])
    name = f"flux_{grid.axis_names[axis - 1]}"
    if problem.carriers is not None:
        carriers = problem.carriers[axis - 1][:, is_taken].ravel()
    elif problem.counting_variance:
        seen = np.zeros((len(problem.games), prediction_size(problem)))
        for row, game, flow in zip(seen, problem.games, problem.observed, strict=True):
            row[: game.initial.size + len(flow)] = np.append(game.initial, flow)
        carriers = density @ seen.ravel()
    else:
        return Channel(name, observed[:, is_taken], flux, density)
    floor = _THIN * problem.games[0].mean_density
    mixer = sparse.diags_array(np.nan_to_num(carriers) + floor, format="csr")
    return Channel(name, observed[:, is_taken], flux, density, mixer, floor)


def _picking(problem: InverseProblem, name: str, observed: Array, first: int) -> Channel:
    cells = sparse.eye_array(problem.grid.is_wall.size)
    return Channel(name, observed[:, None], for_all(problem, cells, first))


def grid_channels(problem: InverseProblem, with_ends: bool = False) -> list[Channel]:
    """Return the channels of data on the grid. `with_ends` counts the given ends among the data."""
    grid = problem.grid
    cells = grid.is_wall.size
    parts = grid.split_all(np.where(grid.is_closed, np.nan, problem.observed))
    channels = []
    for axis, part in enumerate(parts):
        if np.isfinite(part).any():
            channels.append(
                _flux_channel(problem, axis) if axis else _density_channel(problem, with_ends)
            )
    if with_ends and problem.seen_end is not None:
        channels.append(_picking(problem, "end", problem.seen_end, cells * grid.steps))
    if problem.initial_values is not None:
        channels.append(
            _picking(problem, "value", problem.initial_values, cells + len(grid.is_closed))
        )
    return channels
