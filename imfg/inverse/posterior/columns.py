"""Effects that are linear, and so can be weighed after the fit: rival games, and the grid's error.

Each adds columns C to the linear model, with parameters θ. The fields make up for them by shifts X,
which leaves C + A X. The evidence for θ is then exp(−scores · θ − θᵀ information θ / 2).
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from imfg.grid import Array, Mask
from imfg.inverse.posterior.normal_law import Posterior

# These own columns that are no rival's.
TRUNCATION = "truncation"  # the parts of the grid's error whose sign is known
GRID = "grid"  # its other shapes. For the verdict, the θ of both have the prior variance 1
FLAW = "flaw"  # a sensor's flaws at their typical size, with that variance too
ESTIMATED = "estimated"  # numbers that were estimated apart from the fields

_LEARNING_ROUNDS = 2  # each is a step of conjugate gradients for every column
_FLAW_ODDS = 0.25  # most sensors have been corrected for their background
# Data from a finer grid show each force of truncation about this often, give or take the size.
_GRID_MEAN, _GRID_SIZE = 0.85, 0.3
_UNFORESEEN = 0.5  # of the grid's error, which lies in layers too thin for any expansion


@dataclass(frozen=True)
class Columns:
    owners: Array  # each column's name
    scores: Array
    information: Array
    shifts: Array  # of the fields, for each θ = 1
    chi_square: float
    absorbed: float  # the fields' degrees of freedom, as a share of the data
    chance_of_other_grid: float = 0.5

    @classmethod
    def of(cls, posterior: Posterior, by_name: dict[str, Array]) -> "Columns":
        """Fit the fields to each column. The columns are used up, since they are long."""
        model = posterior.model
        owners = np.repeat(list(by_name), [len(rows) for rows in by_name.values()])
        columns = np.vstack([by_name.pop(name) for name in list(by_name)])
        slopes = model.pulled_back(columns)
        if model.curvature.is_learned:
            for _ in range(_LEARNING_ROUNDS):
                model.curvature.learn(posterior.factor().solve(slopes))
        shifts = -posterior.factor().solve(slopes)
        for column, shift in zip(model.batches(columns), model.batches(shifts), strict=True):
            column += model.changes(shift)
        residual = model.residual + model.changes((posterior.mean - model.centre)[None])[0]
        # The scores leave out the prior's part, or a rival would gain merely by shrinking a field.
        scores = posterior.clarity * (columns @ residual)
        information = posterior.clarity * (columns @ columns.T)
        information += shifts @ posterior.precision @ shifts.T
        chi_square = posterior.clarity * residual @ residual
        return cls(owners, scores, information, shifts, chi_square, posterior.freedom / model.count)

    @property
    def is_grid(self) -> Mask:
        return np.isin(self.owners, [GRID, TRUNCATION])

    @property
    def unforeseen(self) -> float:
        """This is the χ² of that part of the grid's error which its columns may miss."""
        is_known = self.owners == TRUNCATION
        chance, _ = self._grid_error
        return chance * _UNFORESEEN**2 * float(self.information[np.ix_(is_known, is_known)].sum())

    def fitted(self, is_used: Mask) -> Array:
        """Return the likeliest θ of these columns."""
        precision = self.information + np.diag(1.0 * self.is_grid)
        precision = precision[np.ix_(is_used, is_used)]
        units = 1 / np.sqrt(abs(np.diag(precision)) + np.finfo(float).tiny)
        inverse = np.linalg.pinv(units[:, None] * precision * units, 1e-10, hermitian=True)
        return -units * (inverse @ (units * self.scores[is_used]))

    def _of_finer_grid(self) -> tuple[float, Array]:
        """Return the log evidence and the likeliest θ, if the data come from a finer grid."""
        is_grid = self.is_grid
        information = self.information[np.ix_(is_grid, is_grid)]
        expected = _GRID_MEAN * (self.owners[is_grid] == TRUNCATION)
        scores = self.scores[is_grid] + information @ expected
        informations, directions = np.linalg.eigh(information)
        gains = 1 + _GRID_SIZE**2 * np.maximum(informations, 0)
        theta = expected - directions @ (_GRID_SIZE**2 * (scores @ directions) / gains)
        evidence = -expected @ (self.scores[is_grid] + scores) - scores @ (theta - expected)
        return float(evidence - np.log(gains).sum()) / 2, theta

    @cached_property
    def _grid_error(self) -> tuple[float, Array]:
        """This is the probability that the data come from a finer grid, and the shift if so."""
        evidence, theta = self._of_finer_grid()
        chance = special.expit(special.logit(self.chance_of_other_grid) + evidence)
        return float(chance), theta @ self.shifts[self.is_grid]

    def grid_shift(self) -> Array:
        """Return how the fields' mean moves when the grid's error is integrated out."""
        chance, shift = self._grid_error
        return chance * shift

    def _flaw_deviations(self) -> Array:
        """Return a row for each flaw that the data neither showed clearly nor ruled out."""
        is_flaw = self.owners == FLAW
        variances = 1 / (1 + abs(np.diag(self.information)[is_flaw]))
        means = variances * self.scores[is_flaw]
        evidence = (means**2 / variances + np.log(variances)) / 2
        # A background only adds, so its prior is half a normal law.
        evidence += math.log(2) + special.log_ndtr(-self.scores[is_flaw] * np.sqrt(variances))
        chances = special.expit(math.log(_FLAW_ODDS) + evidence)
        return np.sqrt(chances * (means**2 + variances))[:, None] * self.shifts[is_flaw]

    def deviations(self) -> Array:
        """Return rows whose squares sum to the variance that these effects give the fields."""
        # Once the fit absorbs more of the data than it leaves, the rest cannot vouch for the grid.
        chance, shift = self._grid_error
        size = max(math.sqrt(chance) * _GRID_SIZE, 2 * self.absorbed - 1)
        of_grid = size * self.shifts[self.is_grid]
        of_grid = np.vstack([of_grid, math.sqrt(chance * (1 - chance)) * shift])
        is_number = self.owners == ESTIMATED
        of_numbers = self.shifts[is_number] / np.sqrt(np.diag(self.information)[is_number, None])
        return np.vstack([of_grid, of_numbers, self._flaw_deviations()])
