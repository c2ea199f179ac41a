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
from imfg.inverse.posterior.inference import Posterior

# These own columns that are no rival's.
GRID = "grid"  # the shapes of the grid's error, whose θ have the prior variance 1
FLAW = "flaw"  # a sensor's flaws at their typical size, with that variance too
ESTIMATED = "estimated"  # numbers that were estimated apart from the fields

_LEARNING_ROUNDS = 2  # each is a step of conjugate gradients for every column
_FLAW_ODDS = 0.25  # most sensors have been corrected for their background
# How large the grid's θ may be, with the odds of that against data from this very grid. They are
# mostly near a half. But the fit may absorb nearly all that would show of them.
_GRID_SIZES = {0.4: 1.0, 0.03: 0.05}


@dataclass(frozen=True)
class Columns:
    owners: Array  # each column's name
    scores: Array
    information: Array
    shifts: Array  # of the fields, for each θ = 1
    chi_square: float
    absorbed: float  # the fields' degrees of freedom, as a share of the data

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

    def fitted(self, is_used: Mask) -> Array:
        """Return the likeliest θ of these columns."""
        precision = self.information + np.diag(1.0 * (self.owners == GRID))
        precision = precision[np.ix_(is_used, is_used)]
        units = 1 / np.sqrt(abs(np.diag(precision)) + np.finfo(float).tiny)
        inverse = np.linalg.pinv(units[:, None] * precision * units, 1e-10, hermitian=True)
        return -units * (inverse @ (units * self.scores[is_used]))

    @cached_property
    def _foreign(self) -> float:
        """The probability that the data do not come from this very grid."""
        is_grid = self.owners == GRID
        informations, directions = np.linalg.eigh(self.information[np.ix_(is_grid, is_grid)])
        scores = self.scores[is_grid] @ directions
        odds = []
        for size, prior_odds in _GRID_SIZES.items():
            gains = 1 + size**2 * np.maximum(informations, 0)
            evidence = np.sum((size * scores) ** 2 / gains - np.log(gains)) / 2
            odds.append(math.log(prior_odds) + evidence)
        return float(special.expit(special.logsumexp(odds)))

    def grid_shift(self) -> Array:
        """Return how the fields' mean moves when the grid's error is integrated out."""
        is_grid = self.owners == GRID
        return self.fitted(is_grid) @ self.shifts[is_grid]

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
        size = max(math.sqrt(self._foreign) * max(_GRID_SIZES), 2 * self.absorbed - 1)
        of_grid = size * self.shifts[self.owners == GRID]
        is_number = self.owners == ESTIMATED
        of_numbers = self.shifts[is_number] / np.sqrt(np.diag(self.information)[is_number, None])
        return np.vstack([of_grid, of_numbers, self._flaw_deviations()])
