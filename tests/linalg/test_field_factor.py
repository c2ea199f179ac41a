"""The factors and transforms that large grids take, against dense matrices and plain sums."""

import numpy as np
import pytest
from imfg.readers.counting import _smoothed
from scipy import ndimage, sparse

import imfg
from imfg.errors import SolverError
from imfg.grid import Grid
from imfg.inverse.bayes import adaptation, conclusion, quadratic, rivals
from imfg.inverse.bayes.regularizers import Smoothness
from imfg.inverse.direct.conditions import blurred
from imfg.inverse.direct.integration import Integration
from imfg.linalg import field_factor
from imfg.linalg.field_factor import FieldFactor, Layout
from tests.helpers.support import smooth_crowd

CELLS = (13, 17)
GRID = Grid(CELLS, 2, (0.0, 0.0), (13.0, 17.0))


def system(order, is_coupled):
    """Of a field with two entries, a number and another field, some of whose values are given."""
    generator, count = np.random.default_rng(0), 13 * 17
    rough = [Smoothness(GRID, n, order).model(np.zeros(n * count), {})[1] for n in (2, 1)]
    matrix = sparse.block_diag([rough[0], [[1.0]], rough[1]]).toarray()
    matrix += np.diag(1 + generator.random(len(matrix)))
    if is_coupled:
        cells = np.concatenate([np.arange(count), np.arange(count), [-1], np.arange(count)])
        matrix += np.equal.outer(cells, cells)
        matrix[2 * count] += 0.01
        matrix[:, 2 * count] += 0.01
    is_free = generator.random(len(matrix)) > 0.1
    is_free[2 * count] = True
    return matrix, Layout(CELLS, (2 * count, 1, count), is_free, is_coupled)


@pytest.mark.parametrize("widest_band", [4, 80])
@pytest.mark.parametrize(("order", "is_coupled"), [(1, True), (4, False)])
def test_solves_and_draws_match_the_inverse(monkeypatch, widest_band, order, is_coupled):
    monkeypatch.setattr(field_factor, "WIDEST_BAND", widest_band)
    matrix, layout = system(order, is_coupled)
    free, inverse, unit = np.ix_(*[layout.is_free] * 2), 0 * matrix, np.eye(len(matrix))
    inverse[free] = np.linalg.inv(matrix[free])
    for scale in (1, 4):  # the second time, the analysis is reused
        factor = FieldFactor(sparse.csr_array(scale * matrix), layout)
        draws = factor.correlated(unit)
        np.testing.assert_allclose(scale * factor.solve(unit), inverse, atol=1e-9)
        np.testing.assert_allclose(scale * factor.solve(unit[5]), inverse[5], atol=1e-9)
        np.testing.assert_allclose(scale * draws @ draws.T, inverse, atol=1e-9)
    with pytest.raises(SolverError, match="not positive definite"):
        FieldFactor(sparse.csr_array(matrix - 3 * unit), layout)


@pytest.mark.parametrize("steps", [1, 7, 131, 256])
def test_the_integration_in_time_is_its_formula(steps):
    generator = np.random.default_rng(0)
    difference = steps * (np.eye(steps) - np.eye(steps, k=-1))
    rates, modes = np.linalg.eigh(difference.T @ difference)
    is_used = generator.random(3 * steps) > 0.2
    dense = np.kron(np.eye(3), modes * np.sqrt(20 / (rates + 20)) @ modes.T) * is_used
    columns = generator.random((3 * steps, 5)) * (generator.random((3 * steps, 5)) > 0.5)
    mixing, expected = Integration(is_used, steps), dense @ columns
    np.testing.assert_allclose(mixing.of_rows(columns.T, 2.0).T, 2 * expected, atol=1e-9)
    mixed = mixing.of_matrix(sparse.csr_array(columns))
    np.testing.assert_allclose(mixed.toarray(), expected, atol=1e-9)


def test_wide_gaussians_by_transforms_are_the_plain_sums():
    values = np.random.default_rng(0).random((2, *CELLS))
    expected = ndimage.gaussian_filter(values, (0, 1, 9.5), mode="nearest")
    np.testing.assert_allclose(blurred(values, (1, 9.5)), expected, atol=1e-13)
    expected = ndimage.gaussian_filter(values, (0, 9.5, 9.5), mode="reflect")
    np.testing.assert_allclose(_smoothed(values, GRID, 9.5), expected, atol=1e-13)


def test_smoothing_leaves_zero_where_nobody_came():
    counts = np.zeros(CELLS)
    counts[3, 4] = 1000
    expected = ndimage.gaussian_filter(counts, 1.0, mode="reflect")
    np.testing.assert_array_equal(np.sign(_smoothed(counts, GRID, 1.0)), np.sign(expected))


def test_working_in_batches_changes_no_result(monkeypatch):
    crowd = smooth_crowd((20, 21), 3)
    whole = imfg.invert(crowd, "obstacle", "direct", weight=1e-4, regularizer="smoothness")
    for module, name in (
        (conclusion, "_VALUES_AT_ONCE"),
        (adaptation, "_VALUES_AT_ONCE"),
        (rivals, "_ROWS_AT_ONCE"),
        (quadratic, "_PROBED_AT_ONCE"),
    ):
        monkeypatch.setattr(module, name, 100)
    parts = imfg.invert(crowd, "obstacle", "direct", weight=1e-4, regularizer="smoothness")
    np.testing.assert_allclose(parts["uncertainty"], whole["uncertainty"], rtol=1e-8)
    assert parts.attrs["verdict_because"] == whole.attrs["verdict_because"]
