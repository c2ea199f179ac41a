"""A sparse stand-in for the Gauss-Newton Hessian, from its entries within each cell."""

import math

import numpy as np
from scipy import ndimage, sparse

from imfg.grid import Array, along
from imfg.inverse.bayes.prior import Prior
from imfg.inverse.bayes.quadratic import Quadratic
from imfg.inverse.gauss_newton.linearization import Linearization
from imfg.inverse.gauss_newton.whitening import Whitening, spectrum_of
from imfg.stencils import Matrix, stencil

# The Hessian along smooth and rough changes, against its diagonal. A crowd responds less to a
# smooth cost than to a rough one, and forgets a rough initial density at once.
_SMOOTH_COST, _ROUGH_COST, _SMOOTH_INITIAL = 0.2, 6.0, 16.0


def local_model(linear: Linearization, prior: Prior, centre: Array) -> tuple[Quadratic, Whitening]:
    """A table's part is exact. The same draws give a preconditioner for the true Hessian."""
    draws, gradient = linear.noise_gradients(), linear.gradient.copy()
    blocks, even, spectra = {}, {}, {}
    for name, part in prior.parts.items():
        field = prior.fields[name]
        own = draws[:, part].reshape(len(draws), *field.start.shape)
        moments = np.einsum("ka...,kb...->ab...", own, own) / len(draws)
        if own.ndim == 2:
            blocks[name] = _within_cells(moments)
        elif field.is_table:
            gradient[part], block = linear.block([name])
            blocks[name] = sparse.csr_array(block)
        elif field.observation is not None:
            blocks[name] = _SMOOTH_INITIAL * _within_cells(_smoothed(moments, len(draws)))
        else:
            moments = _smoothed(moments, len(draws))
            blocks[name], spectra[name] = _for_costs(moments), spectrum_of(own, np.trace(moments))
            even[name] = np.median(spectra[name]) * _within_cells(moments)
    hessian, within = (
        sparse.block_diag([*some.values()], "csr") + sparse.diags_array(linear.initials_curvature)
        for some in (blocks, blocks | even)
    )
    return Quadratic(centre, gradient, hessian, is_coupled=False), Whitening(within, spectra)


def _within_cells(moments: Array) -> Matrix:
    return sparse.block_array([[sparse.diags_array(e.ravel()) for e in row] for row in moments])


def _for_costs(moments: Array) -> Matrix:
    """A smooth part, and one for checkerboards that is as large as its emptiest corner allows."""
    shape, lowest = list(moments.shape[1:]), moments
    checkerboard = sparse.eye_array(math.prod(shape), format="csr")
    for axis in range(1, len(shape)):
        checkerboard = stencil(shape, axis, [-0.5, 0.5]) @ checkerboard
        shape[axis] -= 1
        before, after = (lowest[along(axis + 1, part)] for part in (slice(-1), slice(1, None)))
        lowest = np.where(np.trace(before) < np.trace(after), before, after)
    rough = checkerboard.T @ _within_cells(lowest) @ checkerboard
    return _SMOOTH_COST * _within_cells(moments) + _ROUGH_COST * rough


def _smoothed(moments: Array, draws: int) -> Array:
    """Few draws give a noisy size. Averaging its logarithm nearby keeps a sharp fall sharp."""
    size = np.einsum("aa...->...", moments) + 1e-300
    nearby = np.exp(ndimage.gaussian_filter(np.log(size), 0.6) + 1 / draws)
    return moments * np.clip(nearby / size, 1 / math.e, math.e)
