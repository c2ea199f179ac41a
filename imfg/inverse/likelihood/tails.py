"""The law of one independent error: normal or with other tails, and perhaps clipped."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from imfg.grid import Array

_POWERS = (3.0, 4.0, 6.0, 8.0)  # up to nearly uniform
_FREEDOMS = (8.0, 4.0, 2.0)  # down to outliers of any size
# Past this many scales a light tail is continued as a normal one, since the fit errs too.
_KNEE = 1.1
_ROUNDS = 8  # of reweighting, for the scale of a heavy tail


@dataclass(frozen=True)
class Tails:
    """The density of z = error / scale is exp(−|z|ᵖ), or Student's if the freedom ν is finite."""

    scale: float
    power: float = 2.0
    freedom: float = math.inf

    def loss(self, errors: Array) -> Array:
        """Return minus the logarithm of each error's probability density."""
        z, p, nu = errors / self.scale, self.power, self.freedom
        if math.isinf(nu):
            inner = np.minimum(abs(z), _KNEE)
            beyond = abs(z) - inner
            tail = beyond * p * _KNEE ** (p - 2) * (_KNEE + (p - 1) * beyond / 2)
            return inner**p + tail + math.log(2 * self.scale * math.gamma(1 + 1 / p))
        volume = self.scale * math.sqrt(nu) * special.beta(0.5, nu / 2)
        return (nu + 1) / 2 * np.log1p(z**2 / nu) + math.log(volume)

    def expansion(self, errors: Array) -> tuple[Array, Array]:
        """Return the loss's slope, and a positive curvature whose mean is Fisher's information."""
        z, p, nu = errors / self.scale, self.power, self.freedom
        if math.isinf(nu):
            inner = np.minimum(abs(z), _KNEE)
            bend = p * (p - 1) * inner ** (p - 2)
            slope = np.sign(z) * (p * inner ** (p - 1) + bend * (abs(z) - inner))
            information = p**2 * math.gamma(2 - 1 / p) / math.gamma(1 / p)
            # The information alone overshoots at large errors, and the true curvature is spiky.
            return slope / self.scale, (bend + information) / (2 * self.scale**2)
        weights = (nu + 1) / (nu + z**2)
        return weights * z / self.scale, weights * (nu + 1) / (nu + 3) / self.scale**2

    def clipped_expansion(self, errors: Array) -> tuple[Array, Array]:
        """Return the same for −log P(noise < −error), where only that much was seen."""
        near = np.minimum(errors, _KNEE * self.scale) if math.isinf(self.freedom) else errors
        z = near / self.scale
        if math.isinf(self.freedom):
            chance = (1 - np.sign(z) * special.gammainc(1 / self.power, abs(z) ** self.power)) / 2
        else:
            chance = special.stdtr(self.freedom, -z)
        hazard = np.exp(-self.loss(near)) / chance
        slope, bend = self.expansion(near)
        curvature = np.maximum(hazard * (hazard - slope), bend * (errors > 0) / 2)
        return hazard + curvature * (errors - near), curvature


def _of_power(errors: Array, power: float) -> Tails:
    size = float(np.sqrt(np.mean(errors**2)))
    return Tails(size * float(power * np.mean(abs(errors / size) ** power)) ** (1 / power), power)


def _of_student(errors: Array, freedom: float) -> Tails:
    squares = errors**2
    variance = float(np.median(squares))
    for _ in range(_ROUNDS):
        weights = 1 / (freedom * variance + squares)
        variance = float(weights @ squares / weights.sum())
    return Tails(math.sqrt(variance), freedom=freedom)


def fitted_tails(errors: Array) -> Tails:
    """Return the likeliest law. One that is not normal pays Schwarz's price for its parameter."""
    normal = _of_power(errors, 2.0)
    laws = [_of_power(errors, p) for p in _POWERS] + [_of_student(errors, n) for n in _FREEDOMS]
    price = math.log(len(errors))
    return min(
        [normal, *laws], key=lambda law: 2 * law.loss(errors).sum() + price * (law is not normal)
    )
