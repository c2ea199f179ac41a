"""The paper's cases follow an overlay, a user's own have no habits, and output says which."""

from tests.helpers.pipeline import paper_config
from workflow.config import slices
from workflow.config.departures import caveat, is_the_papers_case, is_the_papers_exhibit

PAPER = paper_config()


def test_an_overlays_grid_and_seed_reach_the_cases_that_have_habits():
    overlaid = paper_config(grid={"cells": 12, "steps": 5}, seed=7)
    for case in PAPER["cases"]:
        before, after = slices.chain(PAPER, case), slices.chain(overlaid, case)
        game = after["forward"]["game"]
        assert (game["cells"], game["steps"]) == (12, 10 if case in ("ring", "clover") else 5)
        assert after["noise"]["seed"] == 7
        if case.startswith(("ring", "clover", "twobar")):
            old, new = (chain["invert"]["matlab_start"]["seed"] for chain in (before, after))
            assert new == old + 6


def test_a_users_case_on_the_papers_game_has_no_habit():
    config = paper_config(cases={"mine": {"game": "ring", "agm": {"step": 1, "start": "random"}}})
    chain = slices.chain(config, "mine")
    assert not {"slips", "matlab_start"} & chain["invert"].keys()
    assert chain["noise"]["stream"] == "numpy"
    assert [chain["forward"]["game"][key] for key in ("steps", "mass_factor")] == [16, 4]
    assert not is_the_papers_case(config, "mine") and caveat(config, config["cases"]) == ""


def test_a_changed_case_is_not_passed_off_as_the_papers():
    cases = {"cubic-0.2": {"noise": 0.25}, "wave": {"agm": {"step": 1}}}
    config = paper_config(cases=cases, tables={"table3": ["wave"], "table4": ["cubic-0"]})
    assert [case for case in PAPER["cases"] if not is_the_papers_case(config, case)] == [
        "cubic-0.2"
    ]
    assert caveat(config, PAPER["cases"]) == "Not the paper's settings in cubic-0.2, wave."
    assert is_the_papers_exhibit(config, "tables", "table4")
    assert not is_the_papers_exhibit(config, "tables", "table3")
    assert "32 in 2D" in caveat(PAPER | {"grid": PAPER["grid"] | {"cells_2d": 32}})
