"""Noise that neighbours share, as an autoregression in time and space.

Each error is predicted from those in a small box before it, and what is left is independent. Beside
a gap or a border the prediction uses whichever neighbours there are (Vecchia's approximation).
"""

import math

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage, sparse

from imfg.grid import Array, Mask
from imfg.stencils import Matrix

_LONGEST_REACH = 3  # cells or steps; `slow_excess` answers for what reaches further
_LARGEST_BOX = 27  # values: three along each of three axes, or four along each of two
_MOST_WINDOWS = 20_000  # which give each correlation to 0.01
_WINDOWS_PER_VALUE = 10  # the usual least for a regression
_WHITE_FLOOR = 1e-8  # of the variance, so that rounding leaves the covariance definite
_SLOW = 2.0  # cells or steps: a Gaussian of this width just spans the largest box


def _windows(errors: Array, reach: tuple[int, ...]) -> Array:
    """Return a view of each error's box, which ends with the error itself. NaN pads the borders."""
    padded = np.pad(errors, [(0, 0), *((n, 0) for n in reach)], constant_values=np.nan)
    return sliding_window_view(padded, (1, *(n + 1 for n in reach)))


def _covariance(errors: Array, reach: tuple[int, ...]) -> Array | None:
    """Return the covariance within a box, if enough boxes have no gap."""
    size = math.prod(n + 1 for n in reach)
    places = np.flatnonzero(np.isfinite(errors))
    places = places[:: -(-len(places) // _MOST_WINDOWS)]
    rows = _windows(errors, reach)[np.unravel_index(places, errors.shape)].reshape(-1, size)
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) < _WINDOWS_PER_VALUE * size:
        return None
    covariance = rows.T @ rows / len(rows)
    return covariance + _WHITE_FLOOR * covariance[-1, -1] * np.eye(size)


class Correlation:
    """It takes the box with Schwarz's best score, for errors (observation, t, *cells) with gaps."""

    def __init__(self, errors: Array) -> None:
        count = int(np.isfinite(errors).sum())
        self._reach = (0,) * (errors.ndim - 1)
        self._covariance = np.ones((1, 1))
        best = 0.0
        for length in range(1, _LONGEST_REACH + 1):
            improved = False
            for in_time, in_space in ((length, 0), (0, length), (length, length)):
                reach = (in_time, *[in_space] * (errors.ndim - 2))
                size = math.prod(n + 1 for n in reach)
                covariance = _covariance(errors, reach) if size <= _LARGEST_BOX else None
                if covariance is None or not covariance[-1, -1]:
                    continue
                left = 1 / (np.linalg.inv(covariance)[-1, -1] * covariance[-1, -1])
                price = (size - 1) * math.log(count)
                criterion = min(count, _MOST_WINDOWS) * math.log(left) + price
                if criterion < best:
                    best, improved = criterion, True
                    self._reach = reach
                    self._covariance = covariance / covariance[-1, -1]
            if not improved:
                break

    @property
    def of_neighbours(self) -> list[float]:
        """The correlation of two neighbours along each axis."""
        box = self._covariance[-1].reshape([n + 1 for n in self._reach])
        steps = np.eye(box.ndim, dtype=int)
        return [
            float(box[tuple(-1 - step)]) if n else 0.0
            for n, step in zip(self._reach, steps, strict=True)
        ]

    def whitening(self, is_seen: Mask) -> Matrix:
        """Return the matrix from errors to what their seen neighbours leave, at variance 1."""
        size = len(self._covariance)
        if size == 1:
            return sparse.eye_array(is_seen.size, format="csr")
        numbers = np.where(is_seen, np.arange(is_seen.size).reshape(is_seen.shape), np.nan)
        columns = _windows(numbers, self._reach).reshape(-1, size).copy()
        columns[~is_seen.ravel()] = np.nan
        columns[:, -1] = np.arange(is_seen.size)
        is_used = np.isfinite(columns)
        _, firsts, kinds = np.unique(is_used @ 2 ** np.arange(size), True, True)
        both = is_used[firsts, :, None] & is_used[firsts, None, :]
        last = np.eye(size)[:, -1:]
        rows = np.linalg.solve(np.where(both, self._covariance, np.eye(size)), last)[..., 0]
        rows /= np.sqrt(rows[:, -1:])
        starts = np.append(0, np.cumsum(is_used.sum(axis=1)))
        entries = rows[kinds][is_used], columns[is_used].astype(int), starts
        return sparse.csr_array(entries, (is_seen.size, is_seen.size))


def slow_excess(innovations: Array) -> float:
    """Return how much more the innovations vary slowly than white noise does, and at least 1.

    A small box misses some of a long correlation, and a field is told by just such slow changes.
    """
    is_seen = np.isfinite(innovations)
    widths = np.array([0, *[_SLOW] * (innovations.ndim - 1)])
    slow = ndimage.gaussian_filter(np.nan_to_num(innovations), widths, mode="constant")
    # A Gaussian's square is a narrower Gaussian, times this factor along each axis.
    of_white = ndimage.gaussian_filter(1.0 * is_seen, widths / math.sqrt(2), mode="constant")
    of_white /= (2 * math.sqrt(math.pi) * _SLOW) ** (innovations.ndim - 1)
    return max(float(np.sum(slow**2) / (of_white.sum() * np.nanmean(innovations**2) or 1)), 1.0)
