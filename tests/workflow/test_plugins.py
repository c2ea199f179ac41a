"""A user's own shapes, fields and methods."""

import pickle
import shutil
import sys

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from imfg import forward
from imfg.errors import InputError, SolverError
from imfg.grid import Grid
from tests.helpers.pipeline import edit, imfg, paper_config, planned, rows, snakemake, tiny_config
from tests.helpers.support import smooth_crowd
from workflow.config.fields import sample
from workflow.stages.own_methods import run_own_method

GRID = Grid.unit([4, 4], 2)
RAMP = np.arange(16.0).reshape(4, 4) / 15  # rises with y, and a little with x
PLUGINS = {
    "shapes.py": """
import numpy as np

def disc(mesh, height, radius):
    return height * (np.hypot(*mesh) < radius)
""",
    "helper.py": "SIGN = -1\n",
    "mine.py": """
import pickle
import numpy as np
import xarray as xr
from helper import SIGN

def solve(observation, unknown, steps=1, scale=1.0):
    with open(f"seen-{steps}.pickle", "wb") as file:
        pickle.dump(observation, file)
    field = SIGN * scale * np.log(observation["density"]).mean(["observation", "t"])
    return xr.Dataset({unknown: field, "misfit": ("iteration", 1 / np.arange(1, steps + 1))})
""",
}


def game(obstacle):
    return paper_config()["games"]["ring"] | {"obstacle": obstacle}


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plugins")
    (folder / "plugins").mkdir()
    for name, text in PLUGINS.items():
        (folder / "plugins" / name).write_text(text)
    np.save(folder / "maze.npy", RAMP)
    cases = {
        "theirs": {
            "game": "disc",
            "method": "mine.solve",
            "settings": {"steps": 5, "scale": "1e-2"},
        },
        "ours": {"game": "maze", "method": "direct", "settings": {"weight": "1e-6"}},
    }
    games = {
        "disc": game({"shape": "shapes.disc", "height": 0.3125, "radius": 0.2}),
        "maze": game({"file": "maze.npy", "height": 0.1, "resample": True}),
    }
    shown = [*cases, "cubic-0"]
    exhibits = {"figures": {"duel": shown}, "tables": {"duel": shown}}
    config = tiny_config(folder, games=games, cases=cases, select=shown, **exhibits)
    snakemake(folder, "duel", *config)
    return folder


@pytest.fixture
def plugin(tmp_path, monkeypatch):
    """Writes plugins/mine.py in an empty working folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", sys.path.copy())
    (tmp_path / "plugins").mkdir()
    head = "import os\nfrom os import system\nimport numpy as np\nimport xarray as xr\n"
    return lambda text: (tmp_path / "plugins" / "mine.py").write_text(head + text)


def test_any_mix_of_cases_gets_a_figure_and_a_table(finished):
    table = rows(finished / "run/tables/duel.csv")
    assert [row["method"] for row in table] == ["mine.solve", "direct", "agm"]
    result = xr.load_dataset(finished / "run/inversions/theirs.nc")
    truth = xr.load_dataset(finished / "run/data/theirs.nc")["obstacle"]
    assert truth.max() == 0.3125 and result.sizes["iteration"] == 5
    error = (result["obstacle"] - truth).std() / truth.std()
    assert float(table[0]["error"]) == pytest.approx(float(error))
    assert '"weight": 1e-06' in xr.load_dataset(finished / "run/inversions/ours.nc").solver_settings
    assert Image.open(finished / "run/figures/duel.png").height > 1000
    assert "no faults" in imfg(finished, "verify", "run")


def test_a_method_never_sees_the_truth(finished):
    stored = (finished / "seen-5.pickle").read_bytes()
    seen = pickle.loads(stored)
    assert set(seen) == {"density", "flux_x", "flux_y", "initial_density", "target_density"}
    assert set(seen.attrs) == {"entropy_weight", "terminal_weight", "quadrature", "mass_factor"}
    assert not any(word in stored for word in (b"0.3125", b"disc", b"theirs.nc", b"obstacle"))


@pytest.mark.parametrize(
    ("unknown", "hidden"),
    [
        ("kernel", {"kernel"}),
        ("interaction diffusion", {"crowding_weight", "crowding_power", "diffusion"}),
    ],
)
def test_a_method_sees_a_general_game_but_for_what_it_seeks(plugin, unknown, hidden):
    plugin(
        "def solve(data, unknown):\n"
        " line = lambda name: xr.DataArray([0.0, 1.0], {name: [0, 2]})\n"
        " found = dict(kernel=line('x_offset'), interaction=line('density_level'), diffusion=0.1)\n"
        " return xr.Dataset(found, attrs={'status': ' '.join([*data, *data.attrs])})"
    )
    grid = Grid.unit([8], 4)
    told = {"diffusion": 0.05, "periodic": "x", "crowding_weight": 1, "crowding_power": 2}
    game = xr.Dataset(
        {"initial_density": ("x", 1 + grid.mesh()[0]), "kernel": ("x_offset", [0, 1, 0])},
        {"x": grid.mesh()[0], "t": grid.coordinates()["t"], "x_offset": [-0.5, 0, 0.5]},
        told | {"entropy_weight": 0.1, "terminal_weight": 0},
    )
    crowd = forward(game)
    result = run_own_method(crowd, unknown, "mine.solve", {})
    seen = set(result.attrs["status"].split())
    assert "value_function" in crowd and "value_function" not in seen
    assert {*told, "kernel"} - seen == hidden and set(result) == set(unknown.split())


def of_cases(folders, cases):
    return {f"{folder}/{case}.nc" for folder in folders.split() for case in cases.split()}


@pytest.mark.parametrize(
    ("edited", "rerun"),
    [
        (["plugins/mine.py"], of_cases("inversions metrics", "theirs")),
        (
            ["plugins/helper.py", "maze.npy"],
            of_cases("inversions metrics", "theirs ours") | {"data/clean/maze.nc", "data/ours.nc"},
        ),
        (
            ["plugins/shapes.py"],
            of_cases("data inversions metrics", "theirs") | {"data/clean/disc.nc"},
        ),
    ],
)
def test_an_edit_reruns_only_what_uses_it(finished, tmp_path, edited, rerun):
    folder = shutil.copytree(finished, tmp_path / "copy")
    for name in edited:
        if name == "maze.npy":
            np.save(folder / name, RAMP.T)
        else:
            (folder / name).write_text((folder / name).read_text() + "# edited\n")
    assert {name for name in planned(folder, "duel") if name.endswith(".nc")} == rerun


def test_a_method_that_raises_is_named_without_a_traceback(finished, tmp_path):
    folder = shutil.copytree(finished, tmp_path / "copy")
    edit(folder / "plugins/mine.py", "SIGN * scale", "SIGN / 0 * scale")
    output = imfg(folder, "replicate", "duel", "--configfile", "tiny.yaml", succeeds=False)
    assert "plugin mine.solve raised ZeroDivisionError in plugins/mine.py, line 10" in output


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ("None", "NoneType, where an xarray Dataset is needed"),
        ("xr.Dataset()", "a Dataset without the variable 'obstacle'"),
        ("xr.Dataset({unknown: field[1:]})", "obstacle with the shape"),
        ("xr.Dataset({unknown: field * np.nan})", "obstacle with values that are not finite"),
        ("xr.Dataset({unknown: field * 1j})", "obstacle of the type complex128"),
        ("xr.Dataset({unknown: field.assign_coords(x=field.x + 1)})", "obstacle on other cells"),
        ("xr.Dataset({unknown: field, 'misfit': 1})", "a misfit that is not a history"),
    ],
)
def test_a_methods_wrong_result_is_named(plugin, returned, message):
    plugin(f"def solve(data, unknown):\n field = data.density[0, 0]\n return {returned}")
    with pytest.raises(SolverError, match=f"plugin mine.solve returned {message}"):
        run_own_method(smooth_crowd(), "obstacle", "mine.solve", {})


def test_a_methods_field_is_placed_by_its_coordinates(plugin):
    field = "data.density[0, 0].T[::-1]"
    plugin(f"def solve(data, unknown):\n return xr.Dataset({{unknown: {field}}})")
    crowd = smooth_crowd()
    result = run_own_method(crowd, "obstacle", "mine.solve", {})
    np.testing.assert_array_equal(result["obstacle"], crowd["density"][0, 0])


@pytest.mark.parametrize(
    ("shape", "body", "message"),
    [
        ("mine.disc", "raise KeyError(3)", "mine.disc raised KeyError in plugins/mine.py, line 6"),
        ("mine.disc", "exit(0)", "mine.disc raised SystemExit"),
        ("mine.disc", "return (", "mine.disc raised SyntaxError"),
        ("mine.disc", "return np.ones(3)", r"mine.disc returned the shape \(3,\)"),
        ("mine.disc", "return mesh[0] * np.nan", "mine.disc returned .* not finite"),
        ("mine.disc", "return 'a'", "mine.disc returned a field of the type str"),
        ("mine.disk", "pass", "did you mean 'disc'"),
        ("mine.system", "pass", "defines no function 'system'"),
        ("mine.os", "pass", "defines no function 'os'"),
        ("mine.os.system", "pass", "is not of the form FILE.FUNCTION"),
        ("os.system", "pass", "there is no plugins/os.py"),
        ("../plugins/mine.disc", "pass", "is not of the form FILE.FUNCTION"),
    ],
)
def test_a_faulty_shape_is_named_before_any_job(plugin, shape, body, message):
    plugin(f"def disc(mesh):\n {body}")
    with pytest.raises(InputError, match=f"games.g: obstacle: .*{message}"):
        paper_config(games={"g": game({"shape": shape})})


def test_a_methods_settings_are_checked_before_any_job(plugin):
    plugin("def solve(observation, unknown, steps=1): pass")
    case = {"game": "ring", "method": "mine.solve", "settings": {"stepz": 1}}
    with pytest.raises(InputError, match=r"cases.c.settings: plugin mine.solve: .* 'stepz'"):
        paper_config(cases={"c": case})


def test_a_field_is_the_same_from_every_kind_of_file(tmp_path):
    np.save(tmp_path / "a.npy", RAMP)
    flipped = xr.DataArray(RAMP, {"y": range(4), "x": range(4)}, name="b")[::-1].T
    flipped.to_netcdf(tmp_path / "a.nc")
    Image.fromarray(np.uint8(np.round(255 * RAMP[::-1]))).save(tmp_path / "a.png")
    Image.fromarray(np.uint16(np.round(65535 * RAMP[::-1]))).save(tmp_path / "deep.png")
    Image.open(tmp_path / "a.png").convert("RGB").save(tmp_path / "rgb.png")
    np.save(tmp_path / "fine.npy", np.kron(RAMP, np.ones((3, 2))))
    for path in list(tmp_path.iterdir()):
        entry = {"file": str(path), "height": 2, "offset": 1, "resample": path.stem == "fine"}
        np.testing.assert_allclose(sample(entry, GRID, "obstacle"), 1 + 2 * RAMP)


@pytest.mark.parametrize(
    ("name", "write", "message"),
    [
        ("a.npy", lambda path: None, "No such file"),
        ("a.npy", lambda path: path.write_bytes(b""), "cannot be read"),
        ("a.npy", lambda path: np.save(path, np.array([{}])), "cannot be read .*objects"),
        ("a.npy", lambda path: np.save(path, RAMP[1:]), r"shape \(3, 4\).*resample: true"),
        ("a.npy", lambda path: np.save(path, RAMP + np.inf), "not finite"),
        ("a.nc", lambda path: xr.Dataset({"a": 1, "b": 2}).to_netcdf(path), "set `variable`"),
        ("a.png", lambda path: Image.new("RGB", (4, 4), "red").save(path), "has colours"),
        ("a.csv", lambda path: path.write_text("1,2"), "is no .npy file, NetCDF file or image"),
    ],
)
def test_a_faulty_file_is_named(tmp_path, name, write, message):
    write(tmp_path / name)
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        sample({"file": str(tmp_path / name)}, GRID, "obstacle")
