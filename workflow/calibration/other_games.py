"""The data of these random problems come from another grid, another scheme or another game."""

from imfg.io.coarsening import coarsened
from workflow.calibration.draws import Draw, Problem
from workflow.calibration.games import random_crowd, random_game, random_grid, with_cost
from workflow.calibration.noise import with_independent_noise, with_parts_missing
from workflow.calibration.upwind import upwind_crowd


def finer_grid_problem(draw: Draw, kind: str) -> Problem:
    """The data are exact, so the grid's error is their only noise."""
    draw.labels |= {"noise": "none", "level": 0.0}
    if kind == "finer grid in 2D":
        draw.labels["dimension"] = 2
        return draw.problem(random_crowd(draw, "obstacle", refinement=2), "obstacle")
    unknown = draw.pick("unknown", {"obstacle": 0.6, "metric": 0.2, "terminal_cost": 0.2})
    refinement = draw.pick("refinement", {2: 1, 3: 1, 4: 1})
    return draw.problem(random_crowd(draw, unknown, refinement=refinement), unknown)


def upwind_problem(draw: Draw) -> Problem:
    draw.labels["source"] = "upwind scheme"
    refinement = draw.pick("refinement", {2: 1, 4: 1})
    grid = random_grid(draw, refinement)
    game = with_cost(draw, random_game(draw, grid, viscous_share=0.5), grid, "obstacle")
    del game.attrs["quadrature"]
    crowd = coarsened(upwind_crowd(game), refinement, refinement)
    return draw.problem(with_independent_noise(draw, crowd, most=0.05), "obstacle")


def hidden_cost_problem(draw: Draw, kind: str) -> Problem:
    """The crowd pays a cost of which the observation says nothing."""
    hidden = kind.removeprefix("hidden ")
    draw.labels["fault"] = hidden.replace("_", " ")
    unknown = draw.pick("unknown", {"obstacle": 0.65, "metric": 0.35})
    crowd = random_crowd(draw, unknown, hidden)
    if hidden == "diffusion":
        del crowd.attrs["diffusion"]
    else:
        crowd = crowd.drop_vars([hidden, "x_offset"], errors="ignore")
    crowd = with_independent_noise(draw, crowd, most=0.01)  # Strong noise would hide the fault.
    omissions = {"nothing": 0.7, "gaps": 0.15, "flux": 0.15}
    return draw.problem(with_parts_missing(draw, crowd, omissions), unknown)
