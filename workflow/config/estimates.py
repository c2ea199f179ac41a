"""Estimates of a job's work and memory, for scheduling and for a cluster's limits."""

from collections.abc import Iterable
from typing import NamedTuple

from imfg.model.unknowns import parameters_named
from imfg.support.limits import Size, choice_bytes, memory_needed, solver_bytes
from imfg.support.methods import INVERSE
from workflow.config.overlays import Config

_INTERPRETER_MB = 600  # for Python and the libraries, with room for numba to compile
_WORK_PER_MINUTE = 6e8  # about a tenth of what one core does
_SPARE_MINUTES = 10  # for starting and compiling on a slow node
# The work of a solver that stops by itself, for each byte that it needs.
_WORK_PER_BYTE = {"newton": 5, "direct": 20, "gauss-newton": 40}


class Estimate(NamedTuple):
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
OF_A_FILE = Estimate(2e10, solver_bytes("gauss-newton", Size((96, 96), 24), {}, entries=3))


def _size(game: Config, refinement: int = 1) -> Size:
    return Size(
        cells=[refinement * game["cells"]] * game["dimension"],
        steps=refinement * game["steps"],
        observations=len(game["pairs"]),
        has_diffusion=game.get("diffusion", 0) > 0,
        seams=len(game.get("periodic", "").split()),
    )


def _values(size: Size) -> int:
    return size.centres * size.observations


def forward(settings: Config) -> Estimate:
    size = _size(settings["game"], settings["refinement"])
    memory = solver_bytes(settings["method"], size, settings["solver"])
    if settings["method"] == "newton":  # which solves the observations one after another
        return Estimate(_WORK_PER_BYTE["newton"] * memory * size.observations, memory)
    return Estimate(settings["solver"]["iterations"] * _values(size), memory)


def inversion(case: Config) -> Estimate:
    game = case["forward"]["game"]
    method = case["invert"]["method"]
    solver = case["invert"]["solver"]
    size = _size(game)
    if method == "agm":
        passes = 2.0 * solver["inner_steps"] * solver["iterations"]  # forward, and in reverse
        return Estimate(passes * _values(size), solver_bytes(method, size, solver))
    unknowns = parameters_named(case["invert"]["unknown"])
    entries = sum(len(unknown.variables(game["dimension"])) for unknown in unknowns)
    if method == "direct":
        memory = solver_bytes(method, size, solver, entries)
        memory += choice_bytes(size.cells, entries, solver)
        return Estimate(_WORK_PER_BYTE[method] * memory, memory)
    # `auto` may choose the costlier one, and a user's own method is allowed as much.
    memory = solver_bytes("gauss-newton", size, solver if method in INVERSE else {}, entries)
    if method in INVERSE:
        memory = max(memory, solver_bytes(method, size, solver, entries))
    return Estimate(_WORK_PER_BYTE["gauss-newton"] * memory, memory)


def errors(case: Config) -> Estimate:
    iterations = case["errors"].get("cold_solver", {}).get("iterations", 0)
    size = _size(case["forward"]["game"])
    work = case["invert"]["snapshots"] * iterations * _values(size)
    return Estimate(work, solver_bytes("fista", size, {}))


def reading(cases: Iterable[Config]) -> Estimate:
    largest = max((_values(_size(case["forward"]["game"])) for case in cases), default=0)
    return Estimate(0, memory_needed(largest))
