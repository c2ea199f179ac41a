"""The model of route choice, against sums over paths, finite differences and plain geometry."""

import numpy as np
import pytest
import shapely

from imfg.grid import Grid
from imfg.routes import choice
from imfg.routes.cheapest import cheapest_routes, evenly_along, route_errors
from imfg.routes.choice import RouteChoice
from imfg.routes.fit import Prior, TripLikelihood, differences, roughness
from imfg.routes.lattice import Lattice
from imfg.routes.trips import trips_of, use_of
from imfg.tracks import Tracks
from tests.helpers.streams import HALL, crossings, hill, model_walkers, table_of


def tracks_of(table):
    person = table["id"].to_numpy(int)
    return Tracks(
        person, table["time"].to_numpy(), table[["y", "x"]].to_numpy().T, np.diff(person) == 0
    )


def random_choice(cells=(9, 13), level=4.0):
    rng = np.random.default_rng(0)
    grid = Grid(cells, 2, (0.0,) * len(cells), tuple(np.multiply(cells, (0.9, 1.1)[: len(cells)])))
    lattice = Lattice(grid)
    return RouteChoice(
        lattice, level * (1 + rng.random(lattice.size)), *rng.integers(lattice.size, size=(2, 12))
    )


def test_the_sum_over_routes_is_that_of_every_path():
    """Shapely measures each move in each cell, and paths are followed until they weigh nothing."""
    model = random_choice((3, 4), 3.0)
    lattice = model.lattice
    (y, x), cells = lattice.centres, lattice.cells
    boxes = shapely.box(x - 0.55, y - 0.45, x + 0.55, y + 0.45)
    weights = np.zeros((12, 12))
    for i, j in np.ndindex(12, 12):
        if 0 < (reach := abs(cells[:, i] - cells[:, j]).max()) <= 2:
            line = shapely.LineString([(x[i], y[i]), (x[j], y[j])])
            cost = shapely.length(shapely.intersection(line, boxes)) @ model.cost
            weights[i, j] = np.exp(-cost) * (1 if reach == 2 else 0.01)

    def total(node, end, weight):
        onward = (
            total(j, end, weight * w) for j, w in enumerate(weights[node]) if weight * w > 1e-22
        )
        return weight * (node == end) + sum(onward)

    sums = [total(start, end, 1.0) for start, end in zip(model.starts, model.ends, strict=True)]
    np.testing.assert_allclose(model.log_sums(), np.log(sums), atol=1e-8)


@pytest.mark.parametrize(
    ("cells", "level"), [((9, 13), 2), ((13, 9), 4), ((70,), 2), ((9, 13), 150)]
)
def test_the_gradient_is_that_of_finite_differences(cells, level):
    """At the highest level, most sums underflow and are rescaled."""
    model = random_choice(cells, level)
    logs, use = model.log_sums_and_use()
    assert np.isfinite(logs).all() and (logs.min() < -750) == (level > 100)
    for change in (*np.random.default_rng(1).normal(size=(2, len(use))), np.ones(len(use))):
        up, down = (
            RouteChoice(model.lattice, model.cost + h * change, model.starts, model.ends).log_sums()
            for h in (1e-5, -1e-5)
        )
        assert (down - up).sum() / 2e-5 == pytest.approx(use @ change, rel=1e-5)
    np.testing.assert_allclose(model.mean_lengths(), (down - up) / 2e-5, 1e-5, 1e-8)


def test_rescaling_changes_nothing(monkeypatch):
    logs, use = random_choice().log_sums_and_use()
    monkeypatch.setattr(choice, "_SMALLEST", np.inf)
    for plain, rescaled in zip((logs, use), random_choice().log_sums_and_use(), strict=True):
        np.testing.assert_allclose(rescaled, plain, 1e-9, 1e-12)


def test_drawn_routes_walk_the_expected_lengths():
    one, count = random_choice(level=1.5), 2000
    many = RouteChoice(one.lattice, one.cost, one.starts.repeat(count), one.ends.repeat(count))
    use = use_of(one.lattice, *many.sample(np.random.default_rng(0)), 12 * count).sum(axis=0)
    np.testing.assert_allclose(use / count, one.log_sums_and_use()[1], 0.05, 0.04)


@pytest.mark.parametrize("is_wall", [np.eye(8, dtype=bool), np.indices((8, 8))[1] == 4])
def test_no_move_jumps_a_thin_wall(is_wall):
    ends = np.array([[6], [1]]), np.array([[1], [6]])
    for has_door in (False, True):
        lattice = Lattice(
            Grid.unit((8, 8), 2).with_wall(is_wall & ~(has_door & (np.arange(8) == 4)[:, None]))
        )
        logs = RouteChoice(lattice, np.full(64, 30.0), *map(lattice.node, ends)).log_sums()
        assert np.isfinite(logs).all() == has_door


def test_the_fit_minimizes_the_stated_objective():
    rng, lattice = np.random.default_rng(0), Lattice(HALL)
    table = model_walkers(hill(*HALL.mesh()), *crossings(60, rng), rng)
    trips = trips_of(lattice, tracks_of(table))
    assert trips.use.sum() == pytest.approx(
        table.groupby("id")[["x", "y"]].diff().pow(2).sum(axis=1).pow(0.5).sum(), 0.02
    )
    fit, prior = (
        TripLikelihood(trips, np.full(lattice.size, np.nan)),
        Prior("total-variation", 2, 0.1),
    )

    def objective(floor, extra):
        rough = roughness(prior.regularizer, differences(lattice) @ extra / fit.flat.sharpness)[0]
        return fit(floor + extra)[0] + prior.weight * rough + fit.prices(prior) @ extra

    found = fit.best_map(prior, fit.flat, 500, 1e-10)
    floor, extra = found.sharpness, found.sharpness * found.obstacle
    for _ in range(10):
        other = np.maximum(
            extra + 0.3 * rng.normal(size=len(extra)) * (rng.random(len(extra)) < 0.01), 0
        )
        assert objective(floor + 0.02 * rng.normal(), other) > objective(floor, extra)


def test_a_round_trip_is_two_trips_and_a_detour_is_one():
    there_and_back = np.array([(1, 1), (11, 1), (1, 1.3)])
    round_a_barrier = np.array([(1, 4), (11, 4), (11, 8), (1, 8)])
    standing = (6, 6) + 0.15 * np.random.default_rng(0).normal(size=(200, 2))
    table = table_of([there_and_back, round_a_barrier, standing])
    trips = trips_of(Lattice(HALL), tracks_of(table))
    assert trips.person[trips.firsts].tolist() == [0, 0, 1]


def test_the_cheapest_route_is_straight_or_rounds_a_corner():
    lattice, (x, y) = Lattice(HALL), HALL.mesh()
    starts, ends = (at.T[::-1] for at in crossings(20, np.random.default_rng(0)))
    straight = np.linspace(starts, ends, 48, axis=2)
    np.testing.assert_allclose(
        cheapest_routes(lattice, np.ones(x.size), starts, ends), straight, atol=1e-6
    )
    cost = lattice.flat(1 + 20.0 * ((abs(x - 6) < 0.5) & (y < 6)))
    paths = [np.array([(1, 1), (5.5, 6), (6.5, 6), (11, 1)]), np.array([(1, 8), (6, 7), (11, 8)])]
    errors = route_errors(lattice, cost, evenly_along(np.vstack(paths).T[::-1], [0, 4], [3, 6]))
    assert errors[0] < 0.3 and errors[1] == pytest.approx(0.5, abs=0.02)
