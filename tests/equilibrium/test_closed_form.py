"""Against a solution of the continuous game, which no grid of ours has made."""

import numpy as np
import pytest
import xarray as xr

import imfg
from imfg.api.scores import coverage_of
from workflow.calibration.closed_form import gaussian_crowd

STEPS = (16, 32, 64)


def sampled(steps):
    return gaussian_crowd([4 * steps], steps, [(-0.15, 0.3, 0.13, 0.03)])


def orders(errors):
    return -np.diff(np.log2(errors))


@pytest.mark.parametrize(("quadrature", "order"), [("nodes", 1), ("trapezoid", 2)])
def test_the_forward_solve_has_the_order_of_its_quadrature(quadrature, order):
    crowds = [sampled(steps).assign_attrs(quadrature=quadrature) for steps in STEPS]
    errors = [
        float(abs(imfg.forward(crowd)["density"] - crowd["density"]).max()) for crowd in crowds
    ]
    assert abs(orders(errors)[-1] - order) < 0.15


def errors_of(exact):
    """The value function's is weighted by the crowd, since the walls bend it where nobody is."""
    crowd = imfg.forward(exact.assign_attrs(quadrature="trapezoid"))
    assert crowd.attrs["status"] in ("converged", "empty_regions")
    errors = [float(abs(crowd[name] - exact[name]).max()) for name in ("density", "flux_x")]
    wrong = abs(crowd["value_function"] - exact["value_function"]).isel(observation=0)
    people = exact["initial_density"], exact["density"].sel(t=0.5), exact["density"].sel(t=1)
    moments = zip((0, 0.5, 1), people, strict=True)
    return errors + [float(wrong.sel(t_node=t).weighted(there).mean()) for t, there in moments]


@pytest.mark.parametrize("diffusion", [0, 0.01, 0.05])
def test_the_crowd_and_its_value_function_are_of_second_order(diffusion):
    options = {"diffusion": diffusion, "has_value": True}
    coarse, fine = (
        errors_of(gaussian_crowd([4 * n], n, [(-0.15, 0.3, 0.2, 0.03)], **options))
        for n in (32, 64)
    )
    assert np.log2(np.divide(coarse, fine)).min() > 1.8 and max(fine) < 0.01


def test_the_value_function_has_the_times_of_the_game_to_the_last_bit():
    game = sampled(6)
    np.testing.assert_array_equal(imfg.forward(game)["t_node"], [0, *game["t"]])


@pytest.mark.slow
def test_second_order_with_diffusion_in_2d():
    starts = [(0.1, -0.1, 0.22, 0.0), (-0.15, 0.3, 0.2, 0.03)]
    coarse, fine = (
        errors_of(gaussian_crowd([5 * n, 6 * n], n, starts, diffusion=0.03, has_value=True))
        for n in (6, 12)
    )
    assert np.log2(np.divide(coarse, fine)).min() > 1.7


def test_transport_costs_half_the_squared_wasserstein_distance():
    def error(cells):
        x, told = (np.arange(cells) + 0.5) / cells, {"entropy_weight": 0, "terminal_weight": np.inf}
        game = xr.Dataset(coords={"t": np.linspace(0, 1, cells // 2 + 1), "x": x}, attrs=told)
        crowd = imfg.forward(game.assign(initial_density=game.x + 0.5, target_density=game.x**0))
        assert abs(crowd["density"][0, -1] - 1).max() < 1e-12
        return abs(2 * crowd["objective"].values[0, -1] - 1 / 120)

    errors = [error(cells) for cells in STEPS]
    assert orders(errors).min() > 1.9 and errors[-1] < 1e-5


@pytest.mark.parametrize("periodic", ["", "x"])
@pytest.mark.parametrize(("implicitness", "order"), [(0.5, 2), (1, 1)])
def test_a_game_with_no_crowding_follows_two_heat_equations(periodic, implicitness, order):
    """With φ = −2ν log u, u solves the backward heat equation, and ρ / u the forward one."""

    def error(cells, diffusion=0.1):
        x = (np.arange(cells) + 0.5) / cells
        game = xr.Dataset(coords={"t": np.linspace(0, 1, cells + 1)[1:], "x": x})

        def heat(amplitude, time):
            return 1 + amplitude * np.exp(-4 * np.pi**2 * diffusion * time) * wave

        wave = np.cos(2 * np.pi * game.x)
        game["initial_density"] = heat(0.7, 0) * heat(-0.6, 1)
        game["terminal_cost"] = -2 * diffusion * np.log(heat(-0.6, 0))
        told = {"diffusion": diffusion, "periodic": periodic, "implicitness": implicitness}
        crowd = imfg.forward(game.assign_attrs(told, entropy_weight=0))
        return float(abs(crowd["density"] - heat(0.7, game.t) * heat(-0.6, 1 - game.t)).max())

    assert abs(orders([error(32), error(64)])[0] - order) < 0.25


@pytest.mark.parametrize(("method", "steps"), [("auto", STEPS), ("gauss-newton", STEPS[:2])])
def test_the_inversion_is_of_second_order_and_inside_its_bands(method, steps):
    errors = []
    for crowd in map(sampled, steps):
        result = imfg.invert(crowd, "obstacle", method)
        assert (result.attrs["quadrature"], result.attrs["verdict"]) == ("trapezoid", "fits")
        assert coverage_of(crowd, result, "obstacle") >= 0.9
        visitors = crowd["density"].mean("t")
        errors.append(float((result["obstacle"] - crowd["obstacle"]).weighted(visitors).std()))
    assert orders(errors).min() > 1.8
