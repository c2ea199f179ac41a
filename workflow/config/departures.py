"""Where a config departs from the paper's, so that no output passes for what it is not."""

from collections.abc import Iterable
from functools import cache

from workflow.config import slices
from workflow.config.loading import base_config
from workflow.config.overlays import Config

_paper = cache(base_config)


def is_the_papers_case(config: Config, case: str) -> bool:
    """Says whether a case poses the paper's problem to the paper's method, on whatever grid."""

    def problem(settings: Config) -> tuple[Config, Config]:
        return slices.labels(settings, case), settings["games"][settings["cases"][case]["game"]]

    return case in _paper()["cases"] and problem(config) == problem(_paper())


def is_the_papers_exhibit(config: Config, section: str, name: str) -> bool:
    """Says whether a figure or a table shows only cases that the paper has in it."""
    printed = _paper()[section].get(name)
    return printed is not None and set(config[section][name]) <= set(printed)


def _size(grid: Config) -> str:
    in_2d = f" ({grid['cells_2d']} in 2D)" if grid["cells_2d"] not in (None, grid["cells"]) else ""
    return f"{grid['cells']} cells a side{in_2d} and {grid['steps']} time steps"


def caveat(config: Config, cases: Iterable[str] = ()) -> str:
    """Returns what an output of these cases must say on its face. The paper's run needs none."""
    if _size(config["grid"]) != _size(_paper()["grid"]):
        return f"Not the paper's grid: {_size(config['grid'])}."
    changed = [
        case
        for case in cases
        if case in _paper()["cases"] and slices.chain(config, case) != slices.chain(_paper(), case)
    ]
    return f"Not the paper's settings in {', '.join(changed)}." if changed else ""
