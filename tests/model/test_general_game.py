"""Diffusion, seams, walls and the further costs. test_closed_form.py has the exact solutions."""

import math
import tracemalloc

import numpy as np
import pytest
import xarray as xr

import imfg
from imfg.cli import main
from imfg.support.limits import Size, solver_bytes
from tests.helpers.general import seeded_game, solve_with_cvxpy
from tests.helpers.manual import blocks
from tests.helpers.pipeline import REPOSITORY
from tests.helpers.support import assert_close

SOLVED = ("converged", "empty_regions", "small_step")


def plain(cells=(6, 8), steps=4, **told):
    """The paper's game on the unit square or line, with these attributes."""
    names = ("y", "x")[-len(cells) :]
    axes = {name: (np.arange(n) + 0.5) / n for name, n in zip(names, cells, strict=True)}
    game = xr.Dataset(coords={"t": np.arange(1, steps + 1) / steps} | axes)
    wave = sum(np.sin(2 * np.pi * game[name] + 1) for name in names) / 3
    game = game.assign(initial_density=1 + wave, target_density=1 - wave)
    return game.assign_attrs({"entropy_weight": 0.1, "terminal_weight": 1} | told)


def with_kernel(game, function):
    names = game["initial_density"].dims
    places = {f"{a}_offset": np.linspace(-1, 1, 2 * game.sizes[a] + 1)[1:-1] for a in names}
    game = game.assign_coords(places)
    return game.assign(kernel=function(*(game[name] for name in places)))


def density_of(game, **settings):
    crowd = imfg.forward(game, **settings)
    assert crowd.attrs["status"] in SOLVED
    return crowd["density"].isel(observation=0)


def slow_after(count, cases):
    return [pytest.param(c, marks=[pytest.mark.slow] * (n >= count)) for n, c in enumerate(cases)]


@pytest.mark.parametrize("seed", slow_after(8, range(40)))
def test_any_combination_against_cvxpy(seed):
    game = seeded_game(seed, [(6,), (3, 4), (4, 4)][seed % 3], 3)
    crowd = imfg.forward(game)
    damping = crowd["damping"].values if "damping" in crowd else None
    expected, value = solve_with_cvxpy(game, crowd.attrs["solver_steps"] // 3, damping)
    assert crowd.attrs["status"] in SOLVED
    assert crowd["objective"].values[0, -1] == pytest.approx(value, abs=1e-6)
    if game.attrs["diffusion"]:  # without it, the last density need not be unique
        assert_close(crowd["density"][0], expected, 2e-3)
    elif game.attrs["entropy_weight"] or game.attrs["crowding_weight"]:
        assert_close(crowd["density"][0, :-1], expected[:-1], 2e-3)


@pytest.mark.parametrize("seed", slow_after(3, range(100, 124)))
def test_both_linear_solvers_agree_where_densities_vanish(seed):
    game = seeded_game(seed, (10, 12), 5, [0.2, 1e-6, -0.2][seed % 3], crowding_weight=0.05)
    factor, multigrid = (density_of(game, linear_solver=name) for name in ("factor", "multigrid"))
    assert_close(multigrid, factor, 1e-5)
    assert factor.min() >= 0
    assert_close(factor.mean(["y", "x"]), 1.0, 1e-8)


@pytest.mark.parametrize("diffusion", slow_after(1, [0.05, 0.005, 1]))
def test_waves_give_the_factors_equilibrium(diffusion):
    game = plain((26, 28), 3, periodic="x y", diffusion=diffusion, implicitness=1, entropy_weight=0)
    crowd = imfg.forward(game.assign_attrs(terminal_weight=np.inf))
    assert crowd.attrs["linear_solver"] == "waves"
    exact = imfg.forward(crowd, linear_solver="factor")
    for name in ("density", "flux_x", "flux_y"):
        assert_close(crowd[name], exact[name], 1e-6)


@pytest.fixture(scope="module", params=[1.0, np.inf], ids=["a soft end", "a fixed end"])
def whole(request):
    """A game with everything, and its density."""
    told = {"periodic": "x", "diffusion": 0.05, "entropy_weight": 0.1, "crowding_weight": 0.1}
    games = (seeded_game(n, (5, 6), 4, terminal_weight=request.param, **told) for n in range(99))
    game = next(one for one in games if {"wall", "kernel", "terminal_cost"} <= set(one))
    return game, density_of(game)


def test_a_shift_along_a_periodic_axis_shifts_the_crowd(whole):
    game, density = whole
    assert_close(density_of(game.roll(x=2)), density.roll(x=2), 1e-8)


@pytest.mark.parametrize("axis", ["x", "y"])
def test_a_mirror_mirrors_the_crowd(whole, axis):
    game, density = whole
    mirrored = game.isel({axis: slice(None, None, -1)}).assign_coords({axis: game[axis].values})
    mirrored["metric_xy"] = -mirrored["metric_xy"]
    assert_close(density_of(mirrored), density.isel({axis: slice(None, None, -1)}), 1e-8)


def test_exchanging_the_axes_transposes_the_crowd(whole):
    game, density = whole
    pairs = [("x", "y"), ("x_offset", "y_offset"), ("metric_xx", "metric_yy")]
    turned = game.rename(dict(pairs + [pair[::-1] for pair in pairs])).assign_attrs(periodic="y")
    assert_close(density_of(turned), density.transpose("t", "x", "y"), 1e-8)


def test_a_fixed_end_with_no_diffusion_can_be_run_backwards(whole):
    game = whole[0].assign_attrs(terminal_weight=np.inf, diffusion=0)
    back = game.rename(initial_density="target_density", target_density="initial_density")
    assert_close(density_of(back)[-2::-1], density_of(game)[:-1], 1e-8)


def test_a_frame_of_walls_is_a_smaller_box():
    game = plain(diffusion=0.05, implicitness=0.5)
    framed = game.pad(x=(1, 0), y=(0, 1)).assign_coords(
        x=(np.arange(9) - 0.5) / 8, y=(np.arange(7) + 0.5) / 6
    )
    framed["wall"] = framed["initial_density"].isnull()
    found = density_of(framed.assign_attrs(game.attrs, periodic="x y"))
    assert_close(found[:, :-1, 1:], density_of(game), 1e-8)
    assert not found.where(framed["wall"], 0).any()


@pytest.mark.parametrize("solver", ["factor", "multigrid"])
def test_a_room_that_nobody_can_reach_stays_empty(solver):
    game = plain((7, 9), diffusion=0.02)
    game["wall"] = (0 * game.y + abs(game.x - 0.5)) < 0.01
    game["initial_density"] *= game.x < 0.49
    crowd = imfg.forward(game, linear_solver=solver)
    assert crowd.attrs["status"] == "converged" and not crowd["density"][..., 4:].any()
    assert_close(crowd["density"][0, ..., :4], density_of(game.isel(x=slice(4))), 1e-7)


def test_no_flux_alternates_unseen_on_an_even_torus():
    game = seeded_game(1, (8, 8), 4, periodic="x y", entropy_weight=0.1).drop_vars(
        "wall", errors="ignore"
    )
    factor, multigrid = (
        imfg.forward(game.assign_attrs(terminal_weight=1), linear_solver=name, tolerance=1e-11)
        for name in ("factor", "multigrid")
    )
    assert_close(multigrid["flux_x"], factor["flux_x"], 1e-6)
    signs = (-1) ** np.indices((8, 8)).sum(axis=0)
    vortex = factor["flux_y"].values * float(game.y[0]) - factor["flux_x"].values * float(game.x[0])
    assert abs((signs * vortex).sum(axis=(2, 3))).max() < 1e-10


@pytest.mark.parametrize("periodic", ["", "x"])
def test_diffusion_smooths_rough_costs_with_no_help_from_crowding(periodic):
    def density(cells):
        game = plain((cells,), 32, periodic=periodic, diffusion=0.1, entropy_weight=0)
        rough = {"terminal_cost": 0.2 * (game.x - 0.3) ** 2, "obstacle": 0.3 * (game.x > 0.625)}
        return density_of(game.assign(rough).assign_attrs(terminal_weight=0))

    # The last density jumps where the terminal cost does, which is at a seam.
    assert_close(density(40)[:-1], density(120).coarsen(x=3).mean()[:-1], 0.02)


def test_steps_too_long_for_the_diffusion_are_made_implicit_and_said_to_be():
    game = plain((40,), 8, diffusion=1, terminal_weight=0)
    game["initial_density"] = 0.5 + (game.x < 0.5)
    with pytest.warns(UserWarning, match="diffusion: the time steps are too long"):
        crowd = imfg.forward(game)
    assert crowd.attrs["implicitness"] == 1 and (crowd["density"].diff("x") < 1e-6).all()
    assert (density_of(game.assign_attrs(implicitness=0.5)).diff("x") > 0.1).any()


def test_a_fixed_end_that_cannot_be_reached_is_refused():
    game = plain(terminal_weight=np.inf)
    with pytest.raises(
        imfg.ImfgError, match=r"has the mass 1.1 and the crowd has 1, .*no solution"
    ):
        imfg.forward(game.assign(target_density=1.1 * game["target_density"]))
    is_wall = (0 * game.y + abs(game.x - 0.45)) < 0.05
    start, end = (game[name] * ~is_wall for name in ("initial_density", "target_density"))
    game.update(
        {"wall": is_wall, "initial_density": start / start.sum(), "target_density": end / end.sum()}
    )
    with pytest.raises(imfg.ImfgError, match=r"a wall lets only .*no solution"):
        imfg.forward(game)
    assert imfg.forward(game.assign_attrs(periodic="x")).attrs["status"] == "converged"


@pytest.mark.parametrize("excess", [2e-6, -5e-5])
def test_a_fixed_end_may_miss_the_mass_by_rounding(excess):
    game = plain(terminal_weight=np.inf)
    rounded = game.assign(target_density=(1 + excess) * game["target_density"])
    assert_close(density_of(rounded), density_of(game), 1e-9)


@pytest.mark.parametrize(
    "wall", [[0, 1, 0], [1, 0, 1], np.indices((4, 4)).sum(axis=0) % 2], ids=["two", "one", "many"]
)
@pytest.mark.parametrize(
    "told", [{}, {"diffusion": 0.1}, {"entropy_weight": 0, "terminal_weight": np.inf}], ids=str
)
def test_people_who_are_walled_into_their_cells_stay_there(wall, told):
    game = plain(np.shape(wall), **told)
    game["wall"] = game["initial_density"].copy(data=wall)
    game["initial_density"] = game["target_density"] = game["initial_density"] * (1 - game["wall"])
    assert_close(density_of(game) - game["initial_density"] + 1, 1.0, 1e-9)


def test_a_negative_density_shows_in_the_status():
    game = plain((16,), 6, quadrature="centres")
    assert imfg.forward(game).attrs["status"] == "converged"
    crowd = imfg.forward(game.assign(obstacle=1.0 * (abs(game.x - 0.5) < 0.2)))
    assert crowd["density"].min() < 0
    assert crowd.attrs["status"] == "negative_density"


@pytest.mark.parametrize("cells", [(30,), (8, 9)])
def test_an_attraction_warns_and_is_refused_only_if_the_crowd_would_clump(cells):
    def attracted(strength):
        game = plain(cells, 8, periodic="x", terminal_weight=0)
        game["initial_density"] = xr.ones_like(game["initial_density"])
        return with_kernel(game, lambda *d: 0 * sum(d) - strength * np.cos(2 * np.pi * d[-1]))

    with pytest.warns(UserWarning, match="kernel: is not convex"):
        assert_close(density_of(attracted(0.2)), 1.0, 1e-8)
    with pytest.warns(UserWarning), pytest.raises(imfg.ImfgError, match="no stable minimum"):
        imfg.forward(attracted(1.0))


@pytest.mark.filterwarnings("ignore:kernel. is not convex")
@pytest.mark.parametrize("cells", slow_after(1, [(50,), (100,), (12, 12), (24, 24)]))
def test_the_kernels_of_ding_li_osher_and_yin_solve(cells):
    told = {
        "entropy_weight": 0,
        "terminal_weight": np.inf,
        "periodic": "y x"[-2 * len(cells) + 1 :],
    }
    game = plain(cells, 30, **told)
    axes = [game[name] for name in game["initial_density"].dims]
    for name, waves in (("initial_density", 2), ("target_density", 1)):
        game[name] = math.prod((1 + np.sin(waves * np.pi * u) ** 2 / 2) / 1.25 for u in axes)
    c = math.prod(1 - 0.6 * np.sin(np.pi * u) ** 2 for u in axes)

    def kernel(*offsets):
        *b, a = (np.minimum(abs(d), 1 - abs(d)) for d in offsets)
        return np.exp(-(2 * b[0] ** 2 + 2 * a * b[0] + 3 * a**2) / 0.5 if b else -(a**2) / 0.1)

    tensor = {"metric_xx": c + 4, "metric_xy": c + 2, "metric_yy": 2 * c + 1}
    crowd = imfg.forward(with_kernel(game, kernel).assign(tensor if axes[1:] else {"metric": c}))
    assert crowd.attrs["status"] == "converged" and crowd["density"].min() > 0.5
    assert (
        abs(crowd["density"].diff("x", 2)).max()
        < 3 * abs(game["initial_density"].diff("x", 2)).max()
    )


BEYOND_THE_PAPER = {
    "diffusion": plain(diffusion=0.1),
    "periodic": plain(periodic="y"),
    "terminal_weight": plain(terminal_weight=np.inf),
    "crowding_weight": plain(crowding_weight=0.1),
    "terminal_cost": plain().assign(terminal_cost=lambda game: game.y * game.x),
    "kernel": with_kernel(plain(), lambda b, a: np.exp(-(b**2) - a**2)),
    "wall": plain().assign(wall=lambda game: game.y * game.x > 0.8),
}


@pytest.mark.filterwarnings("ignore:initial_density")
@pytest.mark.parametrize(("name", "game"), BEYOND_THE_PAPER.items(), ids=BEYOND_THE_PAPER)
def test_the_papers_methods_refuse_by_name(name, game):
    with pytest.raises(imfg.ImfgError, match=f"{name}: fista cannot take"):
        imfg.forward(game, "fista")
    with pytest.raises(imfg.ImfgError, match=f"{name}: agm cannot take"):
        imfg.invert(imfg.forward(game), "obstacle", "agm")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"difusion": 0.1}, "did you mean 'diffusion'"),
        ({"Diffusion": 0.1}, "did you mean 'diffusion'"),
        ({"viscosity": 0.1}, "did you mean 'diffusion'"),
        ({"boundary": "periodic"}, "did you mean 'periodic'"),
        ({"terminal_cost": 1.0}, "must be a variable"),
        ({"walls": plain()["initial_density"]}, "no such field: walls"),
        (
            {"kernel": with_kernel(plain(), lambda b, a: np.exp(a - b**2 - a**2))["kernel"]},
            "opposite",
        ),
    ],
)
def test_what_is_not_used_is_warned_of(change, message):
    is_field = isinstance(*change.values(), xr.DataArray)
    with pytest.warns(UserWarning) as warned:
        imfg.forward(plain().assign(change) if is_field else plain(**change))
    assert any(message in str(one.message) for one in warned)


@pytest.mark.parametrize(
    ("game", "message"),
    [
        (plain(periodic="z"), "periodic: expected"),
        (plain(diffusion=-1), "diffusion: expected a number"),
        (plain(implicitness=0.2), "implicitness: must be"),
        (plain(crowding_power=3), "crowding_weight: this attribute is missing"),
        (plain(crowding_weight=1, crowding_power=0.5), "crowding_power: must be"),
        (plain().assign(diffusion=lambda game: game.y * game.x), "diffusion: expected a number"),
        (plain(diffusion=0).assign(diffusion=0.1), "diffusion: is given twice"),
        (plain().assign(wall=lambda game: game.x > 0.8), "wall: has the dimensions"),
        (plain().assign(kernel=lambda game: game.y * game.x), "kernel: needs the dimension"),
    ],
)
def test_what_cannot_be_used_is_refused(game, message):
    with pytest.raises(imfg.ImfgError, match=message):
        imfg.forward(game)


def test_a_game_goes_through_files_and_comes_back_whole(whole, tmp_path, monkeypatch):
    game, density = whole
    monkeypatch.chdir(tmp_path)
    game.to_netcdf("game.nc")
    for line in ("forward game.nc -o a.nc", "forward a.nc -o b.nc", "plot b.nc -o b.png"):
        assert main(line.split()) == 0
    again = xr.load_dataset("b.nc")
    assert_close(again["density"][0], density, 1e-12)
    assert {name: again.attrs[name] for name in game.attrs} == game.attrs
    for name in ("kernel", "terminal_cost", "wall"):
        np.testing.assert_array_equal(again[name], game[name])
    assert (again["value_function"].isnull() == again["wall"]).all()


def test_the_drift_runs_down_the_value_function():
    crowd = imfg.forward(plain((20, 24), 6, periodic="x", diffusion=0.03, terminal_weight=0.1))
    centred = imfg.centred(crowd)
    assert_close(centred["t"], crowd["t_mid"], 1e-14)
    assert_close(centred["density"] * centred["velocity_x"], centred["flux_x"], 1e-14)
    assert_close(centred["density"][0, 1], crowd["density"][0, :2].mean("t"), 1e-14)
    value = crowd["value_function"].interp(t_node=centred["t"][2].item())
    for axis in "xy":
        downhill = -value.differentiate(axis).isel(inner := {axis: slice(2, -2)})
        assert_close(centred[f"drift_{axis}"][:, 2].isel(inner), downhill, 0.1)
        assert abs(centred[f"velocity_{axis}"][:, 2].isel(inner) - downhill).max() > 0.02


def test_a_crowds_picture_shows_its_snapshots(whole):
    crowd = imfg.forward(whole[0])
    shown = [axes.images[0].get_array() for axes in imfg.plot_crowd(crowd).axes if axes.images]
    np.testing.assert_array_equal(shown[-1].filled(0), crowd["density"][0, -1])
    np.testing.assert_array_equal(shown[0].mask, crowd["wall"])
    with pytest.raises(imfg.ImfgError, match=r"solve the game with imfg\.forward"):
        imfg.plot_crowd(whole[0])


@pytest.mark.slow
@pytest.mark.parametrize(("solver", "cells"), [("factor", (24, 24)), ("multigrid", (48, 48))])
def test_the_memory_estimate_holds_with_diffusion_and_seams(solver, cells):
    told, settings = {"periodic": "x y", "diffusion": 0.01}, {"linear_solver": solver}
    imfg.forward(plain((8, 8), **told), **settings)  # loads the code
    tracemalloc.start()
    imfg.forward(plain(cells, 12, **told), iterations=2, **settings)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < solver_bytes("newton", Size(cells, 12, 1, True, 2), settings) < 2 * peak


@pytest.mark.filterwarnings("error::UserWarning")
def test_the_gallery(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for _, text in blocks("docs/games.md"):
        exec(text, names)
        assert "crowd" not in names or names["crowd"].attrs["status"] in SOLVED[:2]
    kept = (REPOSITORY / "docs" / "images" / "gallery").iterdir()
    assert {path.name for path in tmp_path.iterdir()} == {path.name for path in kept}
