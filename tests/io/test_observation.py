"""A tidy dataset is unpacked into arrays, each of them once."""

import numpy as np
import pytest

import imfg
from imfg.io.observation import Observation
from tests.helpers.support import smooth_crowd


def test_the_parts_are_arrays_in_the_grids_order_or_none():
    crowd = smooth_crowd().assign_attrs(mass_factor=2)
    seen = Observation(crowd.transpose("x", ...))
    np.testing.assert_array_equal(seen.start, 2 * crowd["initial_density"])
    np.testing.assert_array_equal(seen.grid.split_all(seen.flows)[0], crowd["density"])
    assert seen.flows is seen.flows
    assert seen.source is seen.visits is seen.times is seen.tracks is seen.carriers is None


def test_a_value_function_that_is_seen_nowhere_is_refused():
    crowd = smooth_crowd()
    seen = Observation(crowd.assign(initial_value=np.nan * crowd["initial_density"]))
    with pytest.raises(imfg.ImfgError, match="initial_value: is not observed anywhere"):
        _ = seen.initial_values
