"""The answers of Newton's method and of the least-squares inversions do not depend on the units."""

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

import imfg
from tests.helpers.support import assert_close, noisy, smooth_crowd, smooth_game

POWERS = st.tuples(*[st.floats(-6, 6)] * 4)
SEEDED = settings(
    max_examples=2,
    derandomize=True,
    deadline=None,
    database=None,
    phases=[Phase.explicit, Phase.generate],  # to shrink a failure takes minutes
)


def factors(powers):
    """By how much each quantity grows. The unit of cost is free too, and scales the metric."""
    length, time, mass, metric = 10.0 ** np.array(powers)
    cost = metric * (length / time) ** 2
    by_prefix = {
        "x": length,
        "y": length,
        "t": time,
        "flux": mass * length / time,
        "metric": metric,
    }
    by_prefix |= {"obstacle": cost, "entropy": cost, "terminal": cost * time}
    return by_prefix | dict.fromkeys(["density", "initial", "target"], mass)


def in_units(data, powers):
    factor = factors(powers)
    kept = [name for name in data if name.split("_")[0] in factor]
    data = data[kept].assign_coords({n: data[n] for n in data.coords if n.split("_")[0] in factor})
    scaled = data.assign({name: data[name] * factor[name.split("_")[0]] for name in kept})
    scaled = scaled.assign_coords({n: data[n] * factor[n.split("_")[0]] for n in data.coords})
    weights = {
        n: v * factor[n.split("_")[0]] for n, v in data.attrs.items() if n.endswith("weight")
    }
    return scaled.assign_attrs(weights)


@SEEDED
@given(POWERS)
@example((-6, 6, 6, 0))
@example((6, -6, -6, -6))
def test_newton(powers):
    plain, other = (
        imfg.forward(in_units(smooth_game(unknown="both"), p)) for p in ([0] * 4, powers)
    )
    assert other.attrs["status"] == "converged" and other["stationarity"] < 1e-9
    for name in ("density", "flux_x"):
        assert_close(other[name].values, in_units(plain, powers)[name].values, 1e-8)


@pytest.mark.parametrize(
    ("unknown", "method", "level", "missing"),
    [
        ("obstacle", "auto", 0, ""),
        ("metric", "auto", 0, ""),
        ("both", "direct", 0, ""),
        ("metric", "direct", 1e-3, ""),
        ("obstacle", "auto", 0.02, "entropy_weight terminal_weight"),
        ("metric", "gauss-newton", 0.02, "flux_x"),
        ("both", "gauss-newton", 0.02, "quadrature"),
    ],
)
@SEEDED
@given(powers=POWERS)
@example(powers=(-6, 6, 6, 0))
@example(powers=(6, -6, -6, -6))
@example(powers=(0, 0, 0, 4))
def test_inversions(unknown, method, level, missing, powers):
    crowd = noisy(smooth_crowd((10,), 5, unknown, 3), level).drop_vars(missing, errors="ignore")
    crowd = crowd.assign(metric=crowd.get("metric", 1 + 0 * crowd["x"]))
    crowd.attrs = {name: value for name, value in crowd.attrs.items() if name not in missing}
    plain, other = (imfg.invert(in_units(crowd, p), unknown, method) for p in ([0] * 4, powers))
    for name in ("method", "status", "verdict"):
        assert other.attrs[name] == plain.attrs[name]
    for name in {"obstacle", "metric"} & set(plain):
        factor = factors(powers)[name]
        spreads = [
            r["uncertainty"].sel(entry=name) if "entry" in r else r["uncertainty"]
            for r in (other, plain)
        ]
        np.testing.assert_allclose(spreads[0] / factor, spreads[1], 0.02, 1e-5)
        # A noisy fit stops at a fifth of its uncertainty, and rounding may shift a little of that.
        slack = 1e-4 * abs(plain[name].values).max() + 0.01 * bool(level) * spreads[1].values
        assert (abs(other[name].values / factor - plain[name].values) <= slack).all()


def test_fista_does_not_call_short_steps_a_solution():
    crowd = imfg.forward(in_units(smooth_game((20,)), (-6, 0, 0, 0)), "fista")
    assert crowd.attrs["status"] == "stalled" and crowd["stationarity"] > 0.01


def test_a_known_cell_gives_the_unit_of_a_metric_whose_game_is_incomplete():
    crowd = noisy(smooth_crowd((10,), 5, "metric", 3), 0.003).drop_vars("target_density")
    errors = []
    for power in (0, 6):
        scaled = in_units(crowd, (0, 0, 0, power)).drop_attrs()
        known = scaled["metric"].where(scaled["x"] < -0.4)
        errors.append(imfg.invert(scaled, "metric", known=known).attrs["relative_error"])
    assert errors[0] < 0.1 and errors[1] == pytest.approx(errors[0], rel=1e-3)
    with pytest.raises(imfg.ImfgError, match="known: the metric must be positive definite"):
        imfg.invert(crowd, "metric", known=[{"x": [-1, -0.4], "value": 0}])
