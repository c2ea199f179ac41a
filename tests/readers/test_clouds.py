"""Tables with no ids become a histogram for each time, and tracks never do so unasked."""

import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

import imfg
from imfg.cli import main
from imfg.io.netcdf import read_dataset
from imfg.io.tidy import tidied
from imfg.readers import clouds
from tests.helpers.support import public_data
from tests.helpers.walkers import FPS, assert_same_crowd, walkers

TIMES, SIZES = [0, 1, 2.5, 7], [300, 120, 500, 200]
RANDOM = np.random.default_rng(0)
TABLE = pd.DataFrame({"time": np.repeat(TIMES, SIZES)})
TABLE["x"] = np.round(TABLE["time"] / 2 + RANDOM.normal(size=len(TABLE)), 4)
TABLE["y"] = np.round(RANDOM.normal(size=len(TABLE)), 4)
LINE = TABLE[["time", "x"]]
CLEAN = imfg.convert(TABLE)
GROUPS = [cloud for _, cloud in TABLE.groupby("time")]


def test_counts_and_density_are_each_clouds_histogram():
    found = imfg.convert(TABLE, grid=[7, 5], region=[-1.00005, 6, -2.00005, 3])
    edges = np.linspace(-2.00005, 3, 6), np.linspace(-1.00005, 6, 8)
    for place, cloud in enumerate(GROUPS):
        for name, is_density in (("count", False), ("density", True)):
            expected = np.histogram2d(cloud["y"], cloud["x"], edges, density=is_density)[0]
            np.testing.assert_allclose(found[name][0, place], expected)
    assert found["count"].dims == ("observation", "t", "y", "x")
    assert found["count"].dtype.kind == "i"
    assert found["t"].values.tolist() == TIMES
    assert set(found.data_vars) == {"density", "count"}
    assert found.attrs["measured"] == "clouds"
    assert found.sizes["cloud_point"] == found["count"].sum() < len(TABLE)
    assert "read as clouds" in found.attrs["report"]


def test_default_cells_follow_the_number_of_points():
    assert CLEAN["count"].sum(["x", "y"]).values.tolist() == [SIZES]
    many = pd.concat([TABLE] * 40)
    assert CLEAN.sizes["x"] < imfg.convert(many).sizes["x"] == 32
    assert imfg.convert(LINE).sizes["x"] < imfg.convert(many[["time", "x"]]).sizes["x"] == 64


def cells(name):
    return np.array([*(cloud[name].to_numpy() for cloud in GROUPS), None], object)[:-1]


def columns(table):
    return {name: values.to_numpy() for name, values in table.items()}


WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "csv with an index": lambda table, path: table.to_csv(path),
    "shuffled": lambda table, path: table.sample(frac=1, random_state=0).to_csv(path, index=False),
    "decimal commas": lambda table, path: table.to_csv(path, sep=";", decimal=",", index=False),
    "spaces": lambda table, path: table.to_csv(path, sep=" ", index=False),
    "R": lambda table, path: table.to_csv(path, sep=" ", index_label=False, quoting=2),
    "days": lambda table, path: table.rename(columns={"time": "Day"}).to_csv(path, index=False),
    "json": lambda table, path: table.to_json(path, orient="records"),
    "xlsx": lambda table, path: table.to_excel(path.open("wb"), index=False),
    "parquet": lambda table, path: table.to_parquet(path),
    "netcdf": lambda table, path: table.to_xarray().to_netcdf(path),
    "npz": lambda table, path: np.savez(path, **columns(table)),
    "mat": lambda table, path: scipy.io.savemat(path, columns(table), appendmat=False),
    "mat with a cell for each time": lambda table, path: scipy.io.savemat(
        path, {"t": TIMES} | {name: cells(name) for name in table.columns[1:]}, appendmat=False
    ),
}


@pytest.mark.parametrize("table", [TABLE, LINE], ids=["2D", "1D"])
@pytest.mark.parametrize("form", WRITERS)
def test_every_format(tmp_path, form, table):
    pytest.importorskip({"xlsx": "openpyxl", "parquet": "pyarrow"}.get(form, "pandas"))
    WRITERS[form](table, tmp_path / "points.npz")
    assert_same_crowd(imfg.convert(tmp_path / "points.npz"), imfg.convert(table))


def test_columns_that_are_no_ids_are_left_alone():
    others = {
        "barcode": [f"cell{n}" for n in TABLE.index],
        "species": RANDOM.choice(["snow", "blue", "ross"], len(TABLE)),
        "birds": RANDOM.integers(1, 50, len(TABLE)),
        "weight": RANDOM.random(len(TABLE)).round(3),
        "batch": "day" + TABLE["time"].astype(str),
    }
    assert_same_crowd(imfg.convert(TABLE.assign(**others)), CLEAN)


def test_known_units_are_converted_and_others_are_kept():
    found = imfg.convert((TABLE * [1 / 60, 100, 100]).set_axis(["t/min", "x/cm", "y/cm"], axis=1))
    assert_same_crowd(found, CLEAN)
    assert [found[name].units for name in ("t", "x", "density")] == ["s", "m", "m-2"]
    found = imfg.convert(TABLE.set_axis(["time [passages]", "x [px]", "y [px]"], axis=1))
    assert_same_crowd(found, CLEAN)
    assert [found[name].units for name in ("t", "x")] == ["passages", "px"]


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%d %b %Y", "%Y%m%d"])
def test_dates(tmp_path, form):
    dates = pd.Timestamp("2024-02-27") + pd.to_timedelta(2 * TABLE["time"], "D")
    LINE.assign(time=dates.dt.strftime(form)).to_csv(tmp_path / "a.csv", index=False)
    assert (imfg.convert(tmp_path / "a.csv")["t"] / 86400).values.tolist() == [0, 2, 5, 14]


@pytest.mark.parametrize(("first", "day"), [(45361, 1), (20240301, 1), (1.7e9, 86400)])
def test_dates_as_numbers(first, day):
    table = LINE.assign(time=first + 2 * day * TABLE["time"]).rename(columns={"time": "date"})
    assert (imfg.convert(table)["t"] / 86400).values.tolist() == [0, 2, 5, 14]


def test_months_that_start_again_are_a_warning():
    with pytest.warns(UserWarning, match="fall back from 12 to 1"):
        imfg.convert(TABLE.assign(time=np.repeat([11, 12, 1, 2], SIZES)))


TRACKS = walkers(40).rename(columns={"id": "bird"}).assign(frame=lambda table: table["frame"] / FPS)
TRACKS = TRACKS.rename(columns={"frame": "time"})
CROWD = walkers(25_000, 2).rename(columns={"id": "bird"}).sort_values("frame")


@pytest.mark.parametrize(
    "table",
    [
        TRACKS,
        TRACKS.assign(bird="ring " + TRACKS["bird"].astype(str)).sample(frac=1, random_state=0),
        TRACKS.assign(bird=TRACKS["bird"] + 0.5),
        TRACKS.assign(bird=TRACKS["bird"] % 10),  # ids that start again
        TRACKS.assign(time=TRACKS["time"] // 1),
        TRACKS.assign(x=RANDOM.random(len(TRACKS)), y=RANDOM.random(len(TRACKS))),
        CROWD,  # the first rows all have one time
    ],
)
def test_an_id_of_unknown_name_never_gives_clouds_unasked(table):
    with pytest.raises(imfg.ImfgError, match=r"'bird' looks like one.*id=_.*--columns id=bird"):
        imfg.convert(table)
    assert imfg.convert(table, columns="id=_")["count"].sum() == len(table)


def test_ids_that_only_number_the_points_of_each_cloud_are_a_warning():
    with pytest.warns(UserWarning, match="independent samples, give --columns id=_"):
        imfg.convert(TABLE.assign(id=TABLE.groupby("time").cumcount()), grid=[4, 4, 2])


def test_a_known_id_can_be_ruled_out():
    for table, expected in ((TABLE, CLEAN), (LINE, imfg.convert(LINE))):
        assert_same_crowd(imfg.convert(table.assign(id=TABLE.index), columns="id=_"), expected)
    with pytest.raises(imfg.ImfgError, match=r"no person is seen twice.*--columns id=_"):
        imfg.convert(TABLE.assign(id=TABLE.index))


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TABLE.assign(time=3), {}, "two or more times"),
        (TABLE, {"time": [10, 20]}, "two or more times"),
        (TABLE.assign(time=TABLE.index / 7), {}, "most times have only one point"),
        (TABLE, {"smoothing": 0.1}, "smoothing: clouds are fitted as counts"),
        (TABLE, {"grid": [8]}, "2D, so give 2 numbers"),
        (TABLE.assign(y=1), {}, "do not spread along every axis"),
    ],
)
def test_refusals(table, options, message):
    with pytest.raises(imfg.ImfgError, match=message):
        imfg.convert(table, **options)


def test_only_the_stored_points_are_thinned(monkeypatch):
    monkeypatch.setattr(clouds, "MOST_POINTS", 300)
    found = imfg.convert(TABLE)
    np.testing.assert_array_equal(found["count"], CLEAN["count"])
    assert np.unique(found["cloud_time"], return_counts=True)[1].tolist() == [75, 30, 125, 50]


def test_clouds_pass_through_a_file_unchanged(tmp_path, capsys):
    TABLE.to_csv(tmp_path / "a.csv", index=False)
    assert not main(["convert", str(tmp_path / "a.csv"), "-o", str(tmp_path / "a.nc")])
    assert "read as clouds" in capsys.readouterr().out
    for found in (tidied(read_dataset(tmp_path / "a.nc")), imfg.convert(tmp_path / "a.nc")):
        xr.testing.assert_equal(found, CLEAN)
        assert found["count"].dtype.kind == "i" and found.attrs["measured"] == "clouds"


def test_the_geese():
    geese = imfg.convert(public_data("geese_sightings.csv"))
    assert geese["t"].values.tolist() == [0, 1, 2, 3, 4, 5]
    assert (geese["count"].sum(["x", "y"]) == 1000).all()
