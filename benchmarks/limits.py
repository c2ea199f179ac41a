"""An AGM iteration is set against this machine's limits, and its vector instructions counted."""

import re
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numba
import numpy as np

from benchmarks.kernels import pace, two_bars
from benchmarks.timing import Line, seconds, typical
from imfg.api.paper.agm import inverse_game
from imfg.api.paper.translation import papers_game
from imfg.grid import Array, Grid
from imfg.inverse.problem import InverseProblem
from imfg.kernels import continuity, objective, simd
from imfg.model.terms.obstacle import OBSTACLE
from imfg.paper.compiled.game import PackedGame
from tests.helpers.support import random_flow, random_game

# Counted from the kernels' source, for one cell at 64x64x16: (times in an iteration, flops, bytes
# to and from arrays larger than a slab).
PASSES = {"projection": (10, 145, 136), "gradient": (6, 77, 48), "Hessian product": (4, 60, 72)}


def _vector_share(kernel: Any, *arguments: Any) -> str:
    """This counts the floating-point instructions of a fresh compilation, with its callees."""
    njit: Any = numba.njit
    fresh = njit(error_model="numpy")(kernel.py_func)
    fresh(*arguments)
    assembly = next(iter(fresh.inspect_asm().values()))
    kinds = re.findall(r"\bv?(?:add|sub|mul|div|fn?m(?:add|sub)\d+)([ps])d\b", assembly)
    if not kinds:
        return "not counted, since this is not x86"
    return f"{kinds.count('p')} of {len(kinds)} take {simd.LANES} values at once"


def _gain_of_two_threads(work: Callable[[int], Any]) -> float:
    """The work shares nothing, so this is the most that any program gains here."""

    def on(threads: int) -> float:
        with ThreadPoolExecutor(threads) as pool:
            return seconds(lambda: list(pool.map(work, range(2))))

    one, two = np.min([(on(1), on(2)) for _ in range(7)], axis=0)
    return float(one / two)


def _sweeps(slabs: int) -> Callable[[], list[float]]:
    """The result times an iteration on this many slabs of 64x16 cells, with no step retried."""
    game = random_game(Grid.unit((slabs, 64), 16), quadrature="nodes")
    settings = two_bars().settings | {"tries": 1, "inner_step": 1e-4}
    problem = InverseProblem([game], [random_flow(game.grid)], (OBSTACLE,))
    (level,) = inverse_game(problem, settings).levels

    def iterate(xi: Array) -> None:
        level.descend(xi)
        level.hypergradient(xi)

    return lambda: [seconds(partial(iterate, game.obstacle[None])) for _ in range(7)]


def _share_left_in_cache() -> float:
    """Three slabs fit in a cache of 1 MB. Subtracting the time of one removes the fixed costs."""
    one, three, whole = typical(_sweeps(1), _sweeps(3), _sweeps(64), rounds=25)
    return 64 * (three - one) / 2 / whole


def measure() -> Iterator[Line]:
    problem = two_bars()
    time, reference, flop_rate, byte_rate = pace()
    cells = problem.grid.centre_count
    flops = cells * sum(count * each for count, each, _ in PASSES.values())
    moved = cells * sum(count * each for count, _, each in PASSES.values())
    yield "Matrix product; copy", f"{flop_rate / 1e9:.0f} GFlop/s; {byte_rate / 1e9:.0f} GB/s"
    yield "An iteration", f"{flops / 1e6:.0f} MFlop, {moved / 1e6:.0f} MB, {1e3 * time:.1f} ms"
    yield "Its share of the matrix-product rate", f"{flops / time / flop_rate:.0%}"
    yield "Its share of the copy rate", f"{moved / time / byte_rate:.0%}"
    yield "Against NumPy, at the matrix-product rate", f"{reference * flop_rate / flops:.1f}x"
    yield "Share of its time left with all data in cache", f"{_share_left_in_cache():.0%}"
    matrix = np.random.default_rng(0).random((1000, 1000))
    large = np.ones((2, 2, 3 * 10**7))
    products = _gain_of_two_threads(lambda _: [matrix @ matrix for _ in range(3)])
    copies = _gain_of_two_threads(lambda n: np.copyto(*large[n]))
    yield "Two threads: matrix products; large copies", f"{products:.2f}x; {copies:.2f}x"

    packed = PackedGame(papers_game(problem.games[0], "agm"))
    engine = packed.engine
    costs = packed.costs
    team = engine.members[0], engine.geometry
    flow = packed.pack(problem.observed[0])
    (out,) = packed.layout.flows(1)
    for name, kernel, arguments in (
        ("projection", continuity.project, (engine.spectrum, out, costs.initial, 1.0, 0.1)),
        ("gradient", objective.gradient_step, (costs, flow, 1.0, 1.0, out)),
        ("Hessian", objective.hessian_step, (costs, flow, flow, 1.0, 1.0, out, costs.metric, 0.0)),
    ):
        yield f"Arithmetic instructions, {name}", _vector_share(kernel, *team, *arguments)
