"""Settings take what people type, and a fault gets one message with its key and its cause."""

import numpy as np
import pytest

from imfg.errors import InputError
from imfg.support.settings import complete, model_of
from imfg.support.settings.solvers import SOLVERS
from imfg.support.settings.tables import markdown_table


@pytest.mark.parametrize(
    ("key", "given", "expected"),
    [
        ("step", "1e-5", 1e-5),
        ("step", 2, 2.0),
        ("step", np.float32(0.5), 0.5),
        ("step", "None", None),
        ("iterations", "1e3", 1000),
        ("iterations", np.int64(7), 7),
        ("seed", "12345678901234567891", 12345678901234567891),
        ("decrease", "none", "none"),
        ("bounds", ("0", "null"), [0.0, None]),
        ("bounds", {"metric": (1, None)}, {"metric": [1.0, None]}),
        ("start", {"obstacle": "random", "metric": "2"}, {"obstacle": "random", "metric": 2.0}),
        ("known", [{"x": [0, "1"], "value": [None]}], [{"x": [0.0, 1.0], "value": [None]}]),
    ],
)
def test_a_value_gets_its_type(key, given, expected):
    assert repr(complete("agm", {key: given})[key]) == repr(expected)


@pytest.mark.parametrize(
    ("method", "given", "message"),
    [
        ("agm", {"steps": 1}, "unknown key 'steps'; did you mean 'step'?"),
        ("agm", {"iterations": 2.5}, "iterations: 2.5 is not a whole number"),
        ("agm", {"iterations": True}, "iterations: True is not a whole number"),
        ("agm", {"iterations": 0}, "iterations: 0 is less than the minimum of 1"),
        ("agm", {"inner_steps": 2000}, "inner_steps: 2000 is greater than the maximum of 1,000"),
        ("agm", {"step": 0}, "step: 0 is less than or equal to the minimum of 0"),
        ("agm", {"floor": ".nan"}, "floor: nan is not a finite number"),
        ("agm", {"backend": "c"}, "backend: 'c' is not one of 'compiled' or 'numpy'"),
        ("agm", {"bounds": [0]}, "bounds: [0] is too short; give at least 2"),
        ("agm", {"bounds": [0, np.inf]}, "bounds.1: inf is not a finite number; for none, write"),
        ("agm", {"bounds": {"metric": [0, "a"]}}, "bounds.metric.1: 'a' is not a number"),
        ("agm", {"start": "zero"}, "start: 'zero' is not a number, nor a list, nor 'random'"),
        ("agm", {"known": [{"x": [0, 1]}]}, "known.0: the key 'value' is missing"),
        ("agm", {"known": [{"valu": 1}]}, "known.0: unknown key 'valu'; did you mean 'value'?"),
        ("direct", {"weight": "big"}, "weight: 'big' is not a number, nor 'auto'"),
        ("direct", {"weight": -1}, "weight: -1 is less than the minimum of 0"),
        ("direct", {"empty": 1}, "empty: 1 is greater than or equal to the maximum of 1"),
        ("routes", {"regularizer": abs}, "regularizer: <built-in function abs> is not one of"),
        ("routes", {"start": np.ones(3)}, "unknown key 'start'"),
        ("convert", {"grid": [8, 1]}, "grid.1: 1 is less than the minimum of 2"),
    ],
)
def test_a_fault_is_named(method, given, message):
    with pytest.raises(InputError) as caught:
        complete(method, given, "mine.yaml")
    assert str(caught.value).startswith(f"mine.yaml for {method}: {message}")


def test_fields_and_functions_pass_as_they_are():
    given = {"start": np.ones(3), "known": {"metric": np.ones(3)}, "regularizer": abs}
    settings = complete("auto", given)
    assert all(settings[key] is value for key, value in given.items())


@pytest.mark.parametrize("method", [*SOLVERS, "convert"])
def test_each_setting_has_a_valid_default_and_a_row_in_the_manual(method):
    defaults = complete(method, {})
    assert repr(complete(method, defaults)) == repr(defaults)
    rows = markdown_table(model_of(method)).splitlines()[2:]
    for key, row in zip(defaults, rows, strict=True):
        assert row.startswith(f"| `{key}` |") and row.endswith(". |")


def test_a_changed_default_reaches_no_later_solve():
    complete("agm", {})["known"].append("changed")
    assert complete("agm", {})["known"] == []
