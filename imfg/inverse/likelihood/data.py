"""The likelihood of all the data:

data = (1 + gain of the frame) · reading + offset + noise.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from imfg.grid import Array
from imfg.inverse.likelihood import noise
from imfg.inverse.likelihood.noise import Weights
from imfg.inverse.likelihood.sensor import Channel
from imfg.inverse.prior.fields import Field, Fields
from imfg.inverse.prior.penalties import Normal, Nuisance
from imfg.inverse.problem import InverseProblem
from imfg.stencils import Matrix

_FLICKER = 0.2  # a gain that varies by more would be no measurement


def _has_flaws(channel: Channel, problem: InverseProblem, is_plain: bool) -> bool:
    """Return whether a camera or the like took it. Counts and a solver's data have no gain."""
    is_field = channel.name == "density" or channel.name.startswith("flux")
    return is_field and not (is_plain or problem.is_counted or problem.is_clean)


def sensor_fields(
    channels: Sequence[Channel], problem: InverseProblem, is_plain: bool
) -> list[Field]:
    """Return each channel's gains, the density's offset, and the constant that φ is seen up to."""
    fields = []
    for channel in channels:
        crowds, frames = channel.observed.shape[:2]
        if _has_flaws(channel, problem, is_plain):
            fields.append(
                Field(f"{channel.name} gain", np.zeros(crowds * frames), [Nuisance(_FLICKER)])
            )
            if channel.name == "density":
                fields.append(
                    Field("density offset", np.zeros(1), [Nuisance(problem.games[0].mean_density)])
                )
        if channel.name == "value":
            fields.append(Field("value offset", np.zeros(crowds), [Normal()]))
    return fields


@dataclass(frozen=True)
class Weighting:
    """All channels' weights. The loss of the errors e is |matrix e + offset|² / 2."""

    by_channel: dict[str, Weights]
    matrix: Matrix
    offset: Array

    @property
    def relative_noise(self) -> float:
        """The noise of the clearest channel, as a share of its readings."""
        return min(one.relative_noise for one in self.by_channel.values())

    @classmethod
    def of(cls, by_channel: dict[str, Weights]) -> "Weighting":
        matrix = sparse.block_diag([one.matrix for one in by_channel.values()], "csr")
        return cls(by_channel, matrix, np.concatenate([one.offset for one in by_channel.values()]))

    def residual(self, errors: Array) -> Array:
        return self.matrix @ errors + self.offset

    @property
    def mean_precision(self) -> float:
        deviations = np.concatenate([one.deviations for one in self.by_channel.values()])
        return float(np.mean(deviations[np.isfinite(deviations)] ** -2))


class Likelihood:
    """The readings of all channels, one after another, as a function of the predictions and the
    sensor's flaws."""

    def __init__(
        self, channels: Sequence[Channel], fields: Fields, problem: InverseProblem, is_plain: bool
    ) -> None:
        self.channels = channels
        self._is_plain = is_plain
        self._is_smooth = problem.is_clean or (problem.visits is not None and not problem.tracks)
        self._counting_variance = problem.counting_variance
        ends = np.cumsum([0, *(channel.observed.size for channel in channels)])
        self.parts = {
            channel.name: slice(ends[n], ends[n + 1]) for n, channel in enumerate(channels)
        }
        self._observed = np.concatenate([channel.observed.ravel() for channel in channels])
        self.is_seen = np.isfinite(self._observed)
        self._gains = self._spreading(fields, {f"{c.name} gain": c.name for c in channels})
        offsets = {"density offset": "density", "background": "density", "value offset": "value"}
        self._offsets = self._spreading(fields, offsets)

    def _spreading(self, fields: Fields, channels: dict[str, str]) -> Matrix:
        """Return the matrix that gives each value of these fields to its share of a channel."""
        matrix = sparse.csr_array((len(self._observed), len(fields.start)))
        for name in channels.keys() & fields.parts.keys():
            rows = np.arange(matrix.shape[0])[self.parts[channels[name]]]
            own = np.arange(matrix.shape[1])[fields.parts[name]]
            places = rows, own.repeat(len(rows) // len(own))
            matrix += sparse.csr_array((np.ones(len(rows)), places), matrix.shape)
        return matrix

    def _read(self, prediction: Array) -> Array:
        return np.concatenate([channel.read(prediction) for channel in self.channels])

    def errors(self, vector: Array, prediction: Array) -> Array:
        """Return the readings less the data, with 0 where nothing was seen."""
        readings = (1 + self._gains @ vector) * self._read(prediction) + self._offsets @ vector
        return np.nan_to_num(readings - self._observed)

    def jacobians(self, vector: Array, prediction: Array) -> tuple[Matrix, Matrix]:
        """Return the errors' derivatives in the prediction, and in the sensor's own fields."""
        stacked = sparse.vstack([channel.jacobian(prediction) for channel in self.channels], "csr")
        in_prediction = sparse.diags_array(1 + self._gains @ vector) @ stacked
        in_gains = sparse.diags_array(self._read(prediction)) @ self._gains
        return in_prediction, in_gains + self._offsets

    def _deviation(self, errors: Array, names: Sequence[str]) -> float:
        parts = [self.parts[name] for name in names]
        seen = np.concatenate([errors[part][self.is_seen[part]] for part in parts])
        return math.sqrt(np.mean(seen**2))

    def _weights(
        self, channel: Channel, prediction: Array, errors: Array, drawn: Array | None
    ) -> Weights:
        part = self.parts[channel.name]
        readings = channel.read(prediction)
        sample = errors if drawn is None else drawn
        if self._is_plain:
            alike = [name for name in self.parts if (name == "value") == (channel.name == "value")]
            return noise.even_weights(channel, self._deviation(sample, alike))
        if channel.exposure is not None:
            return noise.counting_weights(channel, readings, sample[part])
        if self._is_smooth:
            return noise.shared_weights(channel, errors[part], self._counting_variance)
        # φ is seen once, so nothing tells a correlated noise from the field's own effect.
        if drawn is None or channel.name == "value":
            return noise.even_weights(channel, self._deviation(sample, [channel.name]))
        if channel.people is not None:
            growths = [1 / np.maximum(channel.people.ravel(), 1)]
        elif channel.density is not None:
            growths = [np.maximum(channel.density @ prediction, 0), readings**2]
        else:
            growths = []
        return noise.fitted_weights(channel, errors[part], drawn[part], growths)

    def weighting(self, prediction: Array, errors: Array, drawn: Array | None = None) -> Weighting:
        """Return the weights of the noise that these errors show; see `noise.fitted_weights`.

        Before anything is fitted there is no draw, and the errors show only how large it can be.
        """
        return Weighting.of(
            {c.name: self._weights(c, prediction, errors, drawn) for c in self.channels}
        )
