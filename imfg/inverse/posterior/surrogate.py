"""A sparse matrix near the Gauss-Newton Hessian, from random gradients whose covariance that is.

On a map it is D^½ C D^½. D says how well each cell is seen, and the filter C how much better some
waves are seen than others. It only preconditions, so its errors cost time and nothing else.
"""

import itertools
import math
from functools import lru_cache, reduce

import numpy as np
from scipy import fft, ndimage, sparse

from imfg.grid import Array
from imfg.inverse.prior.fields import Fields
from imfg.stencils import Matrix, product_of_axes

_DEGREE = 2  # of the filter along each axis, so that it is no wider than the usual penalty
_FITTING_ROUNDS = 30  # of a multiplicative update, which costs next to nothing
# A table acts everywhere at once, and the crowd responds to few of its waves. Those are learned.
_OF_A_TABLE = 1e-6
_TINY = 1e-300


@lru_cache(maxsize=4)
def _filters(cells: tuple[int, ...]) -> tuple[list[Matrix], Array]:
    """Return the products of sin² and cos² of half a wave's angle, as matrices and as spectra."""
    by_axis = []
    for count in cells:
        neighbours = sparse.eye_array(count, k=1)
        rough = sparse.csr_array(sparse.csgraph.laplacian(neighbours, symmetrized=True)) / 4
        smooth = sparse.eye_array(count) - rough
        sines = np.sin(np.pi * np.arange(count) / (2 * count)) ** 2
        powers = [(n, _DEGREE - n) for n in range(_DEGREE + 1)]
        by_axis.append(
            [
                (
                    sparse.linalg.matrix_power(rough, a) @ sparse.linalg.matrix_power(smooth, b),
                    sines**a * (1 - sines) ** b,
                )
                for a, b in powers
            ]
        )
    choices = [list(zip(*choice, strict=True)) for choice in itertools.product(*by_axis)]
    matrices = [product_of_axes(factors) for factors, _ in choices]
    spectra = [reduce(np.multiply.outer, factors).ravel() for _, factors in choices]
    return matrices, np.array(spectra)


def _filter(draws: Array) -> Matrix:
    """Return the mixture of those filters under which the draws (draw, *cells) are likeliest."""
    matrices, spectra = _filters(draws.shape[1:])
    waves = fft.dctn(draws, axes=range(1, draws.ndim), norm="ortho")
    power = np.mean(waves**2, axis=0).ravel() + _TINY
    shares = np.full(len(spectra), power.mean())
    for _ in range(_FITTING_ROUNDS):
        fitted = shares @ spectra
        shares *= np.sqrt((spectra @ (power / fitted / fitted)) / (spectra @ (1 / fitted) + _TINY))
    return sum(share * matrix for share, matrix in zip(shares, matrices, strict=True))


def _on_map(draws: Array) -> Matrix:
    """Return the surrogate for one map, from draws (draw, entry, *cells)."""
    count, entries, *cells = draws.shape
    moments = np.einsum("ka...,kb...->...ab", draws, draws) / count
    sizes = np.trace(moments, axis1=-2, axis2=-1)
    sizes = sizes + 1e-20 * sizes.max() + _TINY
    # Few draws give a noisy size. To average its logarithm keeps a sharp fall sharp.
    smoothed = np.exp(ndimage.gaussian_filter(np.log(sizes), 1.0))
    shapes = ndimage.gaussian_filter(moments / sizes[..., None, None], 1.0, axes=range(len(cells)))
    values, vectors = np.linalg.eigh(shapes)
    roots = np.sqrt(smoothed[..., None] * np.maximum(values, 1e-6))
    root = np.einsum("...ac,...c,...bc->...ab", vectors, roots, vectors)
    white = np.einsum("...ab,kb...->ka...", np.linalg.inv(root), draws)
    blocks = root.reshape(math.prod(cells), entries, entries).transpose(1, 2, 0)
    scaling = sparse.block_array([[sparse.diags_array(block) for block in row] for row in blocks])
    waves = sparse.kron(sparse.eye_array(entries), _filter(white.reshape(-1, *cells)))
    return scaling @ waves @ scaling


def surrogate(fields: Fields, gradients: Array) -> Matrix:
    """Return the surrogate, with a block for each field."""
    blocks = []
    for field in fields:
        draws = gradients[:, fields.parts[field.name]]
        variances = np.mean(draws**2, axis=0)
        if field.is_map:
            blocks.append(_on_map(draws.reshape(len(draws), *field.start.shape)))
        elif field.start.ndim > 1:
            blocks.append(_OF_A_TABLE * variances.mean() * sparse.eye_array(len(variances)))
        else:
            blocks.append(sparse.diags_array(variances))
    return sparse.block_diag(blocks, "csr")
