"""Each way of saving the same density and flux gives the same observation, or a message."""

import re
import zipfile

import h5py
import netCDF4
import numpy as np
import pytest
import scipy.io
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import imfg
from tests.helpers.support import assert_close, public_data, smooth_crowd, smooth_game
from tests.helpers.walkers import assert_same_crowd

NAMES = ["initial_density", "target_density", "obstacle", "density", "flux_x", "flux_y"]
WEIGHTS = {"entropy_weight": 0.1, "terminal_weight": 1.0}


@pytest.fixture(scope="module")
def clean():
    return smooth_crowd()[NAMES].drop_attrs().assign_attrs(WEIGHTS)


def through_netcdf(data, folder, **options):
    data.to_netcdf(folder / "crowd.nc", **options)
    return imfg.convert(folder / "crowd.nc")


def with_time_zero(data):
    first = data["initial_density"].expand_dims(t=[0.0], axis=1)
    density = xr.concat([first, data["density"]], "t")
    return data.drop_vars(["initial_density", "density", "t"]).assign(density=density)


def arrays(data):
    one = data.squeeze("observation")
    return {name: one[name].values for name in (*NAMES, "t", "x", "y")} | WEIGHTS


def save_mat73(path, variables):
    """As MATLAB does: a header, axes reversed, and a cell array as references."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            if np.asarray(value).dtype == object:
                cells = enumerate(value.ravel())
                made = [file.create_dataset(f"#refs#/{name}{n}", data=c.T).ref for n, c in cells]
                file.create_dataset(
                    name, data=np.reshape(made, value.shape).T, dtype=h5py.ref_dtype
                )
            else:
                file[name] = np.atleast_2d(value).T
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def cell_array(*values):
    cells = np.empty((1, len(values)), object)
    for place, value in enumerate(values):
        cells[0, place] = value
    return cells


LAYOUTS = {
    "as it is": lambda d: d,
    "another order": lambda d: d.transpose("x", "x_face", "t", "t_mid", ...),
    "descending y": lambda d: d.isel(y=slice(None, None, -1), y_face=slice(None, None, -1)),
    "no observation": lambda d: d.squeeze("observation"),
    "time zero": with_time_zero,
    "other names": lambda d: d.rename(density="rho", flux_x="mx", flux_y="my", t="time", x="X"),
    "no staggered coordinates": lambda d: d.drop_vars(["t_mid", "x_face", "y_face"]),
    "wall faces": lambda d: d.drop_vars("x_face").pad(x_face=1, constant_values=0),
    "extra variables": lambda d: d.assign(camera=("lens", [1, 2, 3])),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_netcdf_layouts(clean, tmp_path, layout):
    data = LAYOUTS[layout](clean).assign_attrs(WEIGHTS)
    assert_same_crowd(through_netcdf(data, tmp_path), clean)
    assert imfg.invert(data, "obstacle", "direct").attrs["relative_error"] < 1e-6


@pytest.mark.parametrize(
    ("format", "encoding", "precision"),
    [
        ("NETCDF3_CLASSIC", {}, 1e-12),
        ("NETCDF4", {"dtype": "float32", "zlib": True}, 1e-6),
        (
            "NETCDF4",
            {"dtype": "int16", "scale_factor": 2e-4, "add_offset": 1, "_FillValue": -1},
            1e-3,
        ),
    ],
)
def test_netcdf_encodings(clean, tmp_path, format, encoding, precision):
    encodings = dict.fromkeys(["density", "flux_x", "flux_y"], encoding)
    found = through_netcdf(clean, tmp_path, format=format, encoding=encodings)
    assert_same_crowd(found, clean, precision)


@pytest.mark.parametrize("kind", ["flux", "velocity"])
def test_values_at_the_centres(clean, tmp_path, kind):
    both = with_time_zero(clean)["density"].values
    data = clean.drop_dims(["x_face", "y_face"])
    for letter, axis in (("x", 3), ("y", 2)):
        walled = np.pad(clean[f"flux_{letter}"], [(int(a == axis),) * 2 for a in range(4)])
        flux = (np.delete(walled, 0, axis) + np.delete(walled, -1, axis)) / 2
        values = flux if kind == "flux" else 2 * flux / (both[:, 1:] + both[:, :-1])
        data[f"{kind}_{letter}"] = ("observation", "t_mid", "y", "x"), values
    found = through_netcdf(data, tmp_path)
    assert_close(found["flux_x"], clean["flux_x"], 0.15)
    assert "averaged from the cell centres" in found.attrs["report"]


def test_gaps_and_densities_of_zero_or_less_are_counted(clean, tmp_path):
    data = clean.copy(deep=True)
    data["density"][0, 2, 0, :6] = [np.nan, np.nan, np.nan, 0, 0, -1e-3]
    found = through_netcdf(data, tmp_path, encoding={"density": {"_FillValue": -999.0}})
    for note in ("3 values of density are unobserved", "2 values of density are zero", "1 values"):
        assert note in found.attrs["report"]
    assert imfg.invert(found, "obstacle").attrs["relative_error"] < 0.2


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda d: d.assign(flux_y=-d["flux_y"]), "flux_y has the wrong sign"),
        (lambda d: d.assign({n: d[n] / 25 for n in ("flux_x", "flux_y")}), "factor of 25"),
        (lambda d: d.assign(initial_density=d["initial_density"] / 4), "4 times the initial"),
        (lambda d: d.assign(density=d["density"] * (1 + d["t"])), "drift 0.47"),
    ],
)
def test_a_broken_balance_is_reported_with_its_cause(clean, change, cause):
    assert cause in imfg.convert(change(clean)).attrs["report"]


def test_invert_warns_of_a_plain_slip_too(clean):
    with pytest.warns(UserWarning, match="flux_y has the wrong sign"):
        imfg.invert(clean.assign(flux_y=-clean["flux_y"]), "obstacle", "direct")


def test_a_flux_under_an_unknown_name_is_a_warning(clean):
    with pytest.warns(UserWarning, match="no flux, and these are not used: east, north"):
        imfg.convert(clean.rename(flux_x="east", flux_y="north"))


def test_density_alone_is_told_apart_by_its_mass(clean, tmp_path):
    density = with_time_zero(clean)["density"].values[0].transpose(1, 2, 0)
    np.savez(tmp_path / "a.npz", rho=density, dx=1 / 12, dy=0.08, dt=0.15)
    found = imfg.convert(tmp_path / "a.npz")
    assert_close(found["density"], clean["density"], 0)
    assert_close(found["t"], clean["t"], 1e-12)
    assert_close(found["y"], clean["y"] + 0.4, 1e-12)
    np.savez(tmp_path / "b.npz", rho=np.random.default_rng(0).random((5, 6, 7)))
    with pytest.warns(UserWarning, match="which is a guess"):
        imfg.convert(tmp_path / "b.npz")


def test_coordinates_as_a_mesh_or_as_edges(clean, tmp_path):
    mesh = np.meshgrid(clean["x"], clean["y"])
    for x, y in (mesh, (np.linspace(-0.5, 0.5, 13), np.linspace(-0.4, 0.4, 11))):
        np.savez(tmp_path / "a.npz", **arrays(clean) | {"x": x, "y": y})
        assert_same_crowd(imfg.convert(tmp_path / "a.npz"), clean)


def test_a_known_field_follows_its_coordinates(clean):
    data = LAYOUTS["descending y"](clean)
    known = (data["obstacle"] + data["y"]).where(data["x"] < -0.4).T
    result = imfg.invert(data, "obstacle", "direct", known=known)
    assert_close(result["obstacle"][:, 0], (clean["obstacle"] + clean["y"])[:, 0], 1e-12)
    for wrong, message in (
        (known.T.values, "an axis descends"),
        (known.assign_coords(x=known["x"] + 1), "its x is not the observation's"),
    ):
        with pytest.raises(imfg.ImfgError, match=f"known: {message}"):
            imfg.invert(data, "obstacle", "direct", known=wrong)


def test_a_field_with_dimensions_but_no_coordinates_follows_their_names():
    crowd = smooth_crowd((10, 10))
    known = crowd["obstacle"].where(crowd["x"] < -0.4).drop_vars(["x", "y"])
    result = imfg.invert(crowd, "obstacle", "direct", known=known.transpose("x", "y"))
    np.testing.assert_array_equal(result["evidence"] == 3, known.notnull())


def test_games_as_people_write_them():
    game = smooth_game().drop_dims(["t_mid", "x_face", "y_face"], errors="ignore")
    slow = 1 + 5 * game["obstacle"]
    expected = imfg.forward(game.assign(metric_xx=slow, metric_xy=0 * slow, metric_yy=slow))
    plain = game.drop_vars(["metric_xx", "metric_xy", "metric_yy"], errors="ignore")
    found = imfg.forward(plain.assign(metric=slow).assign_coords(t=np.linspace(0, 0.9, 7)))
    assert_close(found["density"], expected["density"], 1e-9)
    with pytest.warns(UserWarning, match="no such field: obstacles"):
        imfg.forward(game.rename(obstacle="obstacles"))


def test_swapped_axes_are_reported():
    data = smooth_crowd((10, 10))[NAMES]
    x, y = data["flux_x"].values, data["flux_y"].values
    data["flux_x"].values, data["flux_y"].values = y.swapaxes(2, 3), x.swapaxes(2, 3)
    assert "axes are swapped" in imfg.convert(data).attrs["report"]


def test_noise_is_not_taken_for_swapped_axes():
    data = smooth_crowd((30, 30))[NAMES]
    normal = np.random.default_rng(0).normal
    data = data.assign({n: data[n] + normal(0, 0.1, data[n].shape) for n in ("flux_x", "flux_y")})
    assert "likely cause: noise" in imfg.convert(data).attrs["report"]


@pytest.mark.parametrize("in_cells", [False, True])
@pytest.mark.parametrize("save", [scipy.io.savemat, save_mat73])
def test_mat_files(clean, tmp_path, save, in_cells):
    variables = arrays(clean)
    expected = clean
    if in_cells:
        expected = smooth_crowd(crowds=2)[NAMES]
        variables |= {n: cell_array(*expected[n].values) for n in NAMES if n != "obstacle"}
    save(tmp_path / "crowd.mat", variables)
    found = imfg.convert(tmp_path / "crowd.mat")
    assert_same_crowd(found, expected)
    assert found.attrs["entropy_weight"] == 0.1


@settings(derandomize=True, max_examples=15, deadline=None, database=None)
@given(order=st.permutations("tyx"), cells=st.sampled_from([(10, 12), (6, 6), (7, 6)]))
def test_npz_with_axes_in_any_order(tmp_path_factory, order, cells):
    expected, path = smooth_crowd(cells)[NAMES], tmp_path_factory.getbasetemp() / "crowd.npz"
    dimensions = [d for axis in order for d in expected.dims if d[0] == axis]
    np.savez(path, **arrays(expected.transpose(*dimensions, ...)))
    assert_same_crowd(imfg.convert(path), expected)


@pytest.mark.parametrize("version", ["5", "7.3"])
def test_the_authors_file_converts_and_inverts(tmp_path, version):
    path = public_data("clover5e-01_1664.mat")
    if version == "7.3":
        variables = {k: v for k, v in scipy.io.loadmat(path).items() if not k.startswith("__")}
        save_mat73(path := tmp_path / "clover.mat", variables)
    crowd = imfg.convert(path)
    assert crowd.attrs["mass_factor"] == 4 and "4 times the initial" in crowd.attrs["report"]
    assert "continuity equation holds" in crowd.attrs["report"]
    assert imfg.invert(crowd, "obstacle").attrs["relative_error"] <= 0.06


def refusal(path, message):
    with pytest.raises(imfg.ImfgError, match=f"^{re.escape(str(path))}: .*{message}"):
        imfg.convert(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.assign_coords(x=d["x"] ** 3), "x: .* even steps"),
        (lambda d: d.drop_vars("density"), "density: this variable is missing"),
        (lambda d: d.drop_vars("flux_y"), "flux_y: this variable is missing"),
        (lambda d: d.isel(x_face=slice(3)), "flux_x: has the shape"),
        (lambda d: d.assign(density=d["density"].where(d["x"] < 0, -999)), "write NaN"),
    ],
)
def test_faults_in_a_dataset(clean, tmp_path, change, message):
    change(clean).to_netcdf(tmp_path / "crowd.nc")
    refusal(tmp_path / "crowd.nc", message)


@pytest.mark.parametrize("share", [0.02, 0.5, 0.95])
@pytest.mark.parametrize("kind", ["NETCDF4", "NETCDF3_CLASSIC", "npz", "mat", "mat73"])
def test_a_truncated_file(clean, tmp_path, kind, share):
    path = tmp_path / "crowd.npz"
    savers = {"npz": lambda p, v: np.savez(p, **v), "mat73": save_mat73}
    savers["mat"] = lambda p, v: scipy.io.savemat(p, v, appendmat=False)
    savers.get(kind, lambda p, _: clean.to_netcdf(p, format=kind))(path, arrays(clean))
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    refusal(path, "")


def test_shapes_that_disagree(clean, tmp_path):
    np.savez(tmp_path / "crowd.npz", **arrays(clean) | {"flux_x": np.zeros((3, 3, 3))})
    refusal(tmp_path / "crowd.npz", "the shapes disagree")


class _Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_pickles_are_never_loaded(tmp_path):
    np.savez(tmp_path / "crowd.npz", density=np.array([_Trap(tmp_path / "hit")]))
    refusal(tmp_path / "crowd.npz", "density: holds pickled objects")
    assert not (tmp_path / "hit").exists()


def test_a_small_file_that_declares_a_huge_grid(tmp_path):
    shape = (1000, 100_000, 100_000)
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for axis, size in zip("tyx", shape, strict=True):
            file.createDimension(axis, size)
        file.createVariable("density", "f8", tuple("tyx"), chunksizes=(1, 9, 9))
    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("density", shape, "f8", chunks=(1, 9, 9))
    with zipfile.ZipFile(tmp_path / "a.npz", "w") as archive, archive.open("density.npy", "w") as f:
        header = {"descr": "<f8", "fortran_order": False, "shape": shape}
        np.lib.format.write_array_header_1_0(f, header)
    for name in ("a.nc", "a.h5", "a.npz"):
        refusal(tmp_path / name, "density: declares the shape")
