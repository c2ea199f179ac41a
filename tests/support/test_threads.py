"""A process that has solved with threads can fork, and solve with threads in the child."""

import multiprocessing

import numpy as np
import pytest

import imfg
from imfg.kernels.engine import CELLS_PER_THREAD
from imfg.support.threads import threaded_map
from tests.helpers.support import smooth_game

pytestmark = pytest.mark.filterwarnings("ignore:.*use of fork:DeprecationWarning")


def in_a_forked_child(work):
    """The child inherits `work`, with whatever it holds of the parent's threads."""
    context = multiprocessing.get_context("fork")
    receiver, sender = context.Pipe(duplex=False)
    child = context.Process(target=lambda: sender.send(work()))
    child.start()
    try:
        assert receiver.poll(120), "the child hangs"
        return receiver.recv()
    finally:
        child.kill()
        child.join()


def test_a_map_that_was_made_before_the_fork():
    each = threaded_map(2, "a test")

    def work():
        return list(each(abs, range(-9, 0)))

    assert work() == in_a_forked_child(work) == work()


@pytest.mark.parametrize(
    ("method", "settings"),
    [("newton", {"linear_solver": "multigrid", "tolerance": 0.1}), ("fista", {"iterations": 3})],
)
def test_a_solve_on_both_sides_of_the_fork(method, settings):
    game = smooth_game((64, 64), 8)
    assert 2 * CELLS_PER_THREAD <= 64 * 64 * 8

    def work():
        return imfg.forward(game, method, threads=2, **settings)["density"].values

    in_parent = work()
    np.testing.assert_array_equal(in_a_forked_child(work), in_parent)
