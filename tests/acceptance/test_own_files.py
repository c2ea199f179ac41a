"""A user's files through the command line and through the pipeline."""

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from imfg.cli import main
from imfg.errors import InputError
from imfg.plot.results import plot_result
from tests.helpers.pipeline import imfg, made_files, paper_config, snakemake, tiny_config
from tests.helpers.support import smooth_crowd, smooth_game
from tests.helpers.walkers import walkers

WALLS = "POLYGON ((1 1.5, 2 1.5, 2 2, 1 1.5))"


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    walkers(40).to_csv("l'entrée 1.csv", index=False)
    (tmp_path / "walls.wkt").write_text(WALLS)
    return tmp_path


def run(*arguments):
    return main([str(argument) for argument in arguments])


def test_from_trajectories_to_pictures(folder, capsys):
    assert run("convert", "l'entrée 1.csv", "-o", "walk.nc", "--fps", 10, "--grid", 12, 8, 6) == 0
    said = capsys.readouterr().out
    for words in ("40 people in 31 frames", "10 frames a second", "taken as m", "mass 40 at"):
        assert words in said
    assert run("invert", "walk.nc", "--unknown", "obstacle", "-o", "map.nc", "--plot", "a.png") == 0
    said = capsys.readouterr().out
    for words in ("assumed: ", "entropy weight: ", "the game explains", "only a lower bound"):
        assert words in said
    result, visits = xr.load_dataset("map.nc"), xr.load_dataset("walk.nc")["visits"]
    assert (visits == 0).any() and (result["evidence"].values[visits == 0] == 1).all()
    assert result["x"].attrs["units"] == "m"
    (walkers(40) * [1, 1, 50, 50]).to_csv("pixels.csv", header=list("abcd"), index=False)
    reading = "--fps", 10, "--columns", "id=a,frame=b,x=c,y=d", "--scale", 0.02
    assert run("convert", "pixels.csv", "-o", "same.nc", *reading, "--grid", 12, 8, 6) == 0
    np.testing.assert_allclose(xr.load_dataset("same.nc")["x"], result["x"])
    extras = "--walls", "walls.wkt", "--tracks", "pixels.csv", *reading
    assert run("plot", "map.nc", *extras, "-o", "b.png") == 0
    assert np.any(np.array(Image.open("a.png")) != np.array(Image.open("b.png")))
    assert run("plot", "map.nc", "--observed", "walk.nc", "-o", "fit.pdf") == 0
    assert run("plot", "map.nc", "--observed", "walk.nc", "-o", "predicted.gif") == 0
    assert Image.open("predicted.gif").n_frames == 6
    assert run("verify", folder) == 0


def test_a_map_shows_neither_unvisited_cells_nor_differences_below_its_uncertainty():
    field = 1e-6 * smooth_game()["obstacle"]
    evidence = (field["x"] > 0.3).astype(int).broadcast_like(field)
    maps = {"obstacle": field, "uncertainty": 0.5 + 0 * field, "evidence": evidence}
    (image,) = plot_result(xr.Dataset(maps, attrs={"unknown": "obstacle"})).axes[0].images
    assert np.ptp(image.get_clim()) == pytest.approx(1)
    np.testing.assert_array_equal(image.get_array().mask, evidence == 1)


@pytest.mark.parametrize(("cells", "crowds"), [((20,), 3), ((10, 12), 4)])
def test_from_a_game_back_to_its_fields(folder, capsys, cells, crowds):
    smooth_game(cells, 6, "both", crowds).to_netcdf("game.nc")
    (folder / "settings.yaml").write_text("bounds: {metric: [1e-2, null]}\n")
    assert run("forward", "game.nc", "-o", "crowd.nc") == 0
    assert "newton stopped with converged" in capsys.readouterr().out
    options = "--settings", "settings.yaml", "--method", "direct", "--plot", "map.svg"
    assert run("invert", "crowd.nc", "--unknown", "both", "-o", "map.nc", *options) == 0
    assert xr.load_dataset("map.nc").attrs["relative_error"] < 1e-5
    assert run("plot", "crowd.nc", "-o", "crowd.gif") == 0
    assert run("verify", ".") == 0
    (folder / "map.nc.checksum.json").unlink()
    assert run("verify", ".") == 1
    assert run("plot", "map.nc", "--observed", "crowd.nc", "-o", "fit.png") == 0


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("convert none.csv -o a.nc", "none.csv: No such file"),
        ("convert crowd.nc -o crowd.nc", "crowd.nc: is named twice"),
        ("convert crowd.nc -o walls.wkt/a.nc", "a.nc: cannot be written"),
        ("convert crowd.nc -o a.nc --fps 3", "crowd.nc: fps: these data are on a grid already"),
        ("invert walls.wkt --unknown metric -o a.nc", "walls.wkt: is not NetCDF"),
        ("invert crowd.nc --unknown metric -o a.nc --settings s.yaml", "did you mean 'weight'"),
        ("predict crowd.nc crowd.nc -o a.nc", "is no result of an inversion"),
    ],
)
def test_a_mistake_is_a_message_and_writes_nothing(folder, capsys, command, message):
    smooth_crowd().to_netcdf("crowd.nc")
    (folder / "s.yaml").write_text("wieght: 1\n")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert run(*command.split()) == 1
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"path": "none.csv"}, r"files\.a\.path: none\.csv is no file"),
        ({"path": "walls.wkt", "convert": {"fsp": 1}}, "did you mean 'fps'"),
        ({"path": "walls.wkt", "settings": {"step": 1}}, "files.a.settings for auto: unknown key"),
    ],
)
def test_a_listed_file_is_checked_before_any_job(folder, entry, message):
    with pytest.raises(InputError, match=message):
        paper_config(files={"a": entry})


@pytest.mark.slow
def test_listed_files_go_through_the_pipeline(folder):
    smooth_crowd().to_netcdf("crowd.nc")
    (walkers(40) * [1, 1, 50, 50]).to_csv("l'entrée 1.csv", header=list("abcd"), index=False)
    walk = {"path": "l'entrée 1.csv", "walls": "walls.wkt", "tracks": True}
    walk["convert"] = {"fps": 10, "grid": [12, 8, 6], "columns": "id,frame,x,y", "scale": 0.02}
    gridded = {"path": "crowd.nc", "method": "direct", "settings": {"empty": "1e-3"}}
    config = tiny_config(folder, select=[], files={"my walk": walk, "gridded": gridded})
    snakemake(folder, *config)
    assert xr.load_dataset("run/files/gridded/result.nc").attrs["relative_error"] < 1e-6
    snakemake(folder, *config, "--report", "report.html")
    report = (folder / "report.html").read_text()
    assert "my walk: map" in report and "40 people in 31 frames" in report
    assert "no faults" in imfg(folder, "verify", "run")

    before = made_files(folder / "run")
    (folder / "walls.wkt").write_text(WALLS.replace("1.5", "1.4"))
    assert "another version of walls.wkt" in imfg(folder, "verify", "run", succeeds=False)
    snakemake(folder, *config)
    changed = {name for name, time in made_files(folder / "run").items() if time != before[name]}
    assert changed == {"files/my walk/map.png", "files/my walk/map.pdf", "summary.html"}
