"""The method `routes` goes from tracks to the extra cost of a metre, and gives its verdict."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from imfg.errors import InputError
from imfg.grid import Array, Grid
from imfg.inverse.constraints import constraints_of
from imfg.inverse.problem import InverseProblem, Run
from imfg.model.terms.obstacle import OBSTACLE
from imfg.resampling import field_on
from imfg.routes.fit import Map, TripLikelihood
from imfg.routes.lattice import REACH, Lattice
from imfg.routes.selection import FOLDS, MOST_PRIORS, USUAL_PRIOR, Comparison, CrossValidation
from imfg.routes.trips import Trips, trips_of
from imfg.routes.uncertainty import deviations, evidence
from imfg.support.limits import ROUTES_CELLS
from imfg.support.progress import progress
from imfg.support.settings import Settings
from imfg.support.solution import Evidence, Recovery, Status, Verdict
from imfg.tracks import Tracks, pooled

_DEAREST_TRIP = 400.0  # nats; the sum over routes underflows at 640, and then needs a slow solve
_SAFE_MOVES = 8  # so many stay below that on any floor
_ROUGH_TOLERANCE = 1e-4  # of a fit that only sizes the cost of a move
_FEWEST_PEOPLE = 2 * FOLDS  # with fewer, single trips are held out
_SURE = 2.0  # standard errors
_MUCH = 0.05  # of the log loss; walls that merely hem in straight walkers gain less
_MOST_ERROR_LEFT = 2 / 3  # of the flat map's; the real crowds at a gap keep less than a half
_STRAIGHT = 0.5  # cells; the lattice cannot tell a route that bends less from a straight one
# A random walk turns back this often in a track, after this few moves. Real streams are far off.
_WANDERERS_TRIPS = 3.0
_WANDERERS_MOVES = 4.0
_SCORES = ("log_loss", "log_loss_if_flat", "route_distance", "route_distance_if_flat")
_ONLY_OF_A_GAME = (
    "entropy_weight",
    "density_noise",
    "noise_power",
    "density_explained",
    "flux_explained",
    "density_explained_at_start",
    "flux_explained_at_start",
)
_ASSUMED = "each person makes for the place where their trip ends, with no deadline"
_BLIND_SPOT = "how high the obstacle is where nobody goes"


class _Estimate(NamedTuple):
    """The arrays have a value for each node."""

    found: Map
    deviation: Array
    evidence: Array
    details: dict[str, Any]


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
    """It lies on the observation's cells, or on fewer if those are very many."""
    shrink = (ROUTES_CELLS / math.prod(grid.cells)) ** (1 / grid.dimension)
    if shrink >= 1:
        return Lattice(grid)
    coarse = replace(grid, cells=tuple(max(int(n * shrink), 2) for n in grid.cells))
    return Lattice(coarse.with_wall(field_on(coarse, grid.is_wall.astype(float)) >= 0.5))


def _affordable(trips: Trips, known: Array, settings: Settings) -> Trips:
    """The trips are cut into pieces whose cost a float can hold, as a rough fit judges it."""
    short = TripLikelihood(trips.at_most(_SAFE_MOVES), known)
    rough = short.best_map(USUAL_PRIOR, short.flat, settings["iterations"], _ROUGH_TOLERANCE)
    move_costs = (trips.use @ rough.cost) / np.bincount(trips.trip)
    moves = int(_DEAREST_TRIP / np.quantile(move_costs, 0.95))
    return trips.at_most(max(moves, _SAFE_MOVES // 2))


def _beats_flat_map(losses: Comparison, distances: Comparison, width: float) -> bool:
    """The map must lower the loss, and either predict the routes better or lower the loss much.

    The model's walkers stray more than straight ones, so a map that merely hems them in lowers the
    loss a little.
    """
    if not losses.gains(_SURE):
        return False
    if losses.fitted < (1 - _MUCH) * losses.flat:
        return distances.gains(-1)  # it need only do no harm
    are_routes_bent = distances.flat > _STRAIGHT * width
    return distances.gains(0 if are_routes_bent else _SURE)


def _wandering(trips: Trips, tracks: Tracks) -> str | None:
    count = len(trips.firsts)
    moving = len(np.unique(np.cumsum(tracks.is_first)[trips.rows[0].astype(int)]))
    if count < _WANDERERS_TRIPS * moving or len(trips.edge) > _WANDERERS_MOVES * count:
        return None
    return (
        f"people wander with no destination: a track turns back {count / moving - 1:.1f} "
        f"times, after {len(trips.edge) / count:.1f} moves on average"
    )


def _verdict(estimate: _Estimate, is_flat: bool) -> tuple[Verdict, str]:
    """A map fits if it beats the flat one, and more cells stand out of it than would by chance.

    The height of a wall is unsure, since nobody goes there. So a map that removes much of the
    routes' error fits too, even if no single cell is sure.
    """
    scores = (
        "a move's log loss is {log_loss:.3f} against {log_loss_if_flat:.3f}, and the cheapest "
        "route is {route_distance:.3g} from the real one against {route_distance_if_flat:.3g}"
    ).format(**estimate.details)
    if is_flat:
        return Verdict.NO_STRUCTURE, (
            f"no map predicts held-out people clearly better than a flat one: at best, {scores}"
        )
    is_told = np.isin(estimate.evidence, [Evidence.MEASURED, Evidence.LOWER_BOUND])
    is_sure = (estimate.found.obstacle > _SURE * estimate.deviation)[is_told]
    cells = f"{is_sure.sum():,} of {len(is_sure):,} cells are costly by {_SURE:g} σ"
    better = f"the map predicts held-out people better than a flat one: {scores}"
    error_left = estimate.details["route_distance"] / estimate.details["route_distance_if_flat"]
    if is_sure.sum() <= stats.norm.sf(_SURE) * len(is_sure) and error_left > _MOST_ERROR_LEFT:
        return Verdict.NO_STRUCTURE, f"only {cells}, as by chance, although {better}"
    return Verdict.FITS, f"{better}; {cells}"


def _fitted(
    trips: Trips, tracks: Tracks, known: Array, settings: Settings, label: str | None
) -> _Estimate:
    likelihood = TripLikelihood(_affordable(trips, known, settings), known)
    folds = CrossValidation(likelihood, settings)
    with progress(label, MOST_PRIORS, "held-out loss") as report:
        trial = folds.best_trial(report)
    losses = folds.losses(trial)
    distances = folds.distances(trial, tracks.position)
    is_flat = not _beats_flat_map(losses, distances, likelihood.width)
    if is_flat:
        found = likelihood.flat
        prior = USUAL_PRIOR  # the chosen one is as stiff as can be, and would hide what is open
    else:
        prior = trial.prior
        limits = settings["iterations"], settings["tolerance"]
        found = likelihood.best_map(prior, trial.maps[0], *limits)
    scores = losses.fitted, losses.flat, distances.fitted, distances.flat
    details = vars(trial.prior) | dict(zip(_SCORES, scores, strict=True))
    deviation = deviations(likelihood, found, prior, settings["seed"])
    estimate = _Estimate(found, deviation, evidence(likelihood, found), details)
    verdict, reason = _verdict(estimate, is_flat)
    if wandering := _wandering(trips, tracks):
        verdict, reason = Verdict.DOES_NOT_FIT, wandering
    return estimate._replace(details=details | {"verdict": str(verdict), "verdict_because": reason})


def _unfitted(trips: Trips, known: Array, reason: str) -> _Estimate:
    if len(trips.edge):
        found = TripLikelihood(trips, known).flat
    else:
        found = Map(trips.lattice.least_cost, np.nan_to_num(known), [math.nan], Status.CONVERGED)
    details: dict[str, Any] = dict.fromkeys(("weight", "price", *_SCORES), math.nan)
    details["regularizer"] = "none"
    details |= {"verdict": str(Verdict.NO_STRUCTURE), "verdict_because": reason}
    nothing = np.full(len(known), Evidence.NOTHING)
    return _Estimate(found, np.full(len(known), np.nan), nothing, details)


def _recovery(estimate: _Estimate, trips: Trips, grid: Grid, given: Array) -> Recovery:
    """The estimate goes from the lattice to the observation's cells."""
    lattice, found = trips.lattice, estimate.found
    nodes = lattice.node_at(np.array(grid.mesh()[::-1]).reshape(grid.dimension, -1))
    obstacle = field_on(grid, lattice.field(found.obstacle))
    deviation = field_on(grid, lattice.field(estimate.deviation))
    marks = estimate.evidence[nodes].reshape(grid.cells)
    is_given = np.isfinite(given) | grid.is_wall
    maps = {
        "uncertainty": np.where(is_given, 0, deviation),
        "evidence": np.where(is_given, Evidence.GIVEN, marks).astype(np.int8),
    }
    details: dict[str, Any] = estimate.details | {
        "sharpness": found.sharpness,
        "trips": len(trips.firsts),
        "moves": len(trips.edge),
        "fitted_cells": " x ".join(map(str, lattice.grid.cells[::-1])),
        "assumed": _ASSUMED,
        "blind_spot": _BLIND_SPOT,
        "linear_solver": "factor",
    }
    return Recovery(
        {OBSTACLE.name: np.where(is_given, np.nan_to_num(given), obstacle)[None]},
        found.status,
        {"misfit": np.array(found.losses)},
        details | dict.fromkeys(_ONLY_OF_A_GAME, math.nan),
        {name: {OBSTACLE.name: values[None]} for name, values in maps.items()},
    )


def solve(problem: InverseProblem, settings: Settings, run: Run) -> Recovery:
    if reason := objection(problem):
        raise InputError(f"method: {reason}")
    grid = problem.grid
    given = constraints_of([OBSTACLE], grid, settings)[0].known[0]
    if (given < 0).any():
        raise InputError("known: no place is cheaper than open floor, so no value may be below 0")
    lattice = _lattice_for(grid)
    known = lattice.flat(field_on(lattice.grid, given))
    tracks = pooled(problem.tracks or ())
    trips = trips_of(lattice, tracks)
    if len(np.unique(trips.person)) < _FEWEST_PEOPLE:
        trips = replace(trips, person=trips.trip)
    if grid.dimension == 1:
        estimate = _unfitted(trips, known, "a line offers only one route")
    elif (count := len(trips.firsts)) < _FEWEST_PEOPLE:
        reason = f"only {count} trips are {REACH} cells long or more, too few to hold any out"
        estimate = _unfitted(trips, known, reason)
    else:
        estimate = _fitted(trips, tracks, known, settings, run.label)
    return _recovery(estimate, trips, grid, given)
