"""The method `routes`: from tracks to the extra cost of a metre, with its verdict."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.inverse.constraints import constraints_of
from imfg.inverse.problem import InverseProblem, Run
from imfg.model.terms.obstacle import OBSTACLE
from imfg.resampling import field_on
from imfg.routes.fit import Map, TripLikelihood
from imfg.routes.lattice import REACH, Lattice
from imfg.routes.selection import (
    FOLDS,
    MOST_PRIORS,
    USUAL_PRIOR,
    Comparison,
    CrossValidation,
)
from imfg.routes.trips import Trips, trips_of
from imfg.routes.uncertainty import deviations, evidence
from imfg.support.limits import ROUTES_CELLS
from imfg.support.progress import progress
from imfg.support.settings import Settings
from imfg.support.solution import Evidence, Recovery, Status, Verdict
from imfg.tracks import Tracks, pooled

_DEAREST_TRIP = 400.0  # nats; the sum over routes underflows at 640, and then needs a slow solve
_SAFE_MOVES = 8  # so many stay below that on any floor
_FEWEST_PEOPLE = 2 * FOLDS  # with fewer, single trips are held out
_SURE = 2.0  # standard errors
_MUCH = 0.05  # of the log loss
_STRAIGHT = 0.5  # cells; the lattice cannot tell a route that bends less from a straight one
_WANDERING = 3.0, 4.0  # at least so many trips in a track, of at most so many moves
_OF_A_GAME = ["entropy_weight", "density_noise", "noise_power", "density_explained"]
_OF_A_GAME += ["flux_explained", "density_explained_at_start", "flux_explained_at_start"]
_ASSUMED = "each person makes for the place where their trip ends, with no deadline and no crowding"
_BLIND_SPOT = "how high the obstacle is where nobody goes"


def objection_to_unknowns(problem: InverseProblem) -> str | None:
    """This says why no tracks would let the method run, if that is so."""
    if problem.unknowns != (OBSTACLE,):
        return "only an obstacle can be recovered from routes"
    if problem.grid.periodic:
        return "routes do not cross a periodic seam"
    return None


def objection(problem: InverseProblem) -> str | None:
    """This says why the method cannot run, if it cannot."""
    if problem.tracks is None:
        return "the observation keeps no tracks; make it from trajectories with `imfg convert`"
    if problem.games[0].interaction:
        return "routes takes no interaction, since it learns from the tracks how a crowd slows down"
    return objection_to_unknowns(problem)


def _lattice_for(grid: Grid) -> Lattice:
    """On the observation's cells, or on fewer if they are very many."""
    shrink = (ROUTES_CELLS / math.prod(grid.cells)) ** (1 / grid.dimension)
    if shrink >= 1:
        return Lattice(grid)
    coarse = replace(grid, cells=tuple(max(int(n * shrink), 2) for n in grid.cells))
    return Lattice(coarse.with_wall(field_on(coarse, grid.is_wall.astype(float)) >= 0.5))


def _affordable(trips: Trips, known: Array, settings: Settings) -> Trips:
    """Cut into pieces whose cost a float can hold, as judged by a rough fit of short ones."""
    short = TripLikelihood(trips.at_most(_SAFE_MOVES), known)
    rough = short.best_map(USUAL_PRIOR, short.flat, settings["iterations"], 1e-4)
    of_a_move = (trips.use @ rough.cost) / np.bincount(trips.trip)
    return trips.at_most(max(int(_DEAREST_TRIP / np.quantile(of_a_move, 0.95)), _SAFE_MOVES // 2))


def _has_structure(losses: Comparison, distances: Comparison, width: float) -> bool:
    """The model's walkers stray more than straight ones, so a map that merely hems them in lowers
    the loss a little. It must therefore predict the routes better too, or lower the loss much."""
    is_bent = distances.flat > _STRAIGHT * width
    is_much = losses.fitted < (1 - _MUCH) * losses.flat
    return losses.gains(_SURE) and distances.gains(-1 if is_much else 0 if is_bent else _SURE)


def _verdict(
    trips: Trips, tracks: Tracks, losses: Comparison, distances: Comparison, is_flat: bool
) -> tuple[Verdict, str]:
    count = len(trips.firsts)
    moving = len(np.unique(np.cumsum(tracks.is_first)[trips.rows[0].astype(int)]))
    if count >= _WANDERING[0] * moving and len(trips.edge) <= _WANDERING[1] * count:
        return Verdict.DOES_NOT_FIT, (
            f"people wander with no destination: a track turns back {count / moving - 1:.1f} "
            f"times, after {len(trips.edge) / count:.1f} moves on average"
        )
    scores = (
        f"a move's log loss is {losses.fitted:.3f} against {losses.flat:.3f}, and the cheapest "
        f"route is {distances.fitted:.3g} from the real one against {distances.flat:.3g}"
    )
    if is_flat:
        return Verdict.NO_STRUCTURE, (
            f"no map predicts held-out people clearly better than a flat one: at best, {scores}"
        )
    return Verdict.FITS, f"the map predicts held-out people better than a flat one: {scores}"


def _fitted(
    trips: Trips, tracks: Tracks, known: Array, settings: Settings, label: str | None
) -> tuple[Map, Array, Array, dict[str, Any]]:
    """The map, its uncertainty and evidence, and what was chosen."""
    fit = TripLikelihood(_affordable(trips, known, settings), known)
    folds = CrossValidation(fit, settings)
    with progress(label, MOST_PRIORS, "held-out loss") as report:
        trial = folds.best_trial(report)
    losses, distances = folds.losses(trial), folds.distances(trial, tracks.position)
    is_flat, prior = not _has_structure(losses, distances, fit.width), trial.prior
    limits = settings["iterations"], settings["tolerance"]
    found = fit.flat if is_flat else fit.best_map(prior, trial.maps[0], *limits)
    verdict, reason = _verdict(trips, tracks, losses, distances, is_flat)
    details = {"regularizer": prior.regularizer, "weight": prior.weight, "price": prior.price}
    details |= {"log_loss": losses.fitted, "log_loss_if_flat": losses.flat}
    details |= {"route_distance": distances.fitted, "route_distance_if_flat": distances.flat}
    details |= {"verdict": str(verdict), "verdict_because": reason}
    # A flat map's own prior is as stiff as can be, and would hide what the data leave open.
    spread = deviations(fit, found, USUAL_PRIOR if is_flat else prior, settings["seed"])
    return found, spread, evidence(fit, found), details


def _unfitted(trips: Trips, known: Array, reason: str) -> tuple[Map, Array, Array, dict[str, Any]]:
    blank = Map(trips.lattice.least_cost, np.nan_to_num(known), [math.nan], Status.CONVERGED)
    found = TripLikelihood(trips, known).flat if len(trips.edge) else blank
    scores = ("log_loss", "log_loss_if_flat", "route_distance", "route_distance_if_flat")
    details: dict[str, Any] = dict.fromkeys(("weight", "price", *scores), math.nan)
    details |= {"regularizer": "none", "verdict": str(Verdict.NO_STRUCTURE)}
    marks = np.full(len(known), Evidence.NOTHING)
    return found, np.full(len(known), np.nan), marks, details | {"verdict_because": reason}


def solve(problem: InverseProblem, settings: Settings, run: Run) -> Recovery:
    if reason := objection(problem):
        raise InputError(f"method: {reason}")
    grid, tracks = problem.grid, pooled(problem.tracks or ())
    given = constraints_of([OBSTACLE], grid, settings)[0].known[0]
    if (given < 0).any():
        raise InputError("known: no place is cheaper than open floor, so no value may be below 0")
    lattice = _lattice_for(grid)
    trips, known = trips_of(lattice, tracks), lattice.flat(field_on(lattice.grid, given))
    if len(np.unique(trips.person)) < _FEWEST_PEOPLE:
        trips = replace(trips, person=trips.trip)
    if grid.dimension == 1:
        found, spread, marks, details = _unfitted(trips, known, "a line offers only one route")
    elif (count := len(trips.firsts)) < _FEWEST_PEOPLE:
        reason = f"only {count} trips are {REACH} cells long or more, too few to hold any out"
        found, spread, marks, details = _unfitted(trips, known, reason)
    else:
        found, spread, marks, details = _fitted(trips, tracks, known, settings, run.label)

    is_given = np.isfinite(given) | grid.is_wall
    marks = marks[lattice.node_at(np.array(grid.mesh()[::-1]).reshape(grid.dimension, -1))]
    obstacle, spread = (field_on(grid, lattice.field(part)) for part in (found.obstacle, spread))
    maps = {
        "uncertainty": np.where(is_given, 0, spread),
        "evidence": np.where(is_given, Evidence.GIVEN, marks.reshape(grid.cells)).astype(np.int8),
    }
    details |= {"sharpness": found.sharpness, "trips": len(trips.firsts), "moves": len(trips.edge)}
    details |= {"fitted_cells": " x ".join(map(str, lattice.grid.cells[::-1]))}
    details |= {"assumed": _ASSUMED, "blind_spot": _BLIND_SPOT, "linear_solver": "factor"}
    details |= dict.fromkeys(_OF_A_GAME, math.nan)
    return Recovery(
        {OBSTACLE.name: np.where(is_given, np.nan_to_num(given), obstacle)[None]},
        found.status,
        {"misfit": np.array(found.losses)},
        details,
        {name: {OBSTACLE.name: values[None]} for name, values in maps.items()},
    )
