"""These random problems seek another cost than an obstacle or a metric, or two costs at once."""

from imfg.api.forward import forward
from imfg.io.coarsening import coarsened
from workflow.calibration.draws import Draw, Problem
from workflow.calibration.games import random_crowd, random_game, random_grid, with_cost
from workflow.calibration.kinds import FURTHER_UNKNOWNS
from workflow.calibration.noise import with_independent_noise, with_parts_missing, with_white_noise

_REFINEMENT = 2
_FIRST_STREAM = 2  # The streams 0 and 1 are those of `random_problem`.


def further_problem(seed: int, unknown: str) -> Problem:
    draw = Draw(seed, _FIRST_STREAM + FURTHER_UNKNOWNS.index(unknown))
    draw.labels["source"] = "finer grid"
    share_in_2d = 0.5 if unknown == "metric_factor" else 0.25
    draw.pick("dimension", {1: 1 - share_in_2d, 2: share_in_2d})
    draw.pick("signal", {"weak": 0.35, "strong": 0.65})
    draw.pick("domain", {"closed": 1, "periodic": 1})
    grid = random_grid(draw, _REFINEMENT)
    game = with_cost(draw, random_game(draw, grid), grid, unknown)
    crowd = with_independent_noise(draw, coarsened(forward(game), _REFINEMENT, _REFINEMENT))
    return draw.problem(with_parts_missing(draw, crowd, {"nothing": 0.8, "flux": 0.2}), unknown)


def pair_problem(draw: Draw, kind: str) -> Problem:
    unknowns = kind.split(" and ")
    crowd = with_white_noise(draw, random_crowd(draw, *unknowns), 0.003, 0.05)
    return draw.problem(crowd, *unknowns)
