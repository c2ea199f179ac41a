"""The same trajectories in workbooks, Parquet, JSON, CF NetCDF, MAT and simulators' files."""

import json
import sys

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import imfg
from imfg.readers.conversion import read_tracks
from tests.helpers.walkers import FPS, assert_same_crowd, converted, rows, walkers

TABLE = walkers().query("frame < 31 - id")  # tracks of different lengths
TIMED = TABLE.assign(frame=TABLE["frame"] / FPS).rename(columns={"frame": "t"})
PEOPLE = [track for _, track in TIMED.groupby("id")]
CLEAN = converted(TIMED)


def test_a_workbook_with_a_title_and_a_sheet_of_notes(tmp_path):
    pytest.importorskip("openpyxl")
    table = TIMED.assign(t=pd.Timestamp("2024-05-12") + pd.to_timedelta(TABLE["frame"] * 100, "ms"))
    with pd.ExcelWriter(tmp_path / "walk.xlsx") as book:
        pd.DataFrame({"note": ["Run 3"]}).to_excel(book, sheet_name="notes")
        table.to_excel(book, sheet_name="walk", startrow=2, startcol=1, index=False)
        book.sheets["walk"]["A1"] = "The hall, 12 May"
    assert_same_crowd(converted(tmp_path / "walk.xlsx"), CLEAN)
    with pd.ExcelWriter(tmp_path / "walk.xlsx", mode="a") as book:
        table.to_excel(book, sheet_name="again")
    with pytest.raises(imfg.ImfgError, match=r"one sheet, and has them on .*walk.*again"):
        converted(tmp_path / "walk.xlsx")


@pytest.mark.parametrize(
    ("library", "write"), [("openpyxl", "to_excel"), ("pyarrow.parquet", "to_parquet")]
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, library, write):
    pytest.importorskip(library)
    getattr(TIMED, write)(tmp_path / "walk.xlsx")
    monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(imfg.ImfgError, match=r"walk\.xlsx: .* install imfg\[tables\]"):
        converted(tmp_path / "walk.xlsx")


@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
def test_a_pandas_export_with_an_index_of_timedeltas(tmp_path, write):
    if write == "to_parquet":
        pytest.importorskip("pyarrow")
    table = TIMED.assign(t=pd.to_timedelta(100 * TABLE["frame"], "ms")).set_index(["id", "t"])
    getattr(table, write)(tmp_path / "walk")
    assert_same_crowd(converted(tmp_path / "walk"), CLEAN)
    assert_same_crowd(converted(table.reset_index("id").rename_axis(None)), CLEAN)


def test_json(tmp_path):
    lines = [{"scene": {"id": 0, "p": 1}}]
    lines += [{"track": {"f": f, "p": p, "x": x, "y": y}} for p, f, x, y in TABLE.to_numpy()]
    (tmp_path / "lines").write_text("\n".join(map(json.dumps, lines)))
    assert_same_crowd(converted(tmp_path / "lines", fps=FPS), CLEAN)
    TIMED.to_json(tmp_path / "list", orient="records", indent=1)
    assert_same_crowd(converted(tmp_path / "list"), CLEAN)


def cf(dimensions, values, **others):
    clock = {"standard_name": "time", "units": "minutes since 2020-01-01"}
    east, north = ({"standard_name": f"projection_{a}_coordinate", "units": "cm"} for a in "xy")
    described = {"when": ("t", 1 / 60, clock), "e": ("x", 100, east), "n": ("y", 100, north)}
    variables = {k: (dimensions, values(c) * f, told) for k, (c, f, told) in described.items()}
    return xr.Dataset(variables | others, attrs={"featureType": "trajectory"})


def padded(name):
    return TIMED.assign(n=TABLE["frame"]).pivot(index="id", columns="n", values=name).to_numpy()


LABELS = ("track", [f"p{n}" for n in range(12)], {"cf_role": "trajectory_id"})
COUNTS = ("track", [len(track) for track in PEOPLE], {"sample_dimension": "obs"})
MIXED = TIMED.sort_values("t")
OWNERS = ("obs", MIXED["id"].to_numpy() - 1, {"instance_dimension": "track"})
LAYOUTS = {
    "contiguous": cf("obs", lambda name: TIMED[name].to_numpy(), label=LABELS, size=COUNTS),
    "contiguous, unnamed": cf("obs", lambda name: TIMED[name].to_numpy(), size=COUNTS),
    "indexed": cf("obs", lambda name: MIXED[name].to_numpy(), label=LABELS, owner=OWNERS),
    "indexed, unnamed": cf("obs", lambda name: MIXED[name].to_numpy(), owner=OWNERS),
    "multidimensional": cf(("track", "obs"), padded, label=LABELS, wall=("corner", [1, 2])),
    "multidimensional, unnamed": cf(("row", "obs"), padded),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_cf_layouts(tmp_path, layout):
    LAYOUTS[layout].to_netcdf(tmp_path / "walk.nc")
    for source in (tmp_path / "walk.nc", LAYOUTS[layout]):
        assert_same_crowd(converted(source), CLEAN, 1e-6)


def test_a_single_cf_trajectory():
    tracks = read_tracks(cf("when", lambda name: PEOPLE[0][name].to_numpy()))
    np.testing.assert_allclose(tracks.position, PEOPLE[0][["y", "x"]].T)
    np.testing.assert_allclose(tracks.time, PEOPLE[0]["t"], atol=1e-6)


def test_ids_are_never_crossed_with_rows():
    data = TIMED.drop(columns="id").to_xarray().assign(id=("track", np.arange(12)))
    with pytest.raises(imfg.ImfgError, match="id: no such column"):
        converted(data)


def cells(parts):
    return np.array([*parts, None], object)[:-1]


def structs(*names):
    return np.rec.fromarrays(
        [cells(one[n].to_numpy() for one in PEOPLE) for n in names], names=names
    )


BESIDE = {"H": np.eye(3), "signal": np.linspace(0, 1, 999), "about": "run 3", "fps": FPS}
MATS = {
    "one matrix": {"data": TABLE.to_numpy()},
    "one wide matrix": {"trajectory": TABLE.to_numpy().T},
    "columns": {name: values.to_numpy() for name, values in TIMED.items()},
    "columns with a density": {n: v.to_numpy() for n, v in TIMED.assign(density=2.0).items()},
    "a struct array": {"tracks": structs("id", "t", "x", "y")},
    "a struct array with no id": {"tracks": structs("t", "x", "y")},
    "cell arrays": {name: cells(one[name].to_numpy() for one in PEOPLE) for name in "txy"},
}


@pytest.mark.parametrize("form", MATS)
def test_mat_files_with_other_variables(tmp_path, form):
    scipy.io.savemat(tmp_path / "walk.mat", MATS[form] | BESIDE)
    crowd = converted(tmp_path / "walk.mat")
    assert_same_crowd(crowd, CLEAN)
    assert "not used: H, signal" in crowd.attrs["report"]


def test_a_cell_for_each_person_however_short(tmp_path):
    tracks = [one[["t", "x", "y"]].to_numpy()[: n + 2] for n, one in enumerate(PEOPLE)]
    scipy.io.savemat(tmp_path / "walk.mat", {"c": cells(tracks)})
    with pytest.raises(imfg.ImfgError, match=r"--columns id=id,time=c:1,x=c:2,y=c:3$"):
        converted(tmp_path / "walk.mat")
    found = read_tracks(tmp_path / "walk.mat", columns="id=id,time=c:1,x=c:2,y=c:3")
    np.testing.assert_array_equal(found.position, np.vstack(tracks)[:, [2, 1]].T)


def test_a_matrix_in_another_order(tmp_path):
    with h5py.File(tmp_path / "walk.h5", "w") as file:
        file["data"] = TIMED[["t", "x", "y", "id"]].to_numpy()
    with pytest.raises(imfg.ImfgError, match="--columns time,x,y,id"):
        converted(tmp_path / "walk.h5")
    assert_same_crowd(converted(tmp_path / "walk.h5", columns="time,x,y,id"), CLEAN)


SLOW = pd.concat([TIMED, TIMED[:1].assign(id=99)]).assign(t=lambda table: 4 * table["t"])
BY_AGENT = {
    id: {t: {"position": {"x": x, "y": y}} for _, t, x, y in track.to_numpy()}
    for id, track in SLOW.groupby("id")
}
SIMULATED = {
    "crowdit": "pedID,time,posX,posY\n" + rows(SLOW, ","),
    "pathfinder-csv": "id,t,x,y\n,s,m,m\n" + rows(SLOW, ","),
    "pathfinder-json": json.dumps(BY_AGENT),
    "vadere": "pedestrianId simTime startX-PID1 startY-PID1\n" + rows(SLOW),
    "viswalk": "$VISION\n* Table: People\n$PEDESTRIAN:NO;SIMSEC;COORDCENTX;COORDCENTY\n"
    + rows(SLOW, ";"),
}


@pytest.mark.parametrize(
    ("name", "options"),
    [(name, {"format": name}) for name in SIMULATED]
    + [(name, {}) for name in SIMULATED]
    + [("vadere", {"format": "vadere", "fps": 2.5})],
)
def test_a_simulators_output_every_0_4_s_with_a_track_of_one_point(tmp_path, name, options):
    (tmp_path / "walk").write_text(SIMULATED[name])
    tracks = read_tracks(tmp_path / "walk", notes := [], **options)
    np.testing.assert_allclose(tracks.time, 4 * TIMED["t"])
    np.testing.assert_allclose(tracks.position, TIMED[["y", "x"]].T, atol=1e-12)
    assert "1 tracks of one point are left out" in notes


def test_pathfinder_in_feet(tmp_path):
    (tmp_path / "walk").write_text(
        "id,t,x,y\n,s,ft,ft\n" + rows(TIMED / [1, 1, 0.3048, 0.3048], ",")
    )
    assert_same_crowd(converted(tmp_path / "walk", format="pathfinder-csv"), CLEAN)


def test_a_footsteps_end_is_a_position_unless_the_next_starts_then(tmp_path):
    heading = "pedestrianId simTime endTime-PID1 startX-PID1 startY-PID1 endX-PID1 endY-PID1\n"
    steps = "1 0 1 0 0 1 1\n1 1 2 1 1 2 1\n1 3 4 2 1 3 1\n2 0 1 5 0 5 1\n"
    (tmp_path / "walk").write_text(heading + steps)
    tracks = read_tracks(tmp_path / "walk")
    assert tracks.time.tolist() == [0, 1, 2, 3, 4, 0, 1]
    assert tracks.position[1].tolist() == [0, 1, 2, 2, 3, 5, 5]


@pytest.mark.parametrize("user_block", [0, 512])
def test_plain_hdf5_is_decoded_like_netcdf(tmp_path, user_block):
    table = pd.concat([TIMED, TIMED[:2].assign(t=9, x=[-32.768, 32.0])])
    with h5py.File(tmp_path / "walk.h5", "w", userblock_size=user_block) as file:
        file["id"] = table["id"]
        file["t"] = 25 * table["t"]
        file["t"].attrs["units"] = np.bytes_("0.04 s since 2020-01-01")
        file["x"] = np.round(1000 * table["x"]).astype("i2")
        file["x"].attrs.update(scale_factor=[0.1], units="cm", valid_max=np.int16(30000))
        file["x"].attrs["_FillValue"] = np.int16(-32768)
        file["y"] = table["y"] / 0.3048
        file["y"].attrs["units"] = "ft"
    assert_same_crowd(converted(tmp_path / "walk.h5"), CLEAN, 1e-6)


def test_the_columns_of_a_matrix_have_its_unit(tmp_path):
    with h5py.File(tmp_path / "walk.h5", "w") as file:
        file.update(id=TIMED["id"], t=1000 * TIMED["t"], at=TIMED[["x", "y"]] / 0.3048)
        file["t"].attrs["Unit"] = "ms"
        file["at"].attrs["units"] = "ft"
    assert_same_crowd(converted(tmp_path / "walk.h5", columns="x=at:1,y=at:2"), CLEAN)


def test_a_matrix_has_its_rate_and_unit_as_attributes(tmp_path):
    with h5py.File(tmp_path / "walk.h5", "w") as file:
        file["run/data"] = TABLE * [1, 1, 100, 100]
        file["run/data"].attrs["units"] = "cm"
        file["run"].attrs["fps"] = "20/2"
    assert_same_crowd(converted(tmp_path / "walk.h5"), CLEAN)


@pytest.mark.parametrize(
    ("east", "north"), [("degree_E", "degree_N"), ("degreesE", "degrees_north")]
)
def test_degrees_as_cf_spells_them(east, north):
    data = (
        TIMED.rename(columns={"x": "a", "y": "b"})
        .to_xarray()
        .assign_attrs(featureType="trajectory")
    )
    data["a"] = (data["a"] / 111_319.5).assign_attrs(units=east)
    data["b"] = (data["b"] / 110_574.3).assign_attrs(units=north)
    moves = np.diff(read_tracks(data).position)
    np.testing.assert_allclose(moves, np.diff(TIMED[["y", "x"]].T), atol=1e-5)


@pytest.mark.parametrize(
    "arrays",
    [
        {"t": np.arange(30) / FPS, "x": padded("x").T, "y": padded("y").T},
        {"T": padded("t"), "X": padded("x"), "Y": padded("y")},
        {"trajectories": np.dstack([padded("x").T, padded("y").T]), "frames_per_second": FPS},
    ],
)
def test_arrays_with_a_column_for_each_person(tmp_path, arrays):
    scipy.io.savemat(tmp_path / "walk.mat", arrays)
    assert_same_crowd(converted(tmp_path / "walk.mat"), CLEAN)
