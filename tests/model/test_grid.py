import numpy as np
import pytest

from imfg.grid import Grid
from tests.helpers.support import LINE, PLANE, grid_id, random_flow


@pytest.mark.parametrize("operator", ["interpolate", "difference"])
@pytest.mark.parametrize(
    ("grid", "axis"), [(LINE, 0), (LINE, 1), (PLANE, 0), (PLANE, 1), (PLANE, 2)], ids=grid_id
)
def test_each_operator_passes_the_dot_test(grid, axis, operator):
    rng = np.random.default_rng(0)
    part, centres = rng.normal(size=grid.shapes[axis]), rng.normal(size=grid.shapes[0])
    forward = getattr(grid, operator)(part, axis)
    back = getattr(grid, f"{operator}_adjoint")(centres, axis)
    assert grid.inner(forward, centres) == pytest.approx(grid.inner(part, back), rel=1e-12)


@pytest.mark.parametrize("grid", [LINE, PLANE], ids=grid_id)
def test_continuity_passes_the_dot_test(grid):
    flow, centres = random_flow(grid), np.random.default_rng(0).normal(size=grid.shapes[0])
    expected = grid.inner(flow, grid.continuity_adjoint(centres))
    assert grid.inner(grid.continuity(flow), centres) == pytest.approx(expected, rel=1e-12)


def test_stencils_are_the_papers():
    grid = Grid((3,), 2, (0.0,), (1.5,))
    density, flux = np.array([[1.0, 2, 3], [5, 7, 9]]), np.array([[2.0, 6], [4, 0]])
    first = np.array([3.0, 2, 1])
    assert grid.interpolate(density, 0, first).tolist() == [[2, 2, 2], [3, 4.5, 6]]
    assert grid.difference(density, 0, first).tolist() == [[-4, 0, 4], [8, 10, 12]]
    assert grid.interpolate(flux, 1).tolist() == [[1, 4, 3], [2, 2, 0]]
    assert grid.difference(flux, 1).tolist() == [[4, 8, -12], [8, -8, 0]]


def test_coordinates_follow_the_domain():
    at = Grid((2, 4), 2, (10.0, -1.0), (1.0, 2.0), 3.0, 1.0).coordinates()
    assert {name: values.tolist() for name, values in at.items()} == {
        "t": [2.5, 4],
        "t_mid": [1.75, 3.25],
        "y": [10.25, 10.75],
        "y_face": [10.5],
        "x": [-0.75, -0.25, 0.25, 0.75],
        "x_face": [-0.5, 0, 0.5],
    }
