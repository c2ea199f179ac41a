"""Each way of saving the same trajectories gives the same crowd, or a message."""

import gzip
import re
import sqlite3

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

import imfg
from imfg.support import limits
from tests.helpers.walkers import FPS, assert_same_crowd, converted, rows, walkers

TABLE = walkers()
CLEAN = converted(TABLE, fps=FPS, units="m")
RATE = f"# framerate: {FPS} fps\n"
PETRACK = f"# PeTrack project: a.pet\n{RATE}# z: can be 3d position\n# id frame x/m y/m z/m\n"
TIMED = TABLE.assign(frame=TABLE["frame"] / FPS)


def in_units(per_metre):
    return TABLE.assign(**{axis: (per_metre * TABLE[axis]).round(1) for axis in "xy"})


TEXTS = {
    "petrack": PETRACK + rows(TABLE.assign(z=1.76), "\t"),
    "spaces": f"{RATE}id frame x y\n" + rows(TABLE, "   "),
    "commas": f"{RATE}id,frame,x,y\n" + rows(TABLE, ","),
    "commas and spaces": f"{RATE}id, frame, x, y\n" + rows(TABLE, ", "),
    "decimal commas": f"{RATE}id;frame;x;y\n" + rows(TABLE, ";").replace(".", ","),
    "tabs and decimal commas": f"{RATE}id\tframe\tx\ty\n" + rows(TABLE, "\t").replace(".", ","),
    "crlf and bom": f"\ufeff{RATE}id,frame,x,y\r\n" + rows(TABLE, ",", "\r\n"),
    "lone cr": f"{RATE.strip()}\rid,frame,x,y\r" + rows(TABLE, ",", "\r"),
    "blank rows": f"{RATE}\nid,frame,x,y\n\n" + rows(TABLE, ",", "\n\n") + ",,,\n",
    "title": f"Run 3, 12 May 2024,,,\n{RATE}id,frame,x,y\n" + rows(TABLE, ","),
    "trailing commas": f"{RATE}id,frame,x,y,\n" + rows(TABLE, ",", ",\n"),
    "quoted": RATE + TABLE.to_csv(index=False, quoting=1),
    "pandas index": RATE + TABLE.to_csv(),
    "any order and case": f"{RATE}Y,Note,FRAME,X,ID\n"
    + rows(TABLE.assign(note="slow")[["y", "note", "frame", "x", "id"]], ","),
    "no names": RATE + rows(TABLE),
    "no names, and a title": f"{RATE}Run of the day\n" + rows(TABLE),
    "an index that is a column too": RATE + TABLE.set_index("frame", drop=False).to_csv(),
    "centimetres": f"{RATE}# id frame x/cm y/cm\n" + rows(in_units(100)),
    "millimetres": f"{RATE}id,frame,x [mm],y [mm]\n" + rows(in_units(1000), ","),
    "unit in a remark": f"{RATE}# X,Y: coordinates (in cm)\n#ID FR X Y\n" + rows(in_units(100)),
    "row of units": f"{RATE}id,frame,x,y\n-,-,cm,cm\n" + rows(in_units(100), ","),
    "units twice": f"{RATE}id,frame,x_cm,y_cm\n,,cm,cm\n" + rows(in_units(100), ","),
    "time": "id,time,x,y\n" + rows(TIMED, ","),
    "a month's name": "id,time,x,y\n"
    + rows(TIMED.assign(frame=TIMED["frame"].map("4 Mar 2022 09:00:{:04.1f}".format)), ","),
    "milliseconds": "id,time_ms,x,y\n" + rows(TABLE.assign(frame=100 * TABLE["frame"]), ","),
    "shuffled": f"{RATE}id,frame,x,y\n" + rows(TABLE.sample(frac=1, random_state=0), ","),
    "ids as text": f"{RATE}id,frame,x,y\n"
    + rows(TABLE.assign(id="p" + TABLE["id"].astype(str)), ","),
    "ids with a hash": f"{RATE}frame,x,y,id\n"
    + rows(TABLE.assign(id="ped#" + TABLE["id"].astype(str))[["frame", "x", "y", "id"]], ","),
    "ids like decimals": f"{RATE}id,frame,x,y\n"
    + rows(TABLE.assign(id="1." + TABLE["id"].astype(str)), ","),
    "unix milliseconds": "id,timestamp,x,y\n"
    + rows(TABLE.assign(frame=1715504400000 + 100 * TABLE["frame"]), ","),
    "frames by ten": "# 100 fps\nid,frame,x,y\n"
    + rows(TABLE.assign(frame=10 * TABLE["frame"]), ","),
    "repeated rows": f"{RATE}id,frame,x,y\n" + rows(pd.concat([TABLE, TABLE[5:40]]), ","),
    "a rate in a file's name": "# from cam_25fps.01.trc and fps30.avi\n" + PETRACK + rows(TABLE),
    "headings in three rows": "ID,TRACK_ID,POSITION_X,POSITION_Y,POSITION_T\n"
    + "Spot ID,Track ID,X,Y,T\n,,(micron),(micron),(sec)\n"
    + rows(in_units(1e6).assign(t=TIMED["frame"]).drop(columns="frame").reset_index(), ","),
    "feet and minutes": "id,time (min),x_ft,y_ft\n" + rows(TIMED / [1, 60, 0.3048, 0.3048], ","),
    "prefixed names": "person_id;timestep_time;person_x;person_y\n" + rows(TIMED, ";"),
    "a log of steps": "#SEP=' '\npedestrianId simTime startX-PID1 startY-PID1 endX-PID1\n"
    + rows(TIMED.assign(end=0.5)),
    "a row number called id": f"{RATE}id,track_id,frame,x,y\n" + rows(TABLE.reset_index(), ","),
    "unix nanoseconds": "id,timestamp,x,y\n"
    + rows(TABLE.assign(frame=1715504400 * 10**9 + 10**8 * TABLE["frame"]), ","),
    "R's write.table": RATE + TABLE.to_csv(sep=" ", index_label=False, quoting=2),
    "R's write.table with commas": RATE + TABLE.to_csv(index_label=False),
    "initials": f"{RATE}id,frame,x,y\n"
    + rows(TABLE.assign(id=["N" + chr(64 + n) for n in TABLE["id"]]), ","),
    "corners of a box": f"{RATE}id,frame,xmin,ymin,xmax,ymax\n"
    + rows(TABLE.assign(x=TABLE.x - 1, y=TABLE.y - 2, a=TABLE.x + 1, b=TABLE.y + 2), ","),
    "a box's corner and size": f"{RATE}id,frame,bb_left,bb_top,bb_width,bb_height\n"
    + rows(TABLE.assign(x=TABLE.x - 1, y=TABLE.y - 2, w=2, h=4), ","),
    "a person's size": f"{RATE}id,frame,x,y,width,height\n" + rows(TABLE.assign(w=1, h=2), ","),
    "a comment in the middle": PETRACK + rows(TABLE[:50]) + "# paused\n" + rows(TABLE[50:]),
}


def written(folder, text, name="walk.txt", encoding="utf-8"):
    (folder / name).write_bytes(text.encode(encoding))
    return folder / name


@pytest.mark.parametrize("form", TEXTS)
def test_text_forms(tmp_path, form):
    assert_same_crowd(converted(written(tmp_path, TEXTS[form])), CLEAN)


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_encodings(tmp_path, encoding):
    path = written(tmp_path, "# Jülich\n" + TEXTS["petrack"], encoding=encoding)
    assert_same_crowd(converted(path), CLEAN)


def test_gzip(tmp_path):
    (tmp_path / "walk.gz").write_bytes(gzip.compress(TEXTS["petrack"].encode()))
    assert_same_crowd(converted(tmp_path / "walk.gz"), CLEAN)


def test_rate_and_unit_by_option(tmp_path):
    path = written(tmp_path, "id,frame,x,y\n" + rows(in_units(100), ","))
    assert_same_crowd(converted(path, fps=FPS, units="cm"), CLEAN)


def test_frames_that_start_late():
    late = converted(TABLE.assign(frame=TABLE["frame"] + 7000), fps=FPS, time=[700, 703])
    assert_same_crowd(
        late.assign_coords({n: late[n] - 700 for n in ("t", "t_mid", "track_t")}), CLEAN
    )


def test_juelich_hdf5(tmp_path):
    with h5py.File(tmp_path / "walk.h5", "w") as file:
        file["trajectory"] = TABLE.assign(z=0.0).to_records(index=False)
        file["trajectory"].attrs["fps"] = FPS
    assert_same_crowd(converted(tmp_path / "walk.h5"), CLEAN)


def test_columns_in_npz_and_mat(tmp_path):
    columns = {name: values.to_numpy() for name, values in TABLE.items()} | {"fps": FPS}
    np.savez(tmp_path / "walk.npz", **columns)
    scipy.io.savemat(tmp_path / "walk.mat", columns)
    for name in ("walk.npz", "walk.mat"):
        assert_same_crowd(converted(tmp_path / name), CLEAN)


def test_data_frames_with_an_index_or_with_dates():
    assert_same_crowd(converted(TABLE.set_index(["id", "frame"]), fps=FPS), CLEAN)
    dates = pd.Timestamp("2024-05-12 09:00") + pd.to_timedelta(100 * TABLE["frame"], "ms")
    assert_same_crowd(converted(TABLE.drop(columns="frame").assign(time=dates)), CLEAN, 1e-6)


def test_jupedsim(tmp_path):
    database = sqlite3.connect(tmp_path / "walk.sqlite")
    TABLE.rename(columns={"x": "pos_x", "y": "pos_y"}).to_sql("trajectory_data", database)
    pd.DataFrame({"key": ["version", "fps"], "value": ["2", str(FPS)]}).to_sql("metadata", database)
    database.close()
    assert_same_crowd(converted(tmp_path / "walk.sqlite"), CLEAN)
    (tmp_path / "walk.sqlite").write_bytes((tmp_path / "walk.sqlite").read_bytes()[:2000])
    with pytest.raises(imfg.ImfgError, match=r"walk\.sqlite: cannot be read"):
        converted(tmp_path / "walk.sqlite")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,frame,x,y\n" + rows(TABLE, ","), "fps: .* no frame rate"),
        (f"{RATE}id,frame,x,y\n" + rows(in_units(100), ","), "x: has no unit"),
        (f"{RATE}id,frame,x/kg,y/kg\n" + rows(TABLE, ","), "its unit 'kg' .* --scale"),
        (f"{RATE}id,frame,x_cm,y_cm\n,,mm,mm\n" + rows(TABLE, ","), "its unit 'cm or mm'"),
        (TEXTS["commas"] + rows(TABLE.assign(x=9.0), ","), "id: '1' has two positions at frame 0"),
        ('{"1": {"0.0": {"x": 1}}}', "is JSON, but .* --format"),
        (TEXTS["commas"] + "1,99,1.o,2\n", r"x: '1\.o' in row 373"),
        (f"{RATE}id,frame,x,y\n" + rows(TABLE, ",").replace(".", ","), "decimal commas"),
        (f"{RATE}id,frame,x,north\n" + rows(TABLE, ","), "y: no such column"),
        (f"{RATE}id,frame,x,y\n1,0,0,0\n2,0,1,1\n", "no person is seen twice"),
        ("id,frame,x,y\n", "holds no rows"),
        (f"{RATE}id,frame,x,y\n" + rows(TABLE.assign(y=""), ","), "y: this column is empty"),
        ("", "holds no rows"),
        ("\0\1\2", "is neither"),
    ],
    ids=lambda value: value[-20:],
)
def test_doubt_is_a_message_that_names_the_file(tmp_path, text, message):
    path = written(tmp_path, text)
    with pytest.raises(imfg.ImfgError, match=f"^{re.escape(str(path))}: .*{message}"):
        converted(path)


def test_a_stated_unit_that_gives_odd_speeds_is_a_warning():
    with pytest.warns(UserWarning, match="check the unit and the frame rate"):
        converted(TABLE, fps=FPS, units="mm")


def test_a_frame_rate_that_contradicts_the_time_column_is_a_warning():
    with pytest.warns(UserWarning, match="frames span 1.2 s, but the time column 3 s"):
        converted(TABLE.assign(time=TIMED["frame"]), fps=25)


def test_stray_positions_never_set_the_region():
    table = TABLE.copy()
    table.loc[40, "x"] = 900
    with pytest.warns(UserWarning, match="2 jumps"):
        assert imfg.convert(table, fps=FPS)["x"].max() < 6
    table.loc[41:45, "x"] = -9999
    with pytest.raises(imfg.ImfgError, match=r"x: runs from -9999 .* give --region"):
        imfg.convert(table, fps=FPS)


@pytest.mark.parametrize("index", [[], ["id", "frame"]])
def test_trajectories_in_netcdf(tmp_path, index):
    data = (in_units(100).set_index(index) if index else in_units(100)).to_xarray()
    data["x"].attrs["units"], data.attrs["fps"] = "cm", FPS
    data.to_netcdf(tmp_path / "walk.nc")
    assert_same_crowd(converted(tmp_path / "walk.nc"), CLEAN)


def test_too_many_rows_are_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ROWS", 100)
    with pytest.raises(imfg.ImfgError, match="more than 100 rows"):
        converted(written(tmp_path, TEXTS["commas"]))


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    order=st.permutations(["id", "frame", "x", "y", "height"]),
    dialect=st.sampled_from(
        [(",", "."), (";", ","), (";", "."), ("\t", ","), (" ", "."), ("|", ".")]
    ),
    end=st.sampled_from(["\n", "\r\n", "\n\n"]),
    lead=st.sampled_from(["", "#", "# "]),
    spelling=st.sampled_from([str.lower, str.upper, str.title]),
    unit=st.sampled_from([("m", 1), ("cm", 100), ("mm", 1000)]),
    mark=st.sampled_from(["{}/{}", "{}[{}]", "{}({})", "{}_{}"]),
    seed=st.integers(0, 9),
)
def test_any_dialect(tmp_path_factory, order, dialect, end, lead, spelling, unit, mark, seed):
    table = (in_units(unit[1]) if unit[1] > 1 else TABLE).assign(height=1.7)
    names = [mark.format(spelling(n), unit[0]) if n in "xy" else spelling(n) for n in order]
    body = rows(table[order].sample(frac=1, random_state=seed), dialect[0], end)
    text = RATE + lead + dialect[0].join(names) + end + body.replace(".", dialect[1])
    assert_same_crowd(converted(written(tmp_path_factory.getbasetemp(), text)), CLEAN)


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(
    form=st.sampled_from(sorted(TEXTS)),
    place=st.integers(0, 300),
    cut=st.integers(0, 30),
    insert=st.text('0123456789.,;-e \t\n\r"#%xy\0é', max_size=8),
)
def test_damaged_text_gives_a_crowd_or_a_message(tmp_path_factory, form, place, cut, insert):
    text = TEXTS[form][:place] + insert + TEXTS[form][place + cut : 1500]
    try:
        crowd = converted(written(tmp_path_factory.getbasetemp(), text))
    except imfg.ImfgError as error:
        assert "walk.txt: " in str(error)
    else:
        assert np.isfinite(crowd["density"]).all()
