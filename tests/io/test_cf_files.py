"""What a gridded file says of its own values is applied, and our files say the same of theirs."""

import shutil
import subprocess

import h5py
import netCDF4
import numpy as np
import pandas as pd
import pytest
import scipy.io
import scipy.sparse
import xarray as xr

import imfg
from imfg.cli import main
from tests.helpers.support import assert_close, smooth_crowd, smooth_game
from tests.helpers.walkers import assert_same_crowd

FLOW = ["initial_density", "density", "flux_x", "flux_y"]
SI = {"x": "m", "y": "m", "x_face": "m", "y_face": "m", "t": "s", "t_mid": "s"}
SI |= {"initial_density": "m-2", "density": "m-2", "flux_x": "m-1 s-1", "flux_y": "m-1 s-1"}


@pytest.fixture(scope="module")
def clean():
    return smooth_crowd()[FLOW].drop_attrs()


def restated(data, **changes):
    """In SI, but for the variables that are given as (unit, how many of it make the SI one)."""
    data = data.copy(deep=True)
    for name, unit in SI.items():
        unit, factor = changes.get(name, (unit, 1))
        data[name] = data[name].dims, data[name].values * factor, {"units": unit}
    return data


def both_ways(data, folder, **options):
    """From a file, which must give what the dataset gives in memory, decoded or not."""
    data.to_netcdf(path := folder / "crowd.nc", **options)
    found = imfg.convert(path)
    raw = xr.load_dataset(path, decode_cf=False)
    for other in (data, raw, xr.load_dataset(path, decode_timedelta=False)):
        assert_same_crowd(imfg.convert(other), found, 1e-12)
    return found


@pytest.mark.parametrize(
    "changes",
    [
        {"x": ("cm", 100), "x_face": ("cm", 100)},
        {"y": ("feet", 1 / 0.3048), "x": ("µm", 1e6)},
        {"t": ("minutes", 1 / 60), "t_mid": ("ms", 1000)},
        {"flux_x": ("people/m/min", 60), "initial_density": ("1/cm^2", 1e-4)},
        {"density": ("ped/km2", 1e6)},
        {"x": ("0.01 m", 100), "y": ("1e-3 meters", 1000), "x_face": ("10-2 m", 100)},
        {"flux_x": ("m-1.min-1", 60), "flux_y": ("(0.5 m)-1 per s", 0.5), "t": ("s/25", 25)},
        {"t": ("hr", 1 / 3600), "x": ("nmile", 1 / 1852)},
        {"density": ("1/(100 m2)", 100), "initial_density": ("10^3 m**-2", 1e-3)},
    ],
)
def test_units_that_disagree_are_converted(clean, tmp_path, changes):
    found = both_ways(restated(clean, **changes).rename(density="rho", t="time"), tmp_path)
    assert_same_crowd(found, clean, 1e-12)
    assert {name: found[name].attrs["units"] for name in SI} == SI
    assert "is converted from" in found.attrs["report"]


def test_times_that_count_from_no_date(clean):
    assert_same_crowd(imfg.convert(restated(clean, t=("min since the start", 1 / 60))), clean)


def test_the_start_time_is_converted_with_the_times(clean):
    data = restated(clean, t=("min", 1 / 60))
    late = data.assign_coords(t=data["t"].copy(data=data["t"] + 2)).drop_vars("t_mid")
    assert imfg.convert(late.assign_attrs(start_time=2)).attrs["start_time"] == 120


def test_units_that_agree_are_kept_with_the_weights_that_depend_on_them():
    game = smooth_game()
    for name, unit in (("x", "cm"), ("y", "centimetre"), ("t", "min")):
        game[name].attrs["units"] = unit
    crowd = imfg.forward(game)
    assert_close(crowd["density"], imfg.forward(smooth_game())["density"], 0)
    assert imfg.invert(crowd, "obstacle")["uncertainty"].attrs["units"] == "cm2 min-2"


def test_a_velocity_is_converted_before_it_makes_the_flux(clean):
    data = restated(clean).drop_vars(["flux_x", "flux_y"])
    fluxes = []
    for unit, speed in (("m s-1", 0.5), ("km/h", 1.8)):
        velocity = xr.full_like(data["density"], speed).assign_attrs(units=unit)
        fluxes.append(imfg.convert(data.assign(u=velocity, v=velocity))["flux_x"])
    assert_close(*fluxes, 1e-12)


def test_a_unit_of_the_wrong_kind_is_refused_and_a_label_is_kept(clean):
    with pytest.raises(imfg.ImfgError, match="flux_x: its unit 'm/s' is no multiple of m-1 s-1"):
        imfg.convert(restated(clean, flux_x=("m/s", 1)))
    found = imfg.convert(restated(clean, density=("a.u.", 1)))
    assert_same_crowd(found, clean)
    assert found["density"].attrs["units"] == "a.u."
    assert "'a.u.' of density is kept as a label" in found.attrs["report"]


@pytest.mark.parametrize("kind", ["dates", "durations", "a model's calendar"])
def test_times(clean, tmp_path, kind):
    data = clean.drop_vars("t_mid")
    spans = pd.to_timedelta(np.round(1000 * data["t"].values), "ms")
    calendar = {"units": "milliseconds since 2001-02-30", "calendar": "360_day"}
    times = {"dates": pd.Timestamp("2024-03-01") + spans, "durations": spans}
    found = both_ways(
        data.assign_coords(t=times.get(kind, ("t", 1000 * data["t"].values, calendar))), tmp_path
    )
    assert_close(np.diff(found["t"]), np.diff(clean["t"]), 1e-9)
    assert_close(found["flux_x"].values, clean["flux_x"].values, 0)


@pytest.mark.parametrize(
    ("attributes", "stored", "bad"),
    [
        ({"valid_range": [0.0, 50.0]}, "f8", 9999),
        ({"valid_min": 0.0}, "f4", -1),
        ({"scale_factor": 1e-4}, "u2", 65535),
        ({"scale_factor": 1e-4, "valid_max": np.int16(30000)}, "i2", 30001),
        ({"scale_factor": 1e-4, "valid_max": 3.0}, "i2", 30010),
        ({"scale_factor": 1e-4, "_Unsigned": "true", "valid_max": np.int16(-5)}, "i2", -3),
        ({"missing_value": [-1.0, -2.0]}, "f8", -2),
        ({}, "f8", netCDF4.default_fillvals["f8"]),
    ],
)
def test_values_that_are_not_valid_are_unobserved(clean, tmp_path, attributes, stored, bad):
    values = np.round(clean["density"].values, 4) / attributes.get("scale_factor", 1)
    values = (np.round(values) if stored[0] != "f" else values).astype(stored)
    values[0, 1, 2, 3] = bad
    data = clean.assign(density=(clean["density"].dims, values, attributes))
    found = both_ways(data, tmp_path)["density"]
    assert np.argwhere(found.isnull().values).tolist() == [[0, 1, 2, 3]]
    assert float(abs(found - clean["density"]).max()) < 1e-4


@pytest.mark.parametrize("told", [{}, {"valid_min": np.uint16(1)}])
def test_a_variable_that_names_its_fill_has_no_default_one(clean, tmp_path, told):
    step = float(clean["density"].max()) / 65535
    packed = np.round(clean["density"] / step).astype("u2")
    data = clean.assign(density=packed.assign_attrs(told, scale_factor=step, _FillValue=0))
    assert_same_crowd(both_ways(data, tmp_path), clean, 1e-4)


def test_plain_hdf5_has_the_same_attributes(clean, tmp_path):
    data = restated(clean, x=("cm", 100), t=("min", 1 / 60)).squeeze()
    with h5py.File(tmp_path / "a.h5", "w") as file:
        for name in (*FLOW, "t", "x", "y"):
            file[name] = (data[name].values - 1) / 2
            file[name].attrs.update(data[name].attrs, scale_factor=2.0, add_offset=1.0)
    assert_same_crowd(imfg.convert(tmp_path / "a.h5"), clean)


def test_netcdf_behind_a_user_block(clean, tmp_path):
    clean.to_netcdf(path := tmp_path / "a.nc")
    path.write_bytes(bytes(512) + path.read_bytes())
    assert_same_crowd(imfg.convert(path), clean)


def test_no_attribute_names_an_absent_variable():
    crowd = smooth_crowd().copy(deep=True)
    crowd = crowd.assign(crs=0, x_edges=(("x", "side"), np.add.outer(crowd["x"].values, [-1, 1])))
    crowd["x"].attrs["bounds"] = "x_edges"
    crowd["density"].attrs["grid_mapping"] = "crs: x y"
    for made in (imfg.convert(crowd), imfg.forward(crowd), imfg.centred(crowd)):
        assert not any(v.attrs.keys() & {"bounds", "grid_mapping"} for v in made.variables.values())


def test_groups(clean, tmp_path):
    packing = {"density": {"dtype": "i2", "scale_factor": 1e-4, "_FillValue": -1}}
    clean.to_netcdf(path := tmp_path / "runs.nc", group="day/one", encoding=packing)
    assert_same_crowd(imfg.convert(path), clean, 1e-4)
    other = smooth_crowd((6, 7))[FLOW].drop_attrs()
    other.to_netcdf(path, "a", group="two")
    with pytest.raises(imfg.ImfgError, match=r"given twice.*--columns"):
        imfg.convert(path)
    assert_same_crowd(imfg.convert(path, columns="density=two.density"), other)
    assert_same_crowd(imfg.convert(path, columns={"density": "day.one.density"}), clean, 1e-4)


@pytest.mark.parametrize("format", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA"])
@pytest.mark.parametrize("lost", [1, 200])
def test_a_classic_file_that_lacks_its_end(clean, tmp_path, format, lost):
    with xr.backends.NetCDF4DataStore.open(path := tmp_path / "a.nc", "w", format) as store:
        clean.dump_to_store(store)
    assert_same_crowd(imfg.convert(path), clean)
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(imfg.ImfgError, match="is cut short"):
        imfg.convert(path)


def plain_arrays(data):
    return {name: data[name].values.squeeze() for name in (*FLOW, "t", "x", "y")}


def test_a_mat_file_with_other_variables_beside_the_data(clean, tmp_path):
    others = {"T": 9.0, "X": np.ones((3, 3)), "m": 2.0, "source": "camera", "u": np.zeros((0, 0))}
    others["laplacian"] = scipy.sparse.eye_array(5).tocsc()
    scipy.io.savemat(tmp_path / "a.mat", plain_arrays(clean) | others)
    assert_same_crowd(imfg.convert(tmp_path / "a.mat"), clean)


def test_structs_that_repeat_a_name(clean, tmp_path):
    doubled = plain_arrays(clean) | {name: 2 * clean[name].values[0] for name in FLOW}
    scipy.io.savemat(path := tmp_path / "a.mat", {"old": doubled, "new": plain_arrays(clean)})
    with pytest.raises(imfg.ImfgError, match=r"'new.density' and 'old.density'.*--columns"):
        imfg.convert(path)
    assert_same_crowd(imfg.convert(path, columns="density=new.density"), clean)


def test_columns_names_variables_and_wins_over_the_file(clean):
    data = clean.rename(density="heads", flux_x="east", flux_y="north").assign(
        rho=0 * clean["density"]
    )
    assert_same_crowd(imfg.convert(data, columns="density=heads,flux_x=east,flux_y=north"), clean)
    for columns, cause in (("density=head", "no 'head'"), ("dens=heads", "'dens' is not")):
        with pytest.raises(imfg.ImfgError, match=f"columns: .*{cause}"):
            imfg.convert(data, columns=columns)


def test_misspellings_get_a_warning():
    crowd = smooth_crowd().rename(target_density="target_denstiy")
    crowd.attrs["entropy_wieght"] = crowd.attrs.pop("entropy_weight")
    for read in (imfg.convert, lambda data: imfg.invert(data, "obstacle", "direct")):
        with pytest.warns(UserWarning) as caught:
            read(crowd)
        said = " ".join(str(one.message) for one in caught)
        assert "mean 'entropy_weight'" in said and "mean 'target_density'" in said


@pytest.fixture(scope="module")
def our_files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("ours")
    imfg.sample_agents(smooth_crowd(), 500).to_csv(folder / "walk.csv", index=False)
    smooth_game().to_netcdf(folder / "game.nc")
    for line in (
        "convert {0}/walk.csv -o {0}/walk.nc --grid 8 8 4",
        "invert {0}/walk.nc --unknown obstacle -o {0}/map.nc --quiet",
        "forward {0}/game.nc -o {0}/crowd.nc --quiet",
    ):
        assert not main(line.format(folder).split())
    return [folder / f"{name}.nc" for name in ("walk", "map", "crowd")]


def test_our_files_describe_themselves(our_files):
    for path in our_files:
        with netCDF4.Dataset(path) as file:
            assert file.Conventions == "CF-1.11"
            assert all(variable.long_name for variable in file.variables.values())
            assert not any(
                "_FillValue" in file[n].ncattrs() for n in file.dimensions if n in file.variables
            )
    walk, result = map(xr.load_dataset, our_files[:2])
    assert {name: walk[name].attrs["units"] for name in SI} == SI
    labels = [axes.get_ylabel() for axes in imfg.plot_result(result).axes[0].child_axes]
    assert labels == ["$b$ (m² s⁻²)"]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("uv"), reason="uv installs the checker")
def test_our_files_pass_the_ioos_cf_checker(our_files):
    command = ["uv", "tool", "run", "compliance-checker", "-t", "cf:1.11", "-c", "strict"]
    checked = subprocess.run([*command, *our_files], capture_output=True, text=True)
    assert checked.stdout.count("All tests passed") == 3, checked.stdout + checked.stderr


def test_scale_wins_over_the_unit_of_the_positions(clean, tmp_path):
    pixels = {name: clean[name] * 50 for name in ("x", "y", "x_face", "y_face", "flux_x", "flux_y")}
    data = clean.assign({name: (v.dims, v.values) for name, v in pixels.items()})
    data["x"].attrs["units"] = "px"
    np.savez(tmp_path / "a.npz", **plain_arrays(data))
    for source in (data, tmp_path / "a.npz"):
        assert_same_crowd(imfg.convert(source, scale=0.02), clean, 1e-12)
