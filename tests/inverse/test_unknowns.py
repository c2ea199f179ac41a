"""The unknowns and the kinds of data that go past the paper's."""

from functools import cache

import numpy as np
import pytest
import xarray as xr

import imfg
from imfg.api.scores import coverage_of
from imfg.errors import InputError
from imfg.io.coarsening import coarsened
from imfg.io.tidy import tidied
from tests.helpers.support import noisy, public_data, smooth_crowd

OFFSETS = np.linspace(-0.5, 0.5, 201)


def game_with(unknown, cells=32, steps=16, **attributes):
    axes = {"t": np.arange(1, steps + 1) / steps, "x": np.arange(0.5, cells) / cells}
    weights = {"entropy_weight": 0.05, "terminal_weight": 0.5, "quadrature": "trapezoid"}
    game = xr.Dataset(coords=axes, attrs=weights | {"periodic": "x"})
    wave = 2 * np.pi * game.x
    game["initial_density"] = np.exp(0.8 * np.cos(wave) + 0.3 * np.sin(2 * wave))
    game["target_density"] = np.exp(-0.7 * np.cos(wave - 0.5) + 0.2 * np.cos(3 * wave))
    if "obstacle" in unknown:
        game["obstacle"] = 0.1 * np.exp(np.sin(wave))
    if "kernel" in unknown:
        game["kernel"] = xr.DataArray(
            0.4 * np.exp(2 * np.cos(2 * np.pi * OFFSETS) - 2), {"x_offset": OFFSETS}
        )
    if "interaction" in unknown:
        game.attrs |= {"crowding_weight": 0.05, "crowding_power": 3}
    if "terminal_cost" in unknown:
        game["terminal_cost"] = 0.1 * np.sin(wave + 1)
    if "diffusion" in unknown:
        game.attrs["diffusion"] = 0.02
    if "metric_factor" in unknown:
        game["metric_factor"] = 0.5 + 0.3 * np.cos(wave)
        game.attrs["direction"] = 2.0
    return game.assign_attrs(attributes)


@cache
def from_a_finer_grid(unknown):
    return coarsened(imfg.forward(game_with(unknown, 64, 32)), 2, 2)


UNKNOWNS = ["kernel", "interaction", "terminal_cost", "diffusion", "metric_factor"]
LISTS = ["obstacle diffusion", "obstacle terminal_cost", "kernel terminal_cost"]


@pytest.mark.parametrize("unknown", UNKNOWNS + LISTS)
@pytest.mark.slow
def test_each_comes_back_from_noisy_data_inside_its_bands(unknown):
    seen = noisy(from_a_finer_grid(unknown), 0.02)
    result = imfg.invert(seen, unknown.split())
    assert (result.attrs["status"], result.attrs["verdict"]) == ("converged", "fits")
    assert result.attrs["relative_error"] < 0.1
    assert coverage_of(seen, result, unknown) >= 0.8
    titles = " ".join(axes.get_title() for axes in imfg.plot_result(result).axes)
    assert all(name.split("_")[0] in titles for name in unknown.split())
    predicted = imfg.predict(from_a_finer_grid(unknown), result)
    assert abs(predicted["density"] / from_a_finer_grid(unknown)["density"] - 1).max() < 0.05


@pytest.mark.parametrize("unknown", UNKNOWNS)
@pytest.mark.slow
def test_a_wrong_game_is_flagged(unknown):
    hidden = imfg.forward(game_with(f"{unknown} obstacle")).drop_vars("obstacle")
    with pytest.warns(UserWarning, match="does_not_fit.*obstacle"):
        imfg.invert(noisy(hidden, 0.01), unknown)


def test_the_result_says_what_no_data_can_tell():
    result = imfg.invert(from_a_finer_grid("kernel"), "kernel")
    assert "a constant in the kernel" in result.attrs["blind_spot"]
    fixed = game_with("").assign_attrs(terminal_weight=np.inf)
    fixed["target_density"] = fixed["initial_density"].roll(x=5)
    with pytest.raises(InputError, match="terminal_cost has no effect on a crowd whose end is fix"):
        imfg.invert(imfg.forward(fixed), "terminal_cost")


def test_the_value_function_is_not_looked_at():
    crowd = noisy(imfg.forward(game_with("obstacle")), 0.05)
    results = (imfg.invert(one, "obstacle") for one in (crowd, crowd.drop_vars("value_function")))
    xr.testing.assert_equal(*(result["obstacle"] for result in results))


def only_the_first_value(game, crowd):
    return game.assign(initial_value=crowd["value_function"].isel(t_node=0, drop=True))


def test_an_obstacle_from_exact_values_at_the_start():
    game = game_with("obstacle diffusion")
    result = imfg.invert(only_the_first_value(game, imfg.forward(game)), "obstacle")
    assert result.attrs["relative_error"] < 1e-3


@pytest.mark.parametrize("noise", [0, 1e-3])
def test_values_from_a_finer_grid_give_bands_that_cover(noise):
    fine = imfg.forward(game_with("obstacle diffusion", 64, 32))
    values = fine["value_function"][0, 0].coarsen(x=2).mean().values
    values += noise * np.random.default_rng(0).normal(size=values.shape)
    seen = game_with("obstacle diffusion").assign(initial_value=("x", values))
    result = imfg.invert(seen, "obstacle")
    assert result.attrs["relative_error"] < 0.1
    assert coverage_of(tidied(seen), result, "obstacle") >= 0.8


def test_snapshots_at_uneven_times():
    game = game_with("obstacle", steps=200)
    density = imfg.forward(game)["density"].isel(t=[13, 30, 81, 122, 199])
    seen = xr.concat([game["initial_density"].expand_dims(t=[0.0]), density[0]], "t")
    seen = game.drop_vars("t").assign(density=seen)
    result = imfg.invert(seen, "obstacle")
    assert result.attrs["relative_error"] < 0.02


def test_a_velocity_is_carried_by_the_mass_that_really_starts():
    crowd = imfg.forward(game_with("obstacle", 12, 6, mass_factor=4.0))
    flux = crowd["flux_x"].transpose("observation", "t_mid", "x_face")
    nodes = np.concatenate([4 * crowd["initial_density"].values[:, None], crowd["density"]], 1)
    carrier = (nodes[:, 1:] + nodes[:, :-1]) / 2
    velocity = flux / ((carrier + np.roll(carrier, -1, 2)) / 2)
    seen = crowd.drop_vars("flux_x").assign(velocity_x=velocity)
    assert np.allclose(tidied(seen)["flux_x"], flux)


def test_the_value_function_alone_can_be_converted():
    seen = game_with("obstacle diffusion")
    assert "only the value function" in imfg.convert(seen.assign(initial_value=seen.x)).report


def dings(density, velocity, length, **attributes):
    """A velocity belongs to the face after its cell. Both ends are fixed."""
    steps, cells = velocity.shape
    axes = {
        "t": np.linspace(0, length, steps + 1),
        "t_mid": np.arange(0.5, steps) * length / steps,
        "x": np.arange(0.5, cells) * length / cells,
        "x_face": np.arange(1, cells + 1) * length / cells,
    }
    variables = {"density": (("t", "x"), density), "velocity_x": (("t_mid", "x_face"), velocity)}
    stated = {"periodic": "x", "entropy_weight": 0, "terminal_weight": np.inf}
    return xr.Dataset(variables, axes, stated | attributes)


def error_of_dings_metric(file, density, velocity):
    seen = dings(density, velocity, 2, crowding_weight=1, crowding_power=2)
    result = imfg.invert(seen, "metric", known=[{"x": [0, 0.02], "value": float(file["g"][0])}])
    return np.linalg.norm(result["metric"] - file["g"]) / np.linalg.norm(file["g"])


@pytest.mark.parametrize(("suffix", "theirs"), [("", 0.021), ("_noise_0.4", 0.033)])
def test_the_metric_from_the_data_of_ding_et_al(suffix, theirs):
    file = np.load(public_data("ding_metric_1d.npz"))
    assert error_of_dings_metric(file, file[f"rho{suffix}"], file[f"v{suffix}"]) < theirs


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(("level", "theirs"), [(0.1, 0.023), (0.4, 0.033)])
def test_their_metric_under_other_draws_of_the_noise(level, theirs, seed):
    file, generator = np.load(public_data("ding_metric_1d.npz")), np.random.default_rng(seed)
    spoiled = (
        clean + level * np.sqrt(np.mean(clean**2)) * generator.uniform(-0.5, 0.5, clean.shape)
        for clean in (file["rho"], file["v"])
    )
    assert error_of_dings_metric(file, *spoiled) < theirs


def test_the_kernel_from_their_data_which_are_no_exact_equilibrium():
    file = np.load(public_data("ding_kernel_1d.npz"))
    seen, truth = dings(file["rho"], file["v"], 1), file["kernel"][:26]
    seen["metric"] = "x", (file["g"] + np.roll(file["g"], 1)) / 2
    known = [{"x_offset": [0, 0], "value": float(truth[0])}]
    result = imfg.invert(seen, "kernel", "direct", known=known)
    found = result["kernel"].sel(x_offset=np.arange(26) / 50, method="nearest")
    assert np.linalg.norm(found - truth) < 0.04 * np.linalg.norm(truth)


def test_a_metric_of_three_entries_beside_a_kernel():
    seen = noisy(smooth_crowd((6, 6), 4, "metric"), 0.01)
    result = imfg.invert(seen, ["metric", "kernel"], iterations=2)
    assert all(np.isfinite(result[name]).all() for name in ("metric_xy", "kernel"))
