"""The factors of systems on the cells, against dense matrices."""

import numpy as np
import pytest
from scipy import sparse

from imfg.errors import SolverError
from imfg.linalg import field_factor
from imfg.linalg.field_factor import FieldFactor, Layout
from imfg.stencils import stencil

CELLS = (13, 17)


def roughness(order):
    weights = np.diff(np.eye(order + 1), order)[:, 0]
    differences = sparse.vstack([stencil(CELLS, axis, weights) for axis in (0, 1)])
    return differences.T @ differences


def system(order, is_coupled):
    """Of a field with two entries, a number and another field, some of whose values are given."""
    generator, count = np.random.default_rng(0), 13 * 17
    rough = roughness(order)
    matrix = sparse.block_diag([rough, rough, [[1.0]], rough]).toarray()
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
