"""What the columns mean: guesses are checked, and a refusal names an option that gets past it."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest

import imfg
from imfg.readers.conversion import read_tracks
from tests.helpers.support import public_data
from tests.helpers.walkers import FPS, assert_same_crowd, converted, rows, walkers

TABLE = walkers()
CLEAN = converted(TABLE, fps=FPS)
WIDE = TABLE.assign(
    zero=0, head=1.7 + 0.02 * np.sin(TABLE["frame"]), t=TABLE["frame"] / FPS, row=TABLE.index
)


@pytest.fixture
def saved(tmp_path):
    def save(names, heading="", table=WIDE):
        (tmp_path / "walk.txt").write_text(f"{heading}\n" + rows(table[names.split()]))
        return tmp_path / "walk.txt"

    return save


def refusal(source, **options):
    with pytest.raises(imfg.ImfgError) as caught:
        converted(source, **options)
    return str(caught.value)


def advised(message):
    return shlex.split(message.rpartition("--columns ")[2])[0]


@pytest.mark.parametrize(
    ("names", "heading", "advice"),
    [
        ("frame id x y", "", "frame,id,x,y"),
        ("frame id x zero y zero", "", "frame,id,x,_,y"),
        ("id frame x head y", "", "id,frame,x,_,y"),
        ("id t x y", "", "id,time,x,y"),
        ("t id x y", "", "time,id,x,y"),
        ("x y frame id", "", "x,y,frame,id"),
        ("row id frame x y", "", "_,id,frame,x,y"),
        ("id t x head y", "id t x y z", "id=id,time=t,x=x,y=z"),
        ("frame id x y", "Bild Nummer Ost Nord", "id=Nummer,frame=Bild,x=Ost,y=Nord"),
        ("frame id x y", "id frame x y", "id=frame,frame=id,x=x,y=y"),
        ("id frame x y", "id Bild x y", "id=id,frame=Bild,x=x,y=y"),
        ("id t y x", "id t foot_y foot_x", "id=id,time=t,x=foot_x,y=foot_y"),
        ("row id t x y", "id tag t x y", "id=tag,time=t,x=x,y=y"),
        ("id t x y head", "id t pos_x y center_x", "x=3"),
    ],
)
def test_a_refusal_shows_the_columns_that_fit(saved, names, heading, advice):
    path = saved(names, heading)
    assert advised(refusal(path, fps=FPS)) == advice
    assert_same_crowd(converted(path, fps=FPS, columns=advice), CLEAN)


@pytest.mark.parametrize(
    "columns",
    [
        "frame,id,x,_,y",
        "Frame, ID, x, z, y",
        ["frame", "id", "x", "_", "y"],
        "frame=id,id=frame,y=z",
        ["frame=1", "id=2", "y=Z"],
        {"frame": "id", "id": 2, "y": "z"},
    ],
)
def test_the_option_wins_over_the_headings(saved, columns):
    path = saved("frame id x head y zero", "id frame x y z time")
    assert_same_crowd(converted(path, fps=FPS, columns=columns), CLEAN)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ("id,frame,x,y,_", "5 roles for 4 columns"),
        ("id,frame,x,speed", "'speed' is no role"),
        ("id,x=x", "all by position, or all as role=name"),
        ("x=east", "no column is called 'east' among 'id', 'frame'"),
        ("x=y,y=y", "one column two roles"),
        ("id,frame,x,x", "x more than one column"),
        ("_,frame,x,y", "id: is not in --columns"),
    ],
)
def test_a_mistake_in_the_option(columns, message):
    assert message in refusal(TABLE, fps=FPS, columns=columns)


def test_a_line_among_other_columns():
    table = TABLE.rename(columns={"y": "speed"})
    assert "y=_" in refusal(table, fps=FPS)
    np.testing.assert_array_equal(read_tracks(table, fps=FPS, columns="y=_").position, [TABLE["x"]])


@pytest.mark.parametrize("heading", ["id t x y", "id t x_px y_px", "id t x[a.u.] y[a.u.]"])
def test_scale_gets_past_a_missing_or_unknown_unit(saved, heading):
    path = saved("id t x y", heading, WIDE.assign(x=64 * TABLE["x"], y=64 * TABLE["y"]))
    assert "--scale" in refusal(path)
    assert_same_crowd(converted(path, scale=1 / 64), CLEAN)
    assert "not both" in refusal(path, scale=1, units="m")


def test_options_win_over_the_files_unit_and_rates(saved):
    path = saved("id frame x y", "# fps: 25\n# fps: 30\nid frame x/cm y/cm")
    assert "the frame rates 25 and 30" in refusal(path)
    assert_same_crowd(converted(path, fps=FPS, scale=1), CLEAN)


def test_a_time_in_an_unknown_unit(saved):
    path = saved("id frame x y", "id time[ticks] x y")
    assert re.search("--columns frame=NAME.*--fps", refusal(path))
    assert_same_crowd(converted(path, columns="frame=time[ticks]", fps=FPS), CLEAN)


@pytest.mark.parametrize("longitude", [11.0, 179.99998])
def test_degrees_become_metres(longitude):
    # At 60 degrees north, a degree is 111,412 m northwards and 55,800 m eastwards.
    east = (longitude + TABLE["x"] / 55_800 + 180) % 360 - 180
    table = TABLE.assign(x=east, y=60 + TABLE["y"] / 111_412)
    named = table.rename(columns={"x": "Longitude", "y": "lat (deg)"})
    advice = advised(refusal(table, fps=FPS))
    for tracks in (read_tracks(named, fps=FPS), read_tracks(table, fps=FPS, columns=advice)):
        expected = TABLE[["y", "x"]] - TABLE[["y", "x"]].iloc[0]
        np.testing.assert_allclose(tracks.position.T - tracks.position[:, 0], expected, atol=1e-4)


def test_lost_rows_are_left_out_and_other_flags_are_warned_of():
    stale = TABLE[TABLE["frame"] == 30].assign(frame=31, lost=True)
    table = pd.concat([TABLE.assign(lost=False), stale])
    tracks = read_tracks(table, notes := [], fps=FPS)
    assert len(tracks.time) == 372 and "12 rows that are marked as lost are left out" in notes
    assert len(read_tracks(table, fps=FPS, columns="lost=_").time) == 384
    with pytest.warns(UserWarning, match="'valid' looks like a flag"):
        converted(table.rename(columns={"lost": "valid"}), fps=FPS)


@pytest.mark.parametrize(("name", "words"), [("Floor", "holds 2 floors"), ("z", "z spans 3 m")])
def test_floors_are_warned_of(name, words):
    with pytest.warns(UserWarning, match=words):
        converted(TABLE.assign(**{name: 3 * (TABLE["id"] % 2)}), fps=FPS)


def test_untracked_detections_are_nobody(saved):
    table = pd.concat([TABLE, TABLE[:90].assign(id=-1, y=0.5)])
    with pytest.warns(UserWarning, match="90 rows of id -1"):
        assert_same_crowd(converted(saved("id frame x y", table=table), fps=FPS), CLEAN)
    assert read_tracks(TABLE.assign(id=-TABLE["id"]), fps=FPS).people == 12


@pytest.mark.parametrize("label", ["NA", "None", "nan"])
def test_a_missing_id_is_nobody(saved, label):
    table = pd.concat([TABLE.assign(id="p" + TABLE["id"].astype(str)), TABLE[:9].assign(id=label)])
    with pytest.warns(UserWarning, match=f"9 rows of id {label}"):
        assert_same_crowd(converted(saved("id frame x y", table=table), fps=FPS), CLEAN)


@pytest.mark.parametrize("point", [(0, 0), (-1, -1), (9999, 9999), (0, 48)])
@pytest.mark.parametrize("frames", [[7], [0, 1, 2], [5, 6, 20], range(1, 30, 3)])
def test_a_fixed_point_that_people_leap_to_means_lost(point, frames):
    table = TABLE.assign(y=TABLE["y"] + 3)
    is_lost = (table["id"] % 2 == 0) & table["frame"].isin(frames)
    marked = table.copy()
    marked.loc[is_lost, ["x", "y"]] = point
    tracks = read_tracks(marked, fps=FPS)
    np.testing.assert_array_equal(tracks.position, table[~is_lost][["y", "x"]].T)


def test_a_point_that_everyone_walks_through_or_waits_at_is_a_position():
    heading, radius = TABLE["id"] / 2, (TABLE["frame"] - TABLE["id"]) / FPS
    radius = radius.mask(radius.between(0, 0.5), 0).mask(radius > 0.5, radius - 0.5)
    table = TABLE.assign(x=radius * np.cos(heading), y=radius * np.sin(heading))
    assert len(read_tracks(table, fps=FPS).time) == len(table)


def test_stanford_drone_annotations_give_the_centres_that_are_not_lost(saved):
    x, y = (100 * TABLE[axis] for axis in "xy")
    boxes = TABLE.assign(a=x - 9, b=y - 20, c=x + 9, d=y + 20, lost=0, hidden=0, label='"Biker"')
    boxes = pd.concat([boxes, boxes[boxes["frame"] == 0].assign(frame=-1, lost=1)])
    path = saved("id a b c d frame lost hidden hidden label", table=boxes)
    assert "--scale" in refusal(path, fps=FPS)
    assert_same_crowd(converted(path, fps=FPS, scale=0.01), CLEAN)


def test_the_advice_for_a_mot_file_takes_the_centres(saved):
    boxes = TABLE.assign(x=TABLE["x"] - 1, y=TABLE["y"] - 2, w=2, h=4, score=1, none=-1)
    path = saved("frame id x y w h score none none none", table=boxes)
    columns = advised(refusal(path, fps=FPS))
    assert_same_crowd(converted(path, fps=FPS, columns=columns), CLEAN)


def test_a_few_double_positions_are_left_out():
    tracks = read_tracks(
        pd.concat([TABLE, TABLE[[n in (3, 40) for n in TABLE.index]].assign(x=9.0)]),
        notes := [],
        fps=FPS,
    )
    np.testing.assert_array_equal(tracks.position[1], TABLE["x"].drop([3, 40]))
    np.testing.assert_array_equal(tracks.person, TABLE["id"].drop([3, 40]) - 1)
    assert "2 double positions for one id and time are left out" in notes


def test_ids_that_start_again_in_each_run():
    table = TABLE.assign(run=TABLE["id"] % 2, id=(TABLE["id"] + 1) // 2)
    assert_same_crowd(
        converted(table, fps=FPS, columns=advised(refusal(table, fps=FPS))),
        CLEAN,
    )


def test_an_infinite_time_is_one_bad_row():
    table = WIDE[["id", "t", "x", "y"]].copy()
    table.loc[0, "t"] = np.inf
    np.testing.assert_array_equal(read_tracks(table).time, WIDE["t"][1:])


def test_hotel():
    path = public_data("hotel_obsmat.txt")
    assert advised(refusal(path, fps=25)) == "frame,id,x,_,y"
    tracks = read_tracks(path, notes := [], fps=25, columns="frame,id,x,_,y")
    assert tracks.people == 389 and "1 tracks of one point are left out" in notes
