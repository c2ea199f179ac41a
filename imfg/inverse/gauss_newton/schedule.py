"""When the regularizer and its weight are chosen, as the fit closes in on the noise."""

import math

from imfg.inverse.bayes import selection
from imfg.inverse.bayes.prior import Prior
from imfg.inverse.bayes.quadratic import Quadratic

_PRICE = 3.0  # of a degree of freedom
_FAINT = 3e-3  # the smoothing before one is chosen, against the misfit's stiffness
_FAINTER, _FAINTEST = 1e-3, 1e-13
_SMOOTH_CHOICES = 3  # before total variation competes, where noisy ends make the first fits rough
_LEVEL = 1.0  # the noise's variance counts as unchanged within this much of its logarithm


class Schedule:
    """The noise is measured by the misfit, so the prior is chosen once that misfit is only noise.

    Chosen earlier, it would smooth too much. The misfit would grow, pass for more noise, and call
    for yet more smoothing, until the map was flat.
    """

    def __init__(self, prior: Prior, weight: float | str, observed: int, waits: bool) -> None:
        """Regularizers that the prior has already serve until they are chosen.

        Without `waits` they are chosen from the start, as suits a start that explains the data.
        """
        self.prior = self._first = self._unchosen = prior
        for name in (name for name, field in prior.fields.items() if field.regularizer):
            self._unchosen = self._unchosen.with_field(name, regularizer=None)
        self._weight = 0.0 if isinstance(weight, str) else weight
        self._observed, self._strength, self._choices = observed, _FAINT, 0
        self._level = self._chosen_at = math.inf
        self._waits, self._smooth_choices = waits, 0
        self._is_bare = not any(field.regularizer for field in prior.fields.values())
        self._noisy_ends = [
            n for n, f in prior.fields.items() if waits and f.observation is not None
        ]

    @property
    def is_settled(self) -> bool:
        is_level = abs(self._level - self._chosen_at) <= _LEVEL
        return is_level and not 0 < self._choices <= self._smooth_choices

    def _chosen(self, model: Quadratic, to_chi_square: float) -> Prior:
        """A linearization favours the rough field that it was made at, and total variation would
        keep that field's spikes. So it competes only once the field has become smooth."""
        prior = self.prior
        for name, field in self._first.fields.items():
            smooth = [one for one in field.candidates if one != "total-variation"]
            is_early = smooth and self._choices < self._smooth_choices
            prior = prior.with_field(name, candidates=smooth if is_early else field.candidates)
        return selection.choose(model, prior, self._weight * to_chi_square, _PRICE)

    def _is_fittable(self, model: Quadratic, loss: float) -> bool:
        """Whether far less smoothing would leave far less misfit for each remaining freedom."""
        prior = selection.provisional(model, self._unchosen, self._strength * _FAINTER)
        vector, factor = model.minimize(prior, model.centre, 2)
        spare = 1 - model.degrees_of_freedom(factor) / self._observed
        return (
            self._strength > _FAINTEST
            and spare > 0.2
            and 1 + model.misfit(vector) / (loss or 1.0) < 0.2 * spare
        )

    def update(self, model: Quadratic, loss: float, to_chi_square: float, is_exact: bool) -> Prior:
        """`loss` is half the chi-square, and `is_exact` speaks of the model's Hessian."""
        earlier, self._level = self._level, math.log(to_chi_square)
        self._smooth_choices = _SMOOTH_CHOICES if is_exact and self._noisy_ends else 0
        if self._is_bare and not is_exact:
            self._smooth_choices = 1  # a rough Hessian misjudges how far each optimum is
        # With an exact Hessian a choice is cheap, so it is kept up with smaller changes too.
        is_stale = is_exact and (self._choices < 2 or abs(self._level - self._chosen_at) > 0.1)
        is_due = abs(self._level - earlier) < _LEVEL and (is_stale or not self.is_settled)
        if not self._waits:
            is_due = is_due or not self.is_settled
        elif is_due and not self._weight and self._is_fittable(model, loss):
            self._strength, self._chosen_at, is_due = self._strength * _FAINTER, math.inf, False
            self._first = self._unchosen
        if self._weight or is_due:
            self.prior = self._chosen(model, to_chi_square)
            self._chosen_at, self._choices = self._level, self._choices + 1
        elif math.isinf(self._chosen_at):
            self.prior = selection.provisional(model, self._first, self._strength)
        if math.isfinite(self._chosen_at):
            # A table's waves are seen so unequally that a price for each would smooth too much.
            # So would that of a noisy end, and the sought field would be bent to make up for it.
            names = [
                name
                for name, one in self.prior.fields.items()
                if one.is_table or name in self._noisy_ends or not is_exact
            ]
            self.prior = selection.calibrate(model, self.prior, names)
        return self.prior
