"""The noise of one channel, fitted to its errors, and the weights that it gives them.

An error is a size, which may grow from place to place, times a correlated series, whose innovations
have their own tails. The loss is expanded to second order at the errors that the fit expects.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from imfg.grid import Array, Mask
from imfg.inverse.likelihood.correlation import Correlation, slow_excess
from imfg.inverse.likelihood.sensor import Channel
from imfg.inverse.likelihood.tails import fitted_tails
from imfg.stencils import Matrix

_CONSTANT_SHARES = (0.7, 0.3, 0.1, 0.03, 0.003)  # of the mean variance; the rest grows
_ROUNDING = 1e-7  # of the readings; the equilibria are no more exact than this
# Correlated noise gets a white part of this share of its variance. Without it the fit would rest on
# the shortest waves alone, where the grid errs most, and take the field's own effect for noise.
_WHITE_SHARE = 0.03
# Counts are weighted as if each cell held this share of the mean more. That leaves the estimate
# unbiased, and keeps one stray person in an empty cell from ruling the fit.
_STRAYS = 0.02


@dataclass(frozen=True)
class Weights:
    """The loss of the errors e is |matrix e + offset|² / 2."""

    matrix: Matrix
    offset: Array
    count: int  # of the data
    expected: float  # the χ² of the noise
    rounding: float  # the χ² of the solvers' own errors
    deviations: Array  # of each reading, and infinite where nothing was seen
    details: dict[str, Any]
    channel: Channel

    @property
    def most_clarity(self) -> float:
        """The noise's variance can be at most this many times less: counts keep Poisson's."""
        return self.details.get("dispersion", math.inf)

    @property
    def relative_noise(self) -> float:
        return self.details["noise"] / (math.sqrt(np.nanmean(self.channel.observed**2)) or 1.0)


def _sizes(errors: Array, is_sample: Mask, growths: list[Array]) -> Array:
    """Return the likeliest √(a + b · growth), with a mean square of 1."""
    squares = errors[is_sample] ** 2
    best = np.ones_like(errors)
    lowest = len(squares) * math.log(squares.mean())
    for growth in growths:
        relative = growth / (growth[is_sample].mean() or 1.0)
        for share in _CONSTANT_SHARES:
            variances = share + (1 - share) * relative
            sampled = variances[is_sample]
            criterion = len(squares) * math.log(np.mean(squares / sampled)) + np.log(sampled).sum()
            if (criterion := criterion + math.log(len(squares))) < lowest:
                best, lowest = np.sqrt(variances), criterion
    return best


def _least(channel: Channel) -> float:
    return _ROUNDING * float(np.nanmax(abs(channel.observed))) or _ROUNDING


def even_weights(channel: Channel, deviation: float) -> Weights:
    """Return the weights of white normal noise."""
    is_seen = channel.is_seen.ravel()
    count = int(is_seen.sum())
    deviation = math.hypot(deviation, _least(channel))
    rounding = count * (_least(channel) / deviation) ** 2
    matrix = sparse.diags_array(is_seen / deviation, format="csr")
    deviations = np.where(is_seen, deviation, np.inf)
    details = {"noise": deviation, "power": 2.0}
    return Weights(
        matrix,
        np.zeros(len(is_seen)),
        count,
        count - rounding,
        rounding,
        deviations,
        details,
        channel,
    )


def shared_weights(channel: Channel, errors: Array, counting_variance: float) -> Weights:
    """Return the weights of smooth errors: another grid's, or those of smoothed counts.

    They have no short waves, so to whiten them would rest the fit on what is not there.
    All values count alike instead, and those that share an error count as one.

    Counted people are the same in every frame, so the frames of their density count as one too.
    Its variance is at least counting's own, even where a map mimics those who stand about.
    """
    seen = np.where(channel.is_seen, errors.reshape(channel.observed.shape), np.nan)
    even = even_weights(channel, math.sqrt(np.nanmean(seen**2)))
    if counting_variance and channel.name == "density":
        hidden = max(counting_variance / even.details["noise"] ** 2, 1)
        excess = hidden * seen.shape[1] * slow_excess(np.concatenate(seen))
    else:
        excess = slow_excess(seen)
    return replace(even, matrix=even.matrix / math.sqrt(excess), expected=even.expected / excess)


def counting_weights(channel: Channel, readings: Array, drawn: Array) -> Weights:
    """Return the weights of Poisson's counts. Counts that scatter more than that weigh less."""
    assert channel.exposure is not None
    is_seen = channel.is_seen.ravel()
    means = np.maximum(readings, 0) + _STRAYS * np.nanmean(channel.observed)
    variances = means / np.broadcast_to(channel.exposure, channel.observed.shape).ravel()
    scatter = float(np.sum(drawn[is_seen] ** 2 / variances[is_seen]))
    dispersion = max(scatter / float(np.sum((np.maximum(readings, 0) / means)[is_seen])), 1.0)
    deviations = np.where(is_seen, np.sqrt(dispersion * variances), np.inf)
    matrix = sparse.diags_array(1 / deviations, format="csr")
    details = {"noise": float(np.sqrt(np.mean(deviations[is_seen] ** 2))), "dispersion": dispersion}
    count = int(is_seen.sum())
    return Weights(
        matrix,
        np.zeros(len(is_seen)),
        count,
        scatter / dispersion,
        0.0,
        deviations,
        details,
        channel,
    )


def fitted_weights(channel: Channel, errors: Array, drawn: Array, growths: list[Array]) -> Weights:
    """Return the weights under the likeliest noise.

    `errors` are those of the posterior's mean. `drawn` are those of a draw from the posterior.
    They hold the part of the noise that the mean has absorbed, so the law is fitted to them.
    """
    shape = channel.observed.shape
    is_seen = channel.is_seen.ravel()
    clipping = channel.clipping.ravel()
    is_exact = is_seen & (clipping == 0)
    is_sample = channel.clear_of_clipping(errors) & is_exact
    least = _least(channel)
    drawn = drawn + least * np.random.default_rng(0).standard_normal(len(drawn))

    sizes = _sizes(drawn, is_sample, growths)
    floored = drawn
    standard = np.where(is_sample, drawn / sizes, np.nan).reshape(shape)
    correlation = Correlation(standard)
    if any(correlation.of_neighbours):
        white = np.random.default_rng(1).standard_normal(len(drawn)) * sizes
        floored = drawn + white * math.sqrt(_WHITE_SHARE * np.nanmean(standard**2))
        correlation = Correlation(np.where(is_sample, floored / sizes, np.nan).reshape(shape))
    whitening = correlation.whitening(is_exact.reshape(shape)) @ sparse.diags_array(1 / sizes)
    innovations = whitening @ floored
    tails = fitted_tails(innovations[is_sample])
    excess = 1.0
    if any(correlation.of_neighbours):
        excess = slow_excess(
            np.where(is_sample, tails.expansion(innovations)[0], np.nan).reshape(shape)
        )

    centres = whitening @ errors
    slopes, curvatures = tails.expansion(centres)
    if clipping.any():
        is_clipped = clipping != 0
        signs = -clipping[is_clipped]
        slope, curvatures[is_clipped] = tails.clipped_expansion(signs * centres[is_clipped])
        slopes[is_clipped] = signs * slope
    roots = np.sqrt(curvatures / excess) * is_seen
    residuals = np.divide(slopes / excess, roots, out=np.zeros_like(roots), where=roots > 0)
    matrix = sparse.diags_array(roots) @ whitening
    offset = residuals - roots * centres

    spread = math.sqrt(np.mean((drawn / sizes)[is_sample] ** 2))
    details = {
        "noise": float(np.sqrt(np.mean(drawn[is_sample] ** 2))),
        "power": tails.power,
        "tail_freedom": tails.freedom,
        "correlation": correlation.of_neighbours,
    }
    rounding = least**2 * float(matrix.data @ matrix.data)
    expected = float(np.square(matrix @ drawn + offset).sum()) - rounding
    deviations = np.where(is_seen, spread * sizes, np.inf)
    return Weights(
        matrix, offset, int(is_seen.sum()), max(expected, 0), rounding, deviations, details, channel
    )
