"""The calibration study draws what it says, and scores answers rightly."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from tests.helpers.pipeline import snakemake, tiny_config
from workflow.calibration import noise
from workflow.calibration.batches import batches
from workflow.calibration.catalogue import draw_problem
from workflow.calibration.closed_form import gaussian_crowd
from workflow.calibration.draws import Draw
from workflow.calibration.kinds import HIDDEN_COSTS, KINDS
from workflow.calibration.measures import named_cause, scores
from workflow.calibration.summary import judged, merits
from workflow.calibration.upwind import upwind_crowd

pytestmark = pytest.mark.filterwarnings("ignore:kernel. is not convex")


def test_a_problem_is_determined_by_its_kind_and_seed():
    one, again, other = (draw_problem("flicker", seed).observation for seed in (3, 3, 4))
    xr.testing.assert_equal(one, again)
    assert not one.equals(other)


@pytest.mark.parametrize("kind", KINDS)
def test_an_observation_holds_its_truth_and_no_hidden_cost(kind):
    problem = draw_problem(kind, 1)
    stated = {*problem.observation.data_vars, *problem.observation.attrs}
    assert all({unknown, f"{unknown}_xx"} & stated for unknown in problem.unknowns)
    if kind in HIDDEN_COSTS:
        assert kind.removeprefix("hidden ") not in stated


def test_every_kind_has_batches_with_distinct_seeds():
    found = batches(50, 30, 1, 1, 1, 4).values()
    assert {batch["kind"] for batch in found} == set(KINDS)
    assert [batch["seeds"] for batch in found if batch["kind"] == "right"] == [[50, 75], [75, 80]]


@pytest.mark.parametrize("axis", [1, 2])
def test_a_blur_correlates_the_noise_along_its_axis_alone(axis):
    level = xr.Dataset({"density": (("observation", "t", "x"), np.ones((1, 80, 80)))})
    errors = noise.with_blurred_noise(Draw(0, 0), level, [axis])["density"].values - 1
    shared = {a: np.mean(errors * np.roll(errors, 1, a)) / errors.var() for a in (1, 2)}
    assert shared[axis] > 0.35
    assert abs(shared[3 - axis]) < 0.1


@pytest.mark.parametrize("diffusion", [0, 0.01])
def test_the_upwind_scheme_converges_to_the_closed_form_at_first_order(diffusion):
    errors = []
    for cells in (40, 80):
        exact = gaussian_crowd([cells], cells // 4, [[-0.1, 0.1, 0.2, 0]], 1, 0.04, diffusion)
        found = upwind_crowd(exact)
        errors.append([abs(found[name] - exact[name]).mean() for name in ("density", "flux_x")])
    np.testing.assert_allclose(np.divide(*errors), 2, rtol=0.25)


def test_scores_ignore_the_constant_and_the_cells_that_were_not_measured():
    truth = np.array([1.0, -1, 1, -1, 1, -1])
    errors = np.array([0.1, -0.1, 0.3, -0.3, -4, 0.1])
    result = xr.Dataset(
        {
            "obstacle": ("x", 7 + truth + errors),
            "uncertainty": ("x", np.full(6, 0.1)),
            "evidence": ("x", [0, 0, 0, 0, 1, 1]),
        }
    )
    found = scores(xr.Dataset({"obstacle": ("x", truth)}), result, "obstacle")
    expected = {"error": 0.05**0.5, "whole error": errors.std(), "baseline": 1, "stated": 0.1}
    expected |= {"within 2": 0.5, "bounds": 2, "bounds that hold": 1, "bounds within 2": 2}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_only_an_undoubted_large_and_unstated_error_is_confidently_wrong():
    rows = [
        (0.3, 0.05, 0.6, "fits"),
        (0.3, 0.05, 0.6, "no_structure"),
        (0.3, 0.05, 0.6, "does_not_fit"),
        (0.3, 0.07, 0.6, "fits"),
        (0.1, 0.001, 0.1, "fits"),
        (3.0, 3.0, 0.9, "fits"),
        (3.0, 3.0, 0.9, "no_structure"),
        (np.nan, np.nan, np.nan, None),
    ]
    table = pd.DataFrame(rows, columns=["error", "stated", "within 2", "verdict"])
    found = judged(table.assign(kind="dead cell", baseline=1))
    assert list(found.index[found["confidently_wrong"]]) == [0, 1]
    assert list(found.index[found["absorbed"]]) == [3, 6]


def test_a_cause_counts_if_it_is_named_first_for_a_spoiled_answer():
    reasons = ["most likely a kernel, or else the diffusion", "the terminal_cost", "a pattern"]
    causes = [named_cause(reason) for reason in reasons]
    assert causes == ["kernel", "terminal cost", None]
    table = pd.DataFrame(
        {
            "error": [0.5, 0.5, 0.5, 0.5, 0.1],
            "verdict": 3 * ["does_not_fit"] + ["fits", "does_not_fit"],
            "named cause": [*causes, None, "kernel"],
        }
    )
    found = merits("all", judged(table.assign(kind="hidden kernel", fault="kernel")))
    assert (found["spoiled"], found["flagged"], found["named"]) == (4, 3 / 4, 1 / 3)


@pytest.mark.slow
def test_the_target_has_a_row_for_each_kind_that_was_drawn(tmp_path):
    counts = {"problems": 2, "wrong_models": 1, "per_further_unknown": 1}
    small = counts | {"first_seed": 3, "per_sensor_fault": 0, "per_other_kind": 0}
    snakemake(tmp_path, "calibration", *tiny_config(tmp_path, calibration=small))
    problems = pd.read_csv(tmp_path / "run/studies/calibration.csv")
    assert list(problems["seed"]) == [3, 4, 3, 3, 3, 3, 3, 3]
    table = (tmp_path / "run/studies/calibration.md").read_text()
    assert "Of 2 problems with the right model" in table
    assert all(f"| {kind} | 1 |" in table for kind in problems["kind"][2:])
    assert (tmp_path / "run/studies/calibration.png").read_bytes().startswith(b"\x89PNG")
