"""A kind and a seed determine each problem of the study."""

import zlib

from workflow.calibration import instruments, kinds, other_games, scenes
from workflow.calibration.draws import Draw, Problem
from workflow.calibration.further_unknowns import further_problem, pair_problem
from workflow.calibration.problems import random_problem

_SINGLE_KINDS = {
    "empty tails": scenes.empty_tails_problem,
    "tall obstacle": scenes.tall_obstacle_problem,
    "snapshots": scenes.snapshots_problem,
    "no weights": scenes.no_weights_problem,
    "sealed rooms": scenes.sealed_rooms_problem,
    "upwind scheme": other_games.upwind_problem,
}


def draw_problem(kind: str, seed: int) -> Problem:
    """The kind is one of `kinds.KINDS`. Seeds below 8000 are for development."""
    if kind in ("right", "wrong"):
        return random_problem(seed, has_fault=kind == "wrong")
    if kind in kinds.FURTHER_UNKNOWNS:
        return further_problem(seed, kind)
    # The stream follows from the name, so that a new kind changes no other kind's problems.
    draw = Draw(seed, zlib.crc32(kind.encode()))
    if kind in kinds.PAIRS:
        return pair_problem(draw, kind)
    if kind in kinds.CORRELATED_NOISE + kinds.OTHER_NOISE:
        return instruments.noisy_problem(draw, kind)
    if kind in kinds.BROKEN_SENSORS:
        return instruments.broken_sensor_problem(draw, kind)
    if kind in kinds.HIDDEN_COSTS:
        return other_games.hidden_cost_problem(draw, kind)
    if kind in ("finer grid", "finer grid in 2D"):
        return other_games.finer_grid_problem(draw, kind)
    return _SINGLE_KINDS[kind](draw)
