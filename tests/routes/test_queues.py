"""Queues are checked against closed forms, and what is learnt against walkers with a known law."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import imfg
from imfg.cli import main
from imfg.io.dataset import read_flows, read_grid
from imfg.io.netcdf import write_dataset
from imfg.routes.crowding import with_crowding
from imfg.routes.floor import doors_of
from imfg.routes.journeys import distances_to, links_of
from imfg.routes.mesh import mesh_of
from tests.helpers.streams import HALL, Passage

PASSAGE = Passage()
DOOR = 1.5, 0.8


def through(predicted, x, low=-np.inf, high=np.inf):
    """So many people cross the face nearest to x, between those y."""
    grid = read_grid(predicted)
    flux = predicted["flux_x"].sel(x_face=x, method="nearest").sel(y=slice(low, high))
    return float(flux.sum()) * grid.dt * grid.spacing[0]


def test_the_mesh_has_the_floors_area_doors_and_distances():
    floor = shapely.box(0.1, 0.2, 11.7, 8.9) - shapely.Polygon([(5, 0), (7, 0), (6.2, 7.8)])
    mesh = mesh_of(HALL, floor)
    assert mesh.area.sum() == pytest.approx(floor.area)
    assert mesh.door_widths.min() == pytest.approx(1.1)
    own = mesh.door == mesh.door_widths.argmin()
    assert mesh.width[own].sum() / 2 == pytest.approx(1.1, abs=1e-4)
    start, end = mesh.piece_at(np.array([[1.25, 1.25], [1.25, 10.75]]))
    round_the_tip = np.hypot(4.95, 6.55) + np.hypot(4.55, 6.55)
    assert distances_to(mesh, [end], links_of(mesh))[start] == pytest.approx(round_the_tip, rel=0.1)
    assert not len(doors_of(shapely.box(0, 0, 9, 1)))


@pytest.mark.parametrize(
    "passage", [PASSAGE, Passage(23), Passage(40, 30), Passage(40, 45), Passage(31, 200)], ids=str
)
def test_a_queue_at_one_door_has_its_closed_form_on_any_cells(passage):
    after = passage.predicted(DOOR)
    clearance = passage.clearance_time(0.8)
    assert after.attrs["clearance_time"] == pytest.approx(clearance, rel=0.025)
    low, high = after.attrs["clearance_time_range"]
    assert 0.85 * clearance < low < clearance < high < 1.15 * clearance
    assert passage.density_in(after, 7, 9, 30) == pytest.approx(passage.queue_density(0.8), 0.03)
    assert after["trip_duration"].mean() == pytest.approx(passage.durations(0.8).mean(), rel=0.05)
    assert after["trip_duration_before"].mean() == pytest.approx(14 / 1.25, rel=0.05)
    assert after["density"].max() <= passage.jam


def test_people_are_conserved_and_all_leave():
    after = PASSAGE.predicted(DOOR, demand=2.5)
    grid, source = read_grid(after), after["source"].values[0]
    change = grid.continuity(read_flows(after, grid)[0], after["initial_density"].values[0])
    np.testing.assert_allclose(change, source, atol=1e-10)
    entered = (
        source.clip(0).sum() * grid.cell_volume + after["initial_density"].sum() * grid.cell_area
    )
    assert entered == pytest.approx(2.5 * 90) == through(after, 12)
    assert after["density"].min() >= 0 and after["density"].isel(t=-1).max() < 1e-6
    assert after.attrs["clearance_time"] == pytest.approx(PASSAGE.clearance_time(0.8, 2.5), 0.02)
    np.testing.assert_array_equal(after["t"][:32], PASSAGE.crowd["t"])
    assert after["queue_time"].sel(x=slice(12, None)).max() == 0 < after["queue_time"].max()


def test_a_few_centimetres_of_door_count_whether_as_a_floor_or_as_a_wall():
    for width in (0.4, 0.45):
        wall = shapely.LineString([(11, width), (11, 3)])
        after = imfg.predict(PASSAGE.crowd, PASSAGE.result, wall=wall)
        assert after.attrs["clearance_time"] == pytest.approx(PASSAGE.clearance_time(width), 0.02)
    with pytest.warns(UserWarning, match="90 of 90 trips can no longer be made"):
        shut = imfg.predict(PASSAGE.crowd, PASSAGE.result, wall="LINESTRING (11 0.05, 11 3)")
    assert not shut["density"].any() and imfg.plot_fit(PASSAGE.crowd, shut).axes


def test_at_two_doors_nobody_would_gain_by_switching():
    """Both are then busy to the end, so each takes a share that is its share of the width."""
    hall = Passage(width=6, people=180, rate=8)
    after = hall.predicted((1, 0.6), (4.5, 1.2))
    assert after.attrs["clearance_time"] == pytest.approx(hall.clearance_time(1.8), rel=0.03)
    assert through(after, 11, high=3) == pytest.approx(60, rel=0.05)


def test_a_new_exit_takes_its_share_and_a_closed_one_sends_people_to_the_other():
    side_exit = shapely.box(9, -0.13, 9.8, 1)
    after = imfg.predict(PASSAGE.crowd, PASSAGE.result, floor=PASSAGE.floor(DOOR) | side_exit)
    assert 30 < through(after, 12) < 50
    assert after.attrs["clearance_time"] < 0.65 * PASSAGE.clearance_time(0.8)
    half_shut = PASSAGE.floor() - shapely.box(11, 1, 16, 4)
    after = imfg.predict(PASSAGE.crowd, PASSAGE.result, floor=half_shut)
    assert after.attrs["impossible_trips"] == 0 and through(after, 12.5) == pytest.approx(90)


def test_crowds_that_meet_in_a_door_share_it():
    table = PASSAGE.table()
    both = pd.concat([table, table.assign(id=table["id"] + 1000, x=14 - table["x"])])
    crowd = imfg.convert(both, floor=PASSAGE.floor(), **PASSAGE.frame())
    after = imfg.predict(crowd, PASSAGE.result, floor=replace(PASSAGE, wall_at=7).floor(DOOR))
    assert after.attrs["clearance_time"] == pytest.approx(PASSAGE.clearance_time(0.8, 2), rel=0.1)


def queueing_walkers(passage, width, view):
    """They follow Newell's model exactly: each keeps a lag in time and space behind the one ahead.

    Only the stretch `view` of the passage is seen.
    """
    time = np.arange(0, 120, 0.05)
    spacing = 1 / (passage.jam * passage.width)
    rows, ahead = [], np.full(len(time), np.inf)
    for person in range(passage.people):
        free = passage.free_speed * (time - person / passage.rate)
        turn = passage.wall_at / passage.free_speed + person / (passage.capacity * width)
        by_door = passage.wall_at + passage.free_speed * np.maximum(time - turn, 0)
        behind = np.interp(time - spacing / passage.wave_speed, time, ahead) - spacing
        ahead = np.minimum(free, np.minimum(by_door, np.nan_to_num(behind, nan=np.inf)))
        lane = (person * (np.sqrt(5) - 1) / 2 % 1) - 0.5
        squeeze = np.interp(abs(ahead - passage.wall_at), [0.05, 0.3], [width, passage.width])
        seen = pd.DataFrame({"id": person, "time": time, "x": ahead, "y": 1.5 + lane * squeeze})
        rows.append(seen[seen["x"].between(*view)][::4])
    return pd.concat(rows)


def learnt(passage, width, view=(0, 14)):
    table = queueing_walkers(passage, width, view)
    frame = passage.frame() | {"time": [0, table["time"].max() + 1]}
    crowd = imfg.convert(table, floor=passage.floor((1.5, width)), **frame)
    return crowd, with_crowding(passage.result.drop_dims("density_level"), crowd)


def test_the_speed_and_the_capacity_are_learnt_from_a_queue():
    truth = Passage(people=150, free_speed=1.1, wave_speed=0.6, jam=4, capacity=1.5)
    result = learnt(truth, 1.6)[1]
    assert result.attrs["door_capacity"] == pytest.approx(1.5, rel=0.03)
    densities = [0.5, truth.queue_density(1.6)]
    found = result.interp(density_level=densities)
    errors = found["speed"] - truth.result["speed"].interp(density_level=densities)
    assert (abs(errors) < 0.06).all() and (found["speed_uncertainty"] < 0.1).all()


@pytest.mark.parametrize("length", [2, 5])
def test_a_long_passage_keeps_the_flow_that_was_seen_in_it(length):
    truth = Passage(people=100, wall_at=8, capacity=2.2)
    table = queueing_walkers(truth, 1.0, (0, 14))
    lane = table.groupby("id")["y"].transform("first") - 1.5
    table["y"] = table["y"].where(~table["x"].between(8, 8.3 + length), 1.5 + lane / 3)
    floor = truth.floor() - shapely.box(8, 0, 8 + length, 1) - shapely.box(8, 2, 8 + length, 3)
    crowd = imfg.convert(table, floor=floor, **truth.frame() | {"time": [0, 60]})
    result = with_crowding(truth.result.drop_dims("density_level"), crowd)
    clearance = imfg.predict(crowd, result).attrs["clearance_time"]
    assert clearance == pytest.approx(table["time"].max(), rel=0.05)


def test_people_who_come_into_view_in_a_queue_can_fill_a_wider_door():
    truth = Passage(people=150, rate=5)
    crowd, result = learnt(truth, 0.8, view=(8, 14))
    after = imfg.predict(crowd, result, floor=truth.floor((1.5, 1.6)))
    assert after.attrs["clearance_time"] < 0.62 * after.attrs["clearance_time_before"]


def test_a_door_that_nobody_waited_for_leaves_the_prior():
    crowd, result = learnt(Passage(rate=1, people=40), 1.6)
    assert "never reached a door's capacity" in result.attrs["door_capacity_because"]
    after = imfg.predict(crowd, result, demand=5)
    assert "rests on the prior" in after.attrs["report"]
    low, high = after.attrs["clearance_time_range"]
    assert high > 1.5 * low


@pytest.mark.parametrize(
    ("options", "edit", "message"),
    [
        ({"demand": 0}, {}, "demand: 0 is not a number above 0"),
        ({"demand": "2"}, {}, "demand: '2' is not a number"),
        ({"floor": "LINESTRING (0 0, 1 1)"}, {}, "floor: expected the walkable area"),
        ({"floor": shapely.box(100, 100, 200, 200)}, {}, "floor: none of it lies"),
        ({}, {"speed": lambda result: 2 - result["speed"]}, "speed: must be"),
    ],
)
def test_a_bad_question_is_refused(options, edit, message):
    with pytest.raises(imfg.ImfgError, match=message):
        imfg.predict(PASSAGE.crowd, PASSAGE.result.assign(edit), **options)


def test_the_command_takes_a_floor_and_a_demand_and_draws_the_queue(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    write_dataset(PASSAGE.crowd, tmp_path / "walk.nc", {})
    write_dataset(PASSAGE.result, tmp_path / "map.nc", {})
    (tmp_path / "door.wkt").write_text(PASSAGE.floor(DOOR).wkt)
    question = ["walk.nc", "map.nc", "--floor", "door.wkt", "--demand", "0.5"]
    assert main(["predict", *question, "-o", "after.nc", "--plot", "after.png"]) == 0
    assert "all have left after 4" in capsys.readouterr().out
    assert main(["plot", "after.nc", "-o", "again.png"]) == 0
    assert main(["plot", "map.nc", "--tracks", "walk.nc", "-o", "map.png"]) == 0
    figure = imfg.plot_fit(PASSAGE.crowd, xr.load_dataset("after.nc"))
    assert [axes.get_title() for axes in figure.axes[:2]] == ["before", "after"]
