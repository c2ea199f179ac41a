"""The published runs' noise and random starts come from MATLAB's stream of numbers."""

import numpy as np
import pytest

from imfg.api.noise import add_noise, matlab_start
from tests.helpers.support import assert_close, smooth_crowd


def test_matlabs_numbers_land_where_the_authors_arrays_have_them():
    crowd = smooth_crowd((3, 4), 2)
    noise = add_noise(crowd, 1, 1, -np.inf, on_initial=True, stream="matlab") - crowd
    # What MATLAB prints for rng(1); rand(1, 4).
    first = np.array([0.4170, 0.7203, 0.0001, 0.3023]) - 0.5
    assert_close(noise["initial_density"].values[0, [2, 1, 0, 2], [0, 0, 0, 1]], first, 1e-3)
    stream = np.random.RandomState(1).random_sample(82)
    assert noise["density"].values[0, 1, 2, 0] == pytest.approx(stream[24] - 0.5)
    assert noise["flux_y"].values[0, 0, 1, 0] == pytest.approx(0.5 - stream[36])
    assert noise["flux_x"].values[0, 0, 2, 1] == pytest.approx(stream[55] - 0.5)
    assert matlab_start(crowd, 1, after_noise=True)[2, 0] == stream[70]
    assert matlab_start(crowd, 1, after_noise=False)[2, 0] == stream[0]
