"""The general game, and its unknowns, as a config states them."""

import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from PIL import Image

from imfg.errors import InputError
from imfg.grid import Grid
from tests.helpers.pipeline import (
    COARSE,
    REPOSITORY,
    imfg,
    paper_config,
    rows,
    snakemake,
    tiny_config,
)
from workflow.config import estimates, slices
from workflow.config.formulas import evaluated
from workflow.config.games import game_dataset
from workflow.config.runs import Runs
from workflow.scripts.forward import generate
from workflow.stages.observing import observation_of

RING = {
    "dimension": 1,
    "periodic": "x",
    "length": 2,
    "duration": 0.5,
    "diffusion": 0.05,
    "entropy_weight": 0,
    "terminal_weight": 0,
    "crowding_weight": 0.5,
    "obstacle": {"formula": "sin(pi*x)/4"},
    "terminal_cost": {"formula": "cos(pi*x)/10"},
    "kernel": {"formula": "cos(pi*x)/2"},
    "pairs": [{"initial": {"formula": "2 + cos(pi*x)"}}],
}
ROOM = {
    "dimension": 2,
    "length": [2, 1],
    "centre": [1, 0],
    "entropy_weight": 0.2,
    "terminal_weight": float("inf"),
    "wall": {"formula": "0.75 < x < 1.25 and y > 0.2"},
    "obstacle": {"formula": "y/4"},
    "pairs": [{"initial": {"formula": "3 - x", "mass": 1}, "target": {"shape": "evenly_spread"}}],
}
EXACT = {
    "generator": {"method": "newton"},
    "as_run": {"mass_factor_2d": 1, "quadrature": "trapezoid"},
}


def config_with(game, case=(), **overlay):
    cases = {"mine": {"game": "mine", "method": "auto", **dict(case)}}
    small = {"grid": {"cells": 16, "steps": 8}}
    return paper_config(**EXACT | small | overlay, games={"mine": game}, cases=cases)


def test_a_formula_is_the_arithmetic_that_it_spells():
    x, y = mesh = Grid.unit([4, 6], 2).mesh()
    found = evaluated("-x**2/2 + hypot(x, y)*cos(pi*y) - (0 < x <= 0.3 or y > 0)", mesh)
    expected = -(x**2) / 2 + np.hypot(x, y) * np.cos(np.pi * y) - ((x > 0) & (x <= 0.3) | (y > 0))
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("x.real", "'x.real' is not arithmetic"),
        ("print(x)", "'print' is unknown"),
        ("coss(x)", "did you mean 'cos'"),
        ("sin(x, x)", "sin takes 1 arg"),
        ("y", "'y' is unknown"),
        ("x^2", r"write a power as x\*\*2"),
        ("2x", "cannot be read"),
        ("log(x)", "is not finite"),
        ("9**9**9", "is not finite"),
        ([1, 0, 1], "only a 2D metric takes a list"),
    ],
)
def test_a_faulty_formula_is_named(formula, message):
    with pytest.raises(InputError, match=f"games.mine: obstacle: formula: .*{message}"):
        config_with(RING | {"obstacle": {"formula": formula}})


@pytest.mark.parametrize(
    ("game", "case", "overlay", "message"),
    [
        (RING, {}, {"generator": {"method": "fista"}}, "games.mine: fista cannot take `terminal_c"),
        (ROOM, {"method": "agm"}, {}, "cases.mine: agm.* cannot take `wall`; set method"),
        (ROOM, {}, {"as_run": {}}, "the mass 4 and the target has 1.*mass_factor_2d"),
        (RING | {"terminal_weight": 1}, {}, {}, "pairs.0: needs a target"),
        (RING | {"terminal_weight": "-inf"}, {}, {}, "terminal_weight: -inf is not"),
        (RING | {"periodic": "x y"}, {}, {}, "a 1D game has no y"),
        (RING | {"length": [1, 2]}, {}, {}, "length: expected one number"),
        (RING | {"metric": {"formula": 1}}, {}, {}, "cases.mine: needs an `unknown`"),
        (RING, {"unknown": "kernal"}, {}, "unknown: 'kernal' is not one of"),
        (ROOM, {"unknown": "interaction"}, {}, "the game has no crowding_weight"),
        (RING, {"known": {"kernel": {"x": 0}}}, {}, "known: 'kernel' is not among the unknowns"),
        (
            RING,
            {"unknown": "kernel", "known": {"kernel": {"x": 0}}},
            {},
            "known.kernel: .*x_offset",
        ),
        (RING, {"observed": ["velocity"]}, {}, "observed: needs density"),
    ],
)
def test_faults_are_named_before_any_job(game, case, overlay, message):
    with pytest.raises(InputError, match=message):
        config_with(game, case, **overlay)


def test_the_domain_the_wall_and_the_masses_are_as_stated():
    game = game_dataset(slices.forward(config_with(ROOM), "mine")["game"])
    assert (float(game.x[0]), float(game.y[0])) == (1 / 16, -15 / 32)
    assert (game["wall"] == (abs(game.x - 1) < 0.25) & (game.y > 0.2)).all()
    for end in ("initial_density", "target_density"):
        assert float(game[end].sum()) * 2 / 16**2 == pytest.approx(1)
    assert game.attrs["terminal_weight"] == np.inf


def test_relative_noise_reaches_velocities_and_both_ends():
    config = config_with(ROOM)
    crowd, seen = generate(slices.forward(config, "mine"), 1), ["density", "velocity"]
    noise = slices.noise(config, "mine") | {"observed": seen, "scale": "rms", "floor": -9}
    clean, noisy = (observation_of(crowd, **noise | {"level": level}) for level in (0, 0.4))
    assert "flux_x" not in noisy and "target_density" in clean and "target_density" not in noisy
    for name in ("initial_density", "density", "velocity_x", "velocity_y"):
        share = abs(noisy[name] - clean[name]).max() / np.sqrt((clean[name] ** 2).mean())
        assert 0.19 < share <= 0.2
    carried = crowd["density"][0, 2:4, 0, 4:6].mean() * clean["velocity_x"][0, 3, 0, 4]
    assert float(carried) == pytest.approx(float(crowd["flux_x"][0, 3, 0, 4]))


def test_agm_is_compared_only_where_it_can_run():
    runs = Runs(config_with(RING, select=["mine", "wave"]))
    assert list(runs.by_agm) == ["wave"] and set(runs.by_auto) == {"mine", "wave"}


def test_a_job_asks_for_the_memory_that_diffusion_and_seams_need():
    plain = {key: value for key, value in RING.items() if key not in ("periodic", "diffusion")}
    general, closed = (
        estimates.forward(slices.forward(config_with(game), "mine")).memory
        for game in (RING, plain)
    )
    assert general > 2 * closed


def test_agm_is_refused_two_unknowns_before_any_job():
    game = paper_config()["games"]["wave"] | {"obstacle": {"formula": "x"}}
    with pytest.raises(InputError, match="the unknown `both`"):
        paper_config(games={"mine": game}, cases={"mine": {"game": "mine", "unknown": "both"}})


def test_a_file_takes_a_list_of_unknowns():
    entry = {"path": __file__, "unknown": ["kernel", "diffusion"]}
    entry = paper_config(files={"mine": entry})["files"]["mine"]
    assert slices.own_file(entry)["recover"]["unknown"] == "kernel diffusion"


@pytest.mark.slow
def test_new_unknowns_get_errors_a_table_and_a_figure(tmp_path):
    known = {"kernel": {"x_offset": 0}}
    cases = {
        "pair": {"game": "ring-road", "unknown": ["terminal_cost", "diffusion"]},
        "kernel": {"game": "ring-road", "unknown": "kernel", "known": known},
        "room": {"game": "room", "observed": ["density", "velocity"]},
    }
    cases = {name: case | {"method": "auto"} for name, case in cases.items()}
    shown = {section: {"all-three": list(cases)} for section in ("figures", "tables")}
    games = {"ring-road": RING, "room": ROOM}
    config = tiny_config(tmp_path, games=games, cases=cases, select=list(cases), **shown, **EXACT)
    snakemake(tmp_path, "all-three", *config)
    pair, kernel, room = rows(tmp_path / "run/tables/all-three.csv")
    assert pair["unknown"] == "terminal_cost diffusion"
    assert float(pair["error_of_diffusion"]) < 0.05 and float(room["error"]) < 0.05
    found = xr.load_dataset(tmp_path / "run/inversions/kernel.nc")["kernel"]
    truth = np.cos(np.pi * found["x_offset"]) / 2
    assert float(found.sel(x_offset=0, method="nearest")) == pytest.approx(0.5)
    uncentred = np.linalg.norm(found - truth) / np.linalg.norm(truth)
    assert float(kernel["error"]) == pytest.approx(uncentred, abs=1e-12)
    assert Image.open(tmp_path / "run/figures/all-three.png").height > 1000


@pytest.mark.slow
def test_the_target_peers(tmp_path):
    snakemake(tmp_path, "peers", "--configfile", COARSE)
    table = rows(tmp_path / "results/coarse/peers.csv")
    assert len({row["title"] for row in table}) == 6 and all(row["error"] for row in table)
    assert {row["their_source"] for row in table} == {"measured", "quoted", ""}
    assert float(table[0]["error"]) < 0.05
    assert (tmp_path / "results/coarse/peers.png").read_bytes().startswith(b"\x89PNG")
    assert "no faults" in imfg(tmp_path, "verify", "results/coarse")


NEW_COST = """
from imfg.model import unknowns
from imfg.model.parameter import Coefficient

unknowns.PARAMETERS["discomfort"] = Coefficient("discomfort", lowest=0.0)

from tests.workflow.test_general_config import RING, config_with, game_dataset, slices

config = config_with(RING | {"discomfort": {"formula": "2"}}, {"unknown": "discomfort"})
assert (game_dataset(slices.forward(config, "mine")["game"])["discomfort"] == 2).all()
assert slices.past_the_paper({"discomfort": {"formula": "2"}}) == "`discomfort`"
"""


def test_a_new_cost_is_a_key_and_an_unknown_with_no_edit_of_the_pipeline():
    subprocess.run([sys.executable, "-c", NEW_COST], cwd=REPOSITORY, check=True)
