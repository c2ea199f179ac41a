"""A crowd walks over a floor and queues at its doors, until all have left."""

import itertools
import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import shapely

from imfg.errors import SolverError
from imfg.faces import Indices
from imfg.grid import Array, Mask
from imfg.routes import transmission
from imfg.routes.journeys import (
    STRIDE,
    Journeys,
    arrivals_of,
    entrances_of,
    exit_distances,
    gates_of,
    heap_for,
    links_of,
)
from imfg.routes.mesh import NO_DOOR, Mesh
from imfg.routes.speed import Walking
from imfg.support.limits import check_memory

_COURANT = 0.5  # cells that a free walker crosses in a step; along a diagonal, 0.71 is the limit
SHORT_PASSAGE = 2 * STRIDE  # a longer one is a corridor, with the flow that the curve allows
SLACK = 1.2  # a doorway's flow over its door's: people who swerve in it make less headway
_SLACK_AT_DOOR = SLACK * math.sqrt(2)  # the odd pieces there may be crossed at 45°
_EMPTY = 1e-9  # of the people; with fewer left, the floor is empty
_STANDSTILL = 1e-3  # people; if fewer take any link in a step while some are there, they are stuck
_BYTES_PER_CELL = 128  # in each time step of the output, with the copies that xarray makes


@dataclass(frozen=True)
class Outcome:
    """The lists have an entry for each of the observation's time steps, and for later ones."""

    initial: Array  # people in each piece
    people: list[Array]  # at the end of the step
    tallies: list[transmission.Tally]
    times: Array  # of the small steps, from the start
    remaining: Array  # people who have not left by then, even if they have not yet come
    durations: Array  # of the journeys
    last_person: float  # one person, or less if the demand is less

    def time_until(self, remaining: Array | float) -> Array:
        """After this time, only so many people remain."""
        return np.interp(-np.asarray(remaining), -self.remaining, self.times)

    @property
    def clearance_time(self) -> float:
        """The last person is then as likely to have left as not."""
        return float(self.time_until(self.last_person / 2))


@dataclass(frozen=True, eq=False)
class Scene:
    """A scene runs if all its journeys can be made on the mesh. `obstacle` is b in each cell."""

    mesh: Mesh
    journeys: Journeys
    exit_of: Indices
    obstacle: Array
    demand: float = 1.0
    new_exit: Mask | None = None  # pieces where those bound for the main exit may leave too

    @cached_property
    def _starts(self) -> Indices:
        return self.mesh.piece_at(self.journeys.start)

    @cached_property
    def _side_of(self) -> Indices:
        return entrances_of(self.mesh, self.journeys, self.exit_of)

    @cached_property
    def _entrance_of(self) -> Indices:
        return gates_of(self.journeys, self._side_of)

    @cached_property
    def _exit_distances(self) -> Array:
        distances = exit_distances(self.mesh, self.journeys, self.exit_of)
        if self.new_exit is not None and len(distances):
            distances[np.bincount(self.exit_of).argmax(), self.new_exit] = 0
        return distances

    @cached_property
    def _entrance_pieces(self) -> list[Indices]:
        """A body covers the floor within half a step of its track."""
        numbers = range(self._entrance_of.max(initial=-1) + 1)
        return [
            self.mesh.near(self._starts[self._entrance_of == n], STRIDE / 4)[0] for n in numbers
        ]

    @cached_property
    def _is_doorway(self) -> Mask:
        """These pieces lie within a step of a door, or in a short passage behind one."""
        mesh = self.mesh
        near = mesh.tree.query(shapely.linestrings(mesh.doors), "dwithin", STRIDE / 2)[1]
        at_door = mesh.door != NO_DOOR
        room = mesh.room[mesh.tail[at_door]]
        length = np.bincount(mesh.room, mesh.area)[room] / mesh.door_widths[mesh.door[at_door]]
        is_short = np.isin(mesh.room, room[length <= SHORT_PASSAGE])
        return is_short | np.isin(np.arange(mesh.size), near)

    def of(self, is_kept: Mask) -> "Scene":
        """Only those journeys are made."""
        exit_of = np.unique(self.exit_of[is_kept], return_inverse=True)[1]
        return replace(self, journeys=self.journeys.where(is_kept), exit_of=exit_of)

    def _rules(self, walking: Walking) -> transmission.Rules:
        mesh, grid = self.mesh, self.mesh.grid
        substeps = math.ceil(grid.dt * walking.free_speed / (_COURANT * min(mesh.spacing)))
        dt = grid.dt / substeps
        # People keep shorter gaps in a doorway, so that only the door itself limits them.
        slack = np.where(self._is_doorway, SLACK, 0.0)
        slack[mesh.tail[mesh.door != NO_DOOR]] = _SLACK_AT_DOOR
        return transmission.Rules(
            dt=dt,
            spacing=float(walking.density[1]),
            speed=walking.speed,
            demand=np.maximum.accumulate(walking.flow),
            supply=np.maximum.accumulate(walking.flow[::-1])[::-1].copy(),
            critical=walking.critical_density,
            area=mesh.holding(walking.free_speed * dt),
            boost=np.maximum(slack * walking.door_capacity / walking.flow.max(), 1.0),
            detour=self.obstacle.ravel()[mesh.cell] / walking.free_speed,
            door_flow=walking.door_capacity * mesh.door_widths,
            exit_time=self._exit_distances / walking.free_speed,
        )

    def _entrances(self) -> transmission.Entrances:
        count = len(self._entrance_pieces)
        group = np.zeros(count, int)
        group[self._entrance_of] = self.exit_of
        first = np.cumsum([0, *map(len, self._entrance_pieces)])
        pieces = np.concatenate([np.empty(0, int), *self._entrance_pieces])
        return transmission.Entrances(group, first, pieces, np.zeros(count), np.zeros(count))

    def _empty_crowd(self, rules: transmission.Rules) -> transmission.Crowd:
        pieces, links, groups = self.mesh.size, len(self.mesh.head), len(rules.exit_time)
        on_pieces = (
            "actual",
            "slowness",
            "total",
            "demand",
            "supply",
            "pace",
            "inflow",
            "change",
            "time",
        )
        return transmission.Crowd(
            people=np.zeros((groups, pieces)),
            heading=np.zeros((groups, links)),
            is_stale=np.ones(groups, bool),
            wanted=np.zeros(links),
            granted=np.zeros(links),
            through_door=np.zeros(len(self.mesh.doors)),
            **{name: np.zeros(pieces) for name in on_pieces},
        )

    @cached_property
    def _footprints(self) -> list[tuple[Indices, Array]]:
        """Each person who is there at the start is spread over these pieces, with these shares."""
        footprints = []
        for start in self._starts[self.journeys.is_present]:
            pieces = self.mesh.near(np.array([start]), STRIDE / 2)[0]
            footprints.append((pieces, self.mesh.area[pieces] / self.mesh.area[pieces].sum()))
        return footprints

    def _place_those_present(
        self, crowd: transmission.Crowd, entrances: transmission.Entrances, most: Array
    ) -> None:
        """Whoever would make a piece hold more than its most waits outside instead."""
        wanted = np.zeros(self.mesh.size)
        for pieces, shares in self._footprints:
            wanted[pieces] += self.demand * shares
        fitting = most / np.maximum(wanted, most)
        own_entrances = self._entrance_of[self.journeys.is_present]
        for (pieces, shares), entrance in zip(self._footprints, own_entrances, strict=True):
            placed = self.demand * shares * fitting[pieces]
            crowd.people[entrances.group[entrance], pieces] += placed
            entrances.admitted[entrance] += placed.sum()
            entrances.waiting[entrance] += max(self.demand - placed.sum(), 0)
        crowd.total[:] = crowd.people.sum(axis=0)

    def _markers(self, arrival: Array, order: Indices) -> transmission.Markers:
        count = len(order)
        entrance = self._entrance_of[order]
        rank = pd.Series(entrance).groupby(entrance).cumcount().to_numpy()
        return transmission.Markers(
            weight=float(self.demand),
            arrival=arrival[order],
            entrance=entrance,
            turn=self.demand * (rank + 0.5),
            start=self._starts[order],
            place=np.full(count, transmission.OUTSIDE),
            progress=np.zeros(count),
            draw=np.random.default_rng(0).random(count),
            departure=np.full(count, np.nan),
            window=np.array([0, self.journeys.is_present.sum()]),
        )

    def run(self, walking: Walking) -> Outcome:
        mesh, grid, journeys = self.mesh, self.mesh.grid, self.journeys
        rules, entrances = self._rules(walking), self._entrances()
        crowd = self._empty_crowd(rules)
        self._place_those_present(crowd, entrances, walking.density[-1] * rules.area)
        arrival = arrivals_of(journeys, self._side_of, walking.critical_speed)
        order = np.lexsort([journeys.begins, arrival, ~journeys.is_present])
        markers = self._markers(arrival, order)
        fixed = links_of(mesh), heap_for(mesh), rules
        everyone = self.demand * len(order)
        initial = crowd.total.copy()
        people, tallies, departed = [], [], []
        for step in itertools.count():
            is_empty = crowd.total.sum() + entrances.waiting.sum() <= _EMPTY * everyone
            if step >= grid.steps and is_empty and markers.window[0] == len(order):
                break
            if step % grid.steps == 0:
                needed = _BYTES_PER_CELL * math.prod(grid.cells) * (step + grid.steps)
                check_memory(needed, "a queue that lasts this long", "lower the demand")
            tally = transmission.Tally(*map(np.zeros, (len(mesh.head), mesh.size, mesh.size)))
            departed.append(np.zeros(round(grid.dt / rules.dt)))
            now = grid.start + step * grid.dt
            transmission.advance(*fixed, entrances, crowd, markers, tally, now, departed[-1])
            if step >= grid.steps and tally.crossed.sum() < _STANDSTILL * min(crowd.total.sum(), 1):
                raise SolverError(f"the crowds block each other for good after {now:.0f} s")
            people.append(crowd.total.copy())
            tallies.append(tally)
        remaining = everyone - np.cumsum(np.concatenate([[0], *departed]))
        durations = np.empty(len(order))
        durations[order] = markers.departure - markers.arrival
        times = rules.dt * np.arange(len(remaining), dtype=np.float64)
        return Outcome(initial, people, tallies, times, remaining, durations, min(self.demand, 1))
