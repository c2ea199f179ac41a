"""Estimates of a job's work and memory, for scheduling and for a cluster's limits."""

from collections.abc import Iterable
from typing import NamedTuple

from imfg.model.unknowns import parameters_named
from imfg.support.limits import Size, choice_bytes, memory_needed, solver_bytes
from imfg.support.methods import INVERSE
from workflow.config.slices import Config

_INTERPRETER_MB = 600
_WORK_PER_MINUTE = 6e8  # about a tenth of what one core does
_SPARE_MINUTES = 10
# The work of a solver that stops by itself, for each byte that it needs.
_WORK_PER_BYTE = {"newton": 5, "direct": 20, "gauss-newton": 40}


class Cost(NamedTuple):
    work: float  # in passes over one value
    memory: int  # in bytes, as imfg itself reckons when the job starts

    @property
    def mem_mb(self) -> int:
        return _INTERPRETER_MB + self.memory // 10**6

    @property
    def minutes(self) -> int:
        return _SPARE_MINUTES + int(self.work / _WORK_PER_MINUTE)

    @property
    def priority(self) -> int:
        return int(self.work // 1e6)


# A file's grid is not known until it is read, so this allows for 96x96x24.
OF_A_FILE = Cost(2e10, solver_bytes("gauss-newton", Size((96, 96), 24), {}, entries=3))


def _size(game: Config, refinement: int = 1) -> Size:
    cells = [refinement * game["cells"]] * game["dimension"]
    has_diffusion, seams = game.get("diffusion", 0) > 0, len(game.get("periodic", "").split())
    return Size(cells, refinement * game["steps"], len(game["pairs"]), has_diffusion, seams)


def _passes(size: Size, count: float) -> float:
    return count * size.centres * size.observations


def forward(settings: Config) -> Cost:
    size, solver = _size(settings["game"], settings["refinement"]), settings["solver"]
    memory = solver_bytes(settings["method"], size, solver)
    if settings["method"] == "newton":  # which solves the observations one after another
        return Cost(_WORK_PER_BYTE["newton"] * memory * size.observations, memory)
    return Cost(_passes(size, solver.get("iterations", 10_000)), memory)


def inversion(case: Config) -> Cost:
    game, method, solver = (
        case["forward"]["game"],
        case["invert"]["method"],
        case["invert"]["solver"],
    )
    size = _size(game)
    if method == "agm":
        passes = 2.0 * solver["inner_steps"] * solver["iterations"]
        return Cost(_passes(size, passes), solver_bytes(method, size, solver))
    unknowns = parameters_named(case["invert"]["unknown"])
    entries = sum(len(one.variables(game["dimension"])) for one in unknowns)
    # `auto` may choose the costlier one, and a user's own method is allowed as much.
    method, solver = (method, solver) if method in INVERSE else ("gauss-newton", {})
    chosen = "direct" if method == "direct" else "gauss-newton"
    memory = max(solver_bytes(one, size, solver, entries) for one in (method, chosen))
    memory += choice_bytes(size.cells, entries, solver) if method == "direct" else 0
    return Cost(_WORK_PER_BYTE[chosen] * memory, memory)


def errors(case: Config) -> Cost:
    iterations = case["errors"].get("cold_solver", {}).get("iterations", 0)
    size = _size(case["forward"]["game"])
    return Cost(
        _passes(size, case["invert"]["snapshots"] * iterations), solver_bytes("fista", size, {})
    )


def reading(cases: Iterable[Config]) -> Cost:
    sizes = (_size(case["forward"]["game"]) for case in cases)
    return Cost(0, max((memory_needed(s.centres * s.observations) for s in sizes), default=0))
