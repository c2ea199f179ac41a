"""The calibration study is dealt out to its jobs, in batches of seeds."""

from typing import Any

from workflow.calibration.kinds import BROKEN_SENSORS, FURTHER_UNKNOWNS, KINDS

_PER_BATCH = 25  # A job then takes far longer than its start, and at most a minute or so.
_COST_IN_2D = 4  # A kind that is wholly 2D gets this many times fewer problems.


def batches(
    first_seed: int,
    problems: int,
    wrong_models: int,
    per_further_unknown: int,
    per_sensor_fault: int,
    per_other_kind: int,
    **settings: Any,
) -> dict[str, Any]:
    """Each batch has a name, a kind, the two ends of its seeds, and the solver's settings."""
    counts = dict.fromkeys(KINDS, per_other_kind)
    counts |= {"right": problems, "wrong": wrong_models}
    counts |= dict.fromkeys(FURTHER_UNKNOWNS, per_further_unknown)
    counts |= dict.fromkeys([*BROKEN_SENSORS, "empty tails"], per_sensor_fault)
    counts |= dict.fromkeys(["blur in 2D", "finer grid in 2D"], per_other_kind // _COST_IN_2D)
    found = {}
    for kind, count in counts.items():
        for start in range(first_seed, first_seed + count, _PER_BATCH):
            end = min(start + _PER_BATCH, first_seed + count)
            name = f"{kind.replace(' ', '-')}-{start}"
            found[name] = {"seeds": [start, end], "kind": kind, "solver": settings}
    return found
