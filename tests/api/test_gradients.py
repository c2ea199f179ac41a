"""`imfg.misfit` and `imfg.pullback`, against finite differences."""

import numpy as np
import pytest
import xarray as xr

import imfg
from tests.helpers.general import seeded_game
from tests.helpers.manual import blocks
from tests.helpers.support import directional_derivative

TOLD = {"periodic": "x", "diffusion": 0.05, "entropy_weight": 0.1, "crowding_weight": 0.1}
GAMES = {
    "1D": ((7,), {"terminal_weight": 1, "implicitness": 0.5}),
    "2D, fixed end": ((4, 5), {"terminal_weight": np.inf, "implicitness": 1}),
    "2D": ((4, 4), {"terminal_weight": 0.5, "periodic": "x y"}),
    "1D, no target": ((8,), {"terminal_weight": 0, "periodic": "", "diffusion": 0}),
}
CASES = [pytest.param(n, marks=[pytest.mark.slow] * (k > 0)) for k, n in enumerate(GAMES)]


def game_with_everything(name):
    cells, told = GAMES[name]
    games = (seeded_game(seed, cells, 3, **TOLD | told) for seed in range(99))
    game = next(one for one in games if {"wall", "kernel", "terminal_cost"} <= set(one))
    game["interaction"] = xr.DataArray([0, 0.2, 0.7], {"density_level": [-1.0, 0.0, 9.0]})
    game["obstacle"] += 0.1 * game.x
    game["metric_factor"] = 0.1 + game["obstacle"]
    return game.drop_vars("target_density") if told["terminal_weight"] == 0 else game


def central(function, h=1e-5):
    return (function(h) - function(-h)) / (2 * h)


@pytest.mark.filterwarnings("ignore:kernel", "ignore:initial_density")
@pytest.mark.parametrize("name", CASES)
def test_pullback_in_every_field(name):
    game, rng = game_with_everything(name), np.random.default_rng(0)
    crowd = imfg.forward(game, tolerance=1e-12)
    flows = [name for name in ("density", "flux_x", "flux_y") if name in crowd]
    cotangent = crowd[flows].map(lambda part: part.copy(data=rng.normal(size=part.shape)))
    gradient = imfg.pullback(crowd, cotangent)
    ends = {"initial_density", "target_density"} if "fixed" in name else set()
    numbers = {"entropy_weight", "diffusion"} if game.attrs["diffusion"] else {"entropy_weight"}
    assert set(gradient) == set(game) - {"wall"} - ends | numbers

    for field in gradient:
        change = rng.normal(size=game[field].shape if field in game else ())
        if field.endswith("density"):
            change = change * game[field].values

        def loss(step, field=field, change=change):
            if field in game:
                moved = game.assign({field: game[field] + step * change})
            else:
                moved = game.assign_attrs({field: game.attrs[field] + step * change})
            products = imfg.forward(moved, tolerance=1e-12)[flows] * cotangent
            return sum(part.sum().item() for part in products.values())

        found = gradient[field].squeeze(drop=True).transpose(*game.get(field, gradient[field]).dims)
        assert np.vdot(found, change) == pytest.approx(central(loss), rel=1e-4, abs=1e-5), field


@pytest.mark.parametrize("name", CASES)
def test_misfit_in_every_unknown(name):
    # A sought interaction stands for the power law too.
    crowd = imfg.forward(game_with_everything(name).assign_attrs(crowding_weight=0))
    rng = np.random.default_rng(1)
    crowd["density"][0, 1, ..., 2] = np.nan
    crowd["initial_value"] = crowd["value_function"].isel(t_node=0, drop=True)
    entries = [n for n in ("metric", "metric_xx", "metric_xy", "metric_yy") if n in crowd]
    truths = {"metric": crowd[entries].to_dataarray().values}
    truths["diffusion"] = np.array(crowd.attrs.get("diffusion", 0.0))
    unknowns = ["obstacle", "kernel", "interaction", "metric_factor", "terminal_cost"]
    truths |= {field: crowd[field].values for field in unknowns[: 5 - ("fixed" in name)]}
    for unknown, truth in truths.items():
        if not truth.any() and unknown == "diffusion":
            continue
        misfit = imfg.misfit(crowd, unknown)
        assert misfit(truth)[0] < 1e-15, unknown
        point, change = 1.2 * truth + 0.01 * rng.random(truth.shape), rng.normal(size=truth.shape)
        value, gradient = misfit(point)
        expected = directional_derivative(lambda v, f=misfit: f(v)[0], point, change, 1e-3)
        assert value > 1e-10 and gradient.shape == truth.shape
        assert np.vdot(gradient, change) == pytest.approx(expected, rel=1e-4), unknown


def test_the_misfit_is_half_the_squared_error_of_several_crowds():
    one = seeded_game(0, (9,), 4, terminal_weight=1, **TOLD)
    starts = xr.concat([one["initial_density"], one["target_density"]], "observation")
    crowd = imfg.forward(game := one.assign(initial_density=starts))
    other = imfg.forward(game.assign(obstacle=0.1 * game.x).assign_attrs(diffusion=0.1))
    squares = sum(((other[n] - crowd[n]) ** 2).sum().item() for n in ("density", "flux_x"))
    misfit = imfg.misfit(crowd, ["obstacle", "diffusion"])
    value, gradient = misfit(point := np.append(0.1 * game.x, 0.1))
    assert value == pytest.approx(squares * float(game.t[0] * game.x[0]), rel=1e-6)
    expected = directional_derivative(lambda v: misfit(v)[0], point, np.arange(10) / 10)
    assert gradient @ np.arange(10) / 10 == pytest.approx(expected, rel=1e-6)


def test_mistakes_are_named():
    crowd = imfg.forward(seeded_game(0, (9,), 4, **TOLD))
    with pytest.raises(imfg.ImfgError, match=r"the obstacle, of shape \(9,\); got \(8,\)"):
        imfg.misfit(crowd, "obstacle")(np.zeros(8))
    with pytest.raises(imfg.ImfgError, match="positive definite in every cell; give the optimizer"):
        imfg.misfit(crowd, "metric")(-np.ones(9))
    for cotangent, message in [
        (crowd["density"], "expected a Dataset or a dict"),
        ({"density": 1, "flux": 1}, "'flux' is not one of"),
        ({"density": np.ones(5)}, "does not fit the shape"),
        ({"density": np.nan}, "must be finite"),
    ]:
        with pytest.raises(imfg.ImfgError, match=message):
            imfg.pullback(crowd, cotangent)
    with pytest.raises(imfg.ImfgError, match="pullback needs an equilibrium"):
        imfg.pullback(crowd.assign(density=crowd["density"].where(crowd.x < 0.5)), {"density": 1})


def test_the_page_fits_a_hill_and_has_a_backward_pass():
    names = {}
    for kind, text in blocks("docs/extending.md", "Gradients"):
        if kind == "python":
            exec(text, names)
    assert names["fitted"].success
    forwards, change = names["forwards"], np.sin(5 * names["x"] * names["y"])
    density, crowd = forwards(0 * change)
    gradient = names["backwards"](crowd, 2 * density)
    expected = central(lambda step: (forwards(step * change)[0] ** 2).sum())
    assert np.vdot(gradient, change) == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("number", "library"), [(0, "torch"), (1, "jax")])
def test_the_pages_recipe_for_a_library_that_is_installed(number, library):
    pytest.importorskip(library)
    page, names = blocks("docs/extending.md", "Gradients"), {}
    for text in (page[0][1], page[-3][1], page[number - 2][1]):
        exec(text, names)
    forwards, change = names["forwards"], np.sin(5 * names["x"] * names["y"])
    expected = central(lambda step: (forwards(step * change)[0] ** 2).mean())
    assert np.vdot(np.asarray(names["gradient"]), change) == pytest.approx(expected, rel=1e-4)
