"""The prior is chosen on people whom the fit has not seen."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from imfg.faces import Indices
from imfg.grid import Array
from imfg.routes.cheapest import evenly_along, route_errors
from imfg.routes.fit import Map, Prior, TripLikelihood, trip_losses
from imfg.support.progress import Report
from imfg.support.settings import Settings

FOLDS = 3  # each costs a fit for every prior that is tried
MOST_PRIORS = 30
# The search starts at these, and moves by half a power of ten; a finer step gains too little.
_FIRST_WEIGHTS = {"total-variation": 1.0, "smoothness": 10.0}
_WEIGHT_STEP = 3.0
_PRICES = (0.3, 0.1, 0.03, 0.01, 0.003)
USUAL_PRIOR = Prior("total-variation", _FIRST_WEIGHTS["total-variation"], 0.03)
_LEAST_GAIN = 5e-4  # nats for each move; a prior that gains less is no better
_ROUGH = 3.0  # times the tolerance, for the fits that are only compared
_MOST_ROUTES = 2400  # that are compared with the cheapest ones, for an error of about 2%


class Comparison(NamedTuple):
    """The flat map and the fitted one have these scores on held-out people."""

    flat: float
    fitted: float
    standard_error: float  # of their difference

    def gains(self, standard_errors: float) -> bool:
        return self.flat - self.fitted > standard_errors * self.standard_error


def compared(flat: Array, fitted: Array, amounts: Array, person: Indices) -> Comparison:
    """The scores are ratios of sums. Each person counts as one independent draw."""
    person = np.unique(person, return_inverse=True)[1]
    gains = np.bincount(person, flat - fitted)
    shares = np.bincount(person, amounts) / amounts.sum()
    variance = np.sum((gains - gains.sum() * shares) ** 2) * len(gains) / max(len(gains) - 1, 1)
    return Comparison(*np.array([flat.sum(), fitted.sum(), variance**0.5]) / amounts.sum())


@dataclass(frozen=True)
class Trial:
    prior: Prior
    maps: list[Map]  # one for each fold, fitted on the others
    losses: Array  # of each held-out trip, fold after fold


class CrossValidation:
    def __init__(self, whole: TripLikelihood, settings: Settings) -> None:
        trips = whole.trips
        self._trips = trips
        self._settings = settings
        people = np.unique(trips.person)
        self._generator = np.random.default_rng(settings["seed"])
        self._fold = np.zeros(people.max() + 1, int)
        self._fold[self._generator.permutation(people)] = np.arange(len(people)) % FOLDS
        is_out = [self._fold[trips.person] == fold for fold in range(FOLDS)]
        self._seen = [replace(whole, trips=trips.where(~part)) for part in is_out]
        self._unseen = [trips.where(part) for part in is_out]
        self._moves = np.hstack([np.bincount(part.trip) for part in self._unseen], dtype=float)

    def _losses(self, maps: list[Map]) -> Array:
        return np.hstack([trip_losses(t, m.cost) for t, m in zip(self._unseen, maps, strict=True)])

    def _tried(self, prior: Prior, starts: list[Map]) -> Trial:
        limits = self._settings["iterations"], _ROUGH * self._settings["tolerance"]
        maps = [one.best_map(prior, s, *limits) for one, s in zip(self._seen, starts, strict=True)]
        return Trial(prior, maps, self._losses(maps))

    def _changes(self, prior: Prior) -> Iterator[Prior]:
        place = _PRICES.index(prior.price)
        for step in (1, -1):
            if 0 <= place + step < len(_PRICES):
                yield replace(prior, price=_PRICES[place + step])
            if self._settings["weight"] == "auto" and prior.weight:
                yield replace(prior, weight=float(f"{prior.weight * _WEIGHT_STEP**step:.9g}"))

    def _first_priors(self) -> list[Prior]:
        name, weight = self._settings["regularizer"], self._settings["weight"]
        if name == "none":
            return [Prior(name, 0.0, USUAL_PRIOR.price)]
        names = _FIRST_WEIGHTS if name == "auto" else [name]
        return [
            Prior(one, _FIRST_WEIGHTS[one] if weight == "auto" else weight, USUAL_PRIOR.price)
            for one in names
        ]

    def best_trial(self, report: Report) -> Trial:
        """The regularizers compete at their first weights.

        The winner's weight and price are then moved one step at a time, for as long as the held-out
        loss falls.
        """
        firsts = self._first_priors()
        trials = [self._tried(prior, [one.flat for one in self._seen]) for prior in firsts]
        best = min(trials, key=lambda trial: trial.losses.sum())
        tried = set(firsts)
        while len(tried) < MOST_PRIORS:
            untried = [prior for prior in self._changes(best.prior) if prior not in tried]
            if not untried:
                break
            prior = untried[0]
            tried.add(prior)
            trial = self._tried(prior, best.maps)
            if trial.losses.sum() < best.losses.sum() - _LEAST_GAIN * self._moves.sum():
                best = trial
            report(len(tried), best.losses.sum() / self._moves.sum())
        return best

    def losses(self, trial: Trial) -> Comparison:
        """The maps are compared by the log loss of a move."""
        person = np.hstack([part.person[part.firsts] for part in self._unseen])
        flat = self._losses([one.flat for one in self._seen])
        return compared(flat, trial.losses, self._moves, person)

    def distances(self, trial: Trial, positions: Array) -> Comparison:
        """The maps are compared by the distance from a trip's real route to the cheapest one."""
        trips = self._trips
        picked = self._generator.permutation(len(trips.firsts))[:_MOST_ROUTES]
        firsts, lasts = trips.firsts[picked], trips.lasts[picked]
        real = evenly_along(positions, trips.rows[0, firsts], trips.rows[1, lasts])
        person = trips.person[firsts]
        errors = np.empty((2, len(picked)))
        for fold, maps in enumerate(zip([one.flat for one in self._seen], trial.maps, strict=True)):
            if (is_own := self._fold[person] == fold).any():
                errors[:, is_own] = [
                    route_errors(trips.lattice, m.cost, real[:, is_own]) for m in maps
                ]
        return compared(errors[0], errors[1], np.ones(len(picked)), person)
