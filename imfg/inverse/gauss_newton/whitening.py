"""A preconditioner for a Hessian that is known only from draws of which it is the covariance.

Its entries within each cell say how well that cell is seen. They miss that a crowd responds
far more to waves across its path than along it, and more still to a checkerboard. So the
draws' spectrum is measured too, and a filter evens it out.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from imfg.grid import Array
from imfg.inverse.bayes.prior import Prior
from imfg.stencils import Matrix

_BLUR = 1.5  # of the spectrum, in wave numbers
_WEAKEST = 0.1  # times its median; below that it is not trusted
_LEAD = 3.0  # the filter acts by half where the prior is this much stiffer than the data


def spectrum_of(draws: Array, variances: Array) -> Array:
    """The mean power of each wave in (draw, entry, *cells), relative to each cell's variance."""
    waves = fft.fftn(draws / np.sqrt(variances + 1e-300), axes=range(2, draws.ndim), norm="ortho")
    power = np.mean(np.sum(abs(waves) ** 2, axis=1), axis=0)
    return ndimage.gaussian_filter(power, _BLUR, mode="wrap") + 1e-300


@dataclass(frozen=True)
class Whitening:
    """(Hessian + R)⁻¹ is about F (within + R)⁻¹ Fᵀ, for a prior's Hessian R."""

    within: Matrix  # the Hessian's entries within each cell, for a wave of median power
    spectra: Mapping[str, Array]  # of the fields on the cells, by their names

    def filtered(self, prior: Prior, bends: Array, rows: Array, is_gradient: bool) -> Array:
        """F times each step, or Fᵀ times each gradient. `bends` is R's diagonal.

        F = 1 + (u / s) (G − 1) u s. G divides each wave by the root of its relative power, s² is
        each cell's curvature, and u² falls from 1 to 0 where the prior outweighs the data.
        """
        rows, diagonal = rows * prior.is_free, self.within.diagonal()
        for name, spectrum in self.spectra.items():
            seen, assumed = (prior.value(name, one).sum(axis=0) for one in (diagonal, bends))
            share = np.sqrt(_LEAD * seen / (_LEAD * seen + assumed + 1e-300))
            size = (seen + assumed + 1e-300) ** (-0.5 if is_gradient else 0.5)
            gains = np.maximum(spectrum / np.median(spectrum), _WEAKEST) ** -0.5 - 1
            for row in rows:
                value, axes = prior.value(name, row), range(1, spectrum.ndim + 1)
                waves = gains * fft.fftn(share * size * value, axes=axes)
                value += share / size * fft.ifftn(waves, axes=axes).real
        return rows * prior.is_free
