"""tests/paper/ holds whole kernels to the plain version, and tests/linalg/ to dense matrices."""

import numba
import numpy as np

from imfg.kernels import simd


def test_vector_logarithm_is_exact_to_rounding():
    @numba.njit
    def logarithms(values, out):
        for i in range(0, len(values), simd.LANES):
            simd.store(out, i, simd.log(simd.load(values, i)))

    rng = np.random.default_rng(0)
    values = np.concatenate([10 ** rng.uniform(-300, 300, 4000), rng.uniform(0.5, 2, 4000)])
    found = np.empty_like(values)
    logarithms(values, found)
    np.testing.assert_allclose(found, np.log(values), rtol=1e-15)
