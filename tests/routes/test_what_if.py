"""`predict` with a wall or an edited map."""

import warnings

import numpy as np
import pytest
import shapely
import xarray as xr

import imfg
from imfg.cli import main
from imfg.io.netcdf import write_dataset
from tests.helpers.streams import HALL, model_walkers, observed

X, Y = HALL.mesh()
LOWER_DOOR, UPPER_DOOR = "LINESTRING (6.25 0.9, 6.25 2.6)", "LINESTRING (6.25 6.4, 6.25 8.1)"


@pytest.fixture(scope="module")
def rooms():
    """Two rooms, with two doors in the thin wall between them. Ten people stay in the left one."""
    rng = np.random.default_rng(0)
    is_wall = (X == 6.25) & (abs(Y - 1.75) > 0.6) & (abs(Y - 7.25) > 0.6)
    starts, ends = (np.c_[np.full(130, x), rng.uniform(0, 9, 130)] for x in (0.3, 11.7))
    ends[-10:, 0] = 4.3
    table = model_walkers(np.where(is_wall, np.inf, 0), starts, ends, rng, sharpness=6)
    crowd = observed(table, time=[3, 140])
    return crowd, imfg.invert(crowd, "obstacle", regularizer="total-variation")


def through(predicted, low, high):
    """The people who cross the wall's column there, as the length walked in it shows."""
    return float(predicted["traffic"].sel(x=6.25, y=slice(low, high)).sum()) * 0.5


def test_the_fitted_map_gives_the_observed_crowd_back(rooms, tmp_path):
    predicted = imfg.predict(*rooms)
    flat = imfg.predict(
        rooms[0], rooms[1].drop_vars("obstacle_fitted").assign(obstacle=0 * rooms[1]["obstacle"])
    )
    misses = [((p["traffic"] - p["traffic_observed"]) ** 2).mean() for p in (predicted, flat)]
    assert misses[0] < misses[1] / 3
    people = [data["density"].values[0, :3].sum() for data in (predicted, rooms[0])]
    assert people[0] == pytest.approx(people[1], rel=0.1)
    assert not predicted["trip_length_change"].any()
    imfg.animate(predicted, tmp_path / "crowd.gif")
    assert imfg.plot_fit(rooms[0], predicted).axes[0].get_title() == "observed"


def test_with_one_door_shut_all_take_the_other_and_none_the_wall(rooms):
    after = imfg.predict(*rooms, wall=LOWER_DOOR)
    assert after.attrs["impossible_trips"] == 0 and through(after, 0, 6.4) < 0.5
    assert 120 <= through(after, 6.4, 9) < 150
    assert not after["density"].where(after["wall"] == 1, 0).any()
    y = after[["trip_start_y", "trip_end_y"]].to_dataarray().where(after["trip_end_x"] > 6)
    low, high = ((is_so).all("variable") for is_so in (y < 2.5, y > 6.5))
    straight = np.hypot(11.5, y[1] - y[0])
    detour = np.hypot(6, 6.75 - y[0]) + np.hypot(5.5, 6.75 - y[1]) - straight
    np.testing.assert_allclose(after["trip_length_change"][low], detour[low], atol=0.6)
    assert abs(after["trip_length_change"][high]).max() < 0.05
    assert imfg.plot_fit(rooms[0], after).axes[0].get_title() == "before"


def test_with_both_shut_the_lost_trips_are_counted(rooms):
    doors = [shapely.from_wkt(door) for door in (LOWER_DOOR, UPPER_DOOR)]
    with pytest.warns(UserWarning, match="120 of 130 trips can no longer be made"):
        after = imfg.predict(*rooms, wall=doors)
    assert after.attrs["impossible_trips"] == after["trip_length"].isnull().sum() == 120
    assert not after["traffic"].sel(x=slice(6, None)).any()
    assert imfg.predict(*rooms, wall=doors, unseen="open").attrs["impossible_trips"] == 0
    with pytest.warns(UserWarning, match="120 of 130"):
        imfg.predict(*rooms, wall=abs(rooms[0]["x"] - 8.25) < 0.1, unseen="open")


def test_every_way_to_give_a_kiosk_agrees(rooms):
    (crowd, result), is_kiosk = rooms, (abs(X - 9) < 0.5) & (abs(Y - 2) < 1)
    field = result["obstacle"].copy(data=is_kiosk)
    first = imfg.predict(crowd, result, wall=is_kiosk)
    assert first["trip_length_change"].max() > 0.2 and not first["traffic"].values[is_kiosk].any()
    for other in (
        imfg.predict(crowd, result, wall=field.T[::-1]),
        imfg.predict(crowd, result, wall=shapely.box(8.5, 1, 9.5, 3)),
        imfg.predict(crowd.assign(wall=field), result),
        imfg.predict(crowd, result.assign(obstacle=result["obstacle"].where(~field, np.inf))),
    ):
        xr.testing.assert_allclose(other["traffic"], first["traffic"])
    costly = imfg.predict(crowd, result.assign(obstacle=result["obstacle"] + 1e3 * field))
    np.testing.assert_allclose(costly["trip_length"], first["trip_length"], atol=0.1)


def test_an_edit_opens_a_new_door(rooms):
    crowd, result = rooms
    edited = result.assign(obstacle=result["obstacle"].where(abs(Y - 4.5) > 1, 0))
    after = imfg.predict(crowd, edited)
    assert through(after, 3.5, 5.5) > 30 and after["trip_length_change"].min() < -0.4


@pytest.mark.parametrize(
    ("wall", "message"),
    [
        (np.ones((3, 3)), "has the shape"),
        (np.ones(X.shape), "covers every cell"),
        ("POINT (600 400)", "lies outside"),
        ("door.wkt", "holds no wall outline"),
    ],
)
def test_a_bad_wall_is_refused(rooms, wall, message):
    with pytest.raises(imfg.ImfgError, match=message):
        imfg.predict(*rooms, wall=wall)


def test_the_command(rooms, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for data, name in zip(rooms, ("walk.nc", "map.nc"), strict=True):
        write_dataset(data, tmp_path / name, {})
    (tmp_path / "door.wkt").write_text(LOWER_DOOR)
    assert main(["predict", "walk.nc", "map.nc", "--wall", "door.wkt", "-o", "after.nc"]) == 0
    assert "130 trips can be made" in capsys.readouterr().out
    assert main(["plot", "after.nc", "-o", "after.png"]) == 0


def corridor_game():
    axes = {"t": np.arange(1, 7) / 6, "y": np.arange(6) / 6, "x": np.arange(10) / 10}
    game = xr.Dataset(coords=axes, attrs={"entropy_weight": 0.1, "terminal_weight": 0.5})
    game["initial_density"] = 1.5 - game.x + 0 * game.y
    game["target_density"] = 0.5 + game.x + 0 * game.y
    return game


def test_a_game_takes_a_wall_and_is_silent_if_nothing_is_pinned():
    game = corridor_game()
    crowd, wall = imfg.forward(game), (game.x == 0.5) & (game.y < 0.6)
    with warnings.catch_warnings(action="error"):
        after = imfg.predict(crowd, imfg.invert(crowd, "obstacle"), wall=wall)
    assert not after["density"].where(wall, 0).any()
    np.testing.assert_allclose(after["density"].sum(["x", "y"]), game["initial_density"].sum())
    open_part = {"x_face": 4, "y": slice(4, None)}
    assert after["flux_x"][open_part].sum() > 1.5 * crowd["flux_x"][open_part].sum()


def test_a_game_warns_when_its_pins_decide():
    game = corridor_game()
    game["source"] = -8.0 * (game.x == 0.9) + 0 * game.y + xr.DataArray(np.zeros(6), dims="t_mid")
    crowd = imfg.forward(game).drop_vars("target_density")
    result, door = imfg.invert(crowd, "obstacle"), game.x == 0.5
    with warnings.catch_warnings(action="error"):
        imfg.predict(crowd, result.assign(obstacle=result["obstacle"] + 1))
    with pytest.warns(UserWarning, match="pinned to the data in where and when people enter"):
        imfg.predict(crowd, result.assign(obstacle=result["obstacle"] + 5 * door))
    with pytest.warns(UserWarning, match="cuts off exits"):
        sealed = imfg.predict(crowd, result, wall=door)
    assert np.isfinite(sealed["density"]).all() and not sealed["flux_x"].isel(x_face=4).any()
