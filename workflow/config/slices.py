"""Each stage's slice of the config: all that a job depends on, and nothing else."""

from collections.abc import Callable
from typing import Any

from imfg.errors import InputError
from imfg.model.unknowns import name_of, parameters_named
from imfg.support import methods
from workflow.config.fields import COST_FIELDS

Config = dict[str, Any]

_PAPERS_UNKNOWNS = ("obstacle", "metric")
_PAST_THE_PAPER = (
    *("metric_factor", "terminal_cost", "kernel"),
    *("wall", "periodic", "diffusion", "crowding_weight"),
)
_OF_A_CASE: tuple[str, ...] = (
    "noise",
    "noise_law",
    "smoothing",
    "cold_solves",
    "agm",
    "method",
    "settings",
)
_OF_A_CASE += (
    "slips",
    "random_numbers",
    "start_seed_offset",
    "time_refinement",
    "mass_factor_share",
)
_OF_A_CASE += ("unknown", "observed", "known", "noise_scale")


def is_users_field(entry: Config) -> bool:
    """Whether a field comes from a file or from a plugin."""
    return "file" in entry or "." in str(entry.get("shape", ""))


def is_not_built_in(entry: Config) -> bool:
    return "formula" in entry or is_users_field(entry)


def _is_whole_field(entry: Config) -> bool:
    return "shape" in entry or is_not_built_in(entry)


def merged(
    base: Config, overlay: Config, replaces: Callable[[Config], bool] = _is_whole_field
) -> Config:
    """Entry by entry at every depth, but for those that `replaces` picks."""
    nested = {
        key: merged(base[key], value, replaces)
        for key, value in overlay.items()
        if isinstance(value, dict) and isinstance(base.get(key), dict) and not replaces(value)
    }
    return {**base, **overlay, **nested}


def with_variant(config: Config, case: str, variant: Config) -> Config:
    """The config with a variant's settings put where each belongs."""
    entry, game = config["cases"][case], variant.get("game", {})
    if isinstance(game, str):
        entry, game = entry | {"game": game}, {}
    # A case's `settings` are those of its own method, and another method would refuse them.
    if variant.get("method", method_of(entry)) != method_of(entry):
        entry = entry | {"settings": {}}
    entry = merged(entry, {key: value for key, value in variant.items() if key in _OF_A_CASE})
    if method_of(entry) == "agm":
        # A variant's `agm` is laid over the case's `settings` too.
        entry["settings"] = entry.get("settings", {}) | {
            key: value
            for key, value in variant.get("agm", {}).items()
            if key in entry.get("settings", {}) and key not in variant.get("settings", {})
        }
    shared = {key: value for key, value in variant.items() if key not in (*_OF_A_CASE, "game")}
    games = {entry["game"]: merged(config["games"][entry["game"]], game)}
    return merged(config, shared) | {"cases": {case: entry}, "games": games}


def variant_with(config: Config, case: str, values: Config) -> Config:
    """The variant that sets these dotted keys, such as game.pairs.0.initial.centre."""
    variant: Config = {}
    if any(key.startswith("game.") for key in values):
        if "game" in values:
            raise InputError("a sweep can vary `game` or a game's settings, but not both")
        variant["game"] = config["games"][config["cases"][case]["game"]]
    for key, value in values.items():
        variant = _with_value(variant, key.split("."), value, key)
    return variant


def _with_value(item: Any, path: list[str], value: Any, key: str) -> Any:
    if not path:
        return value
    first, *rest = path
    if isinstance(item, dict):
        return item | {first: _with_value(item.get(first, {}), rest, value, key)}
    if isinstance(item, list) and first in map(str, range(len(item))):
        changed = _with_value(item[int(first)], rest, value, key)
        return [changed if index == int(first) else old for index, old in enumerate(item)]
    raise InputError(f"{key}: {item!r} has no entry {first!r}")


def value_at(item: Any, key: str) -> Any:
    for part in key.split("."):
        item = item[int(part) if isinstance(item, list) else part]
    return item


def fields(game: Config) -> dict[str, Config]:
    """A game's costs, wall and densities, by their dotted keys."""
    found: Config = {key: game[key] for key in (*COST_FIELDS, "wall") if key in game}
    for index, pair in enumerate(game["pairs"]):
        found |= {f"pairs.{index}.{end}": entry for end, entry in pair.items()}
    return found


def user_fields(game: Config) -> tuple[list[str], list[str]]:
    """The files, and the plugins, that a game's fields come from."""
    own = list(filter(is_users_field, fields(game).values()))
    return [e["file"] for e in own if "file" in e], [e["shape"] for e in own if "file" not in e]


def method_of(case: Config) -> str:
    return str(case.get("method", "agm"))


def _papers_unknown(game: Config) -> str:
    return "metric" if "metric" in game else "obstacle"


def unknown_of(case: Config, game: Config) -> str:
    """Several stand apart by spaces, as in a result's attribute."""
    return name_of(parameters_named(case.get("unknown", _papers_unknown(game))))


def past_the_paper(game: Config) -> str | None:
    """The first thing in it that `fista` and `agm` cannot take."""
    extras = [f"`{key}`" for key in _PAST_THE_PAPER if game.get(key)]
    return next(iter(extras + ["a fixed end"] * (game["terminal_weight"] == "inf")), None)


def past_agm(chain: Config) -> str | None:
    """The first thing in a case that `agm` cannot take."""
    if (unknown := chain["invert"]["unknown"]) not in _PAPERS_UNKNOWNS:
        return f"the unknown `{unknown}`"
    if set(chain["noise"].get("observed", ["density", "flux"])) != {"density", "flux"}:
        return "other data than density and flux"
    return past_the_paper(chain["forward"]["game"])


def _generator(config: Config, game: Config) -> Config:
    generator, as_run = config["generator"], config["as_run"]
    return {
        **{key: generator[key] for key in ("iterations", "tolerance", "min_step", "tries")},
        "step": generator[f"{_papers_unknown(game)}_step"],
        "decrease": as_run["decrease"],
        "floor": as_run["generator_floor"],
        "extrapolation_floor": as_run["extrapolation_floor"],
    }


def forward(config: Config, name: str) -> Config:
    game, as_run = config["games"][name], config["as_run"]
    oddities = ("quadrature", "background_density", "bumps", "empty_obstacles")
    grid, generator, is_plane = config["grid"], config["generator"], game["dimension"] == 2
    settings = {**game, **{key: as_run[key] for key in oddities}, "steps": grid["steps"]}
    settings["cells"] = (is_plane and grid["cells_2d"]) or grid["cells"]
    settings["mass_factor"] = as_run["mass_factor_2d"] if is_plane else 1.0
    solver = _generator(config, game) if generator["method"] == "fista" else {}
    return {"game": settings, "solver": solver} | {
        k: generator[k] for k in ("method", "refinement")
    }


def _case_forward(config: Config, name: str) -> Config:
    """Its game's, unless the case asks for more time steps or a smaller mass factor."""
    case = config["cases"][name]
    settings = forward(config, case["game"])
    game = settings["game"]
    game["steps"] *= case.get("time_refinement", 1)
    # A factor of 1 is the text's version, which has no mass factor to take a share of.
    game["mass_factor"] *= case.get("mass_factor_share", 1) if game["mass_factor"] != 1 else 1
    return settings


def noise(config: Config, name: str) -> Config:
    case, further = config["cases"][name], {"observed": "observed", "noise_scale": "scale"}
    return {
        **{ours: case[key] for key, ours in further.items() if key in case},
        "level": case.get("noise", 0.0),
        "law": case.get("noise_law", "uniform"),
        "seed": config["seed"],
        "floor": config["noise_floor"],
        "stream": case.get("random_numbers", "numpy"),
        "on_initial": config["as_run"]["noise_on_initial"],
    }


def _has_known_level(config: Config, case: Config) -> bool:
    """Whether known values fix every constant that the data leave open."""
    unknowns = parameters_named(unknown_of(case, config["games"][case["game"]]))
    relative = {one.name for one in unknowns if one.gauge}
    return bool(relative) and relative <= case.get("known", {}).keys()


def _error_measure(config: Config, case: Config) -> Config:
    return {
        "centre_truth": config["as_run"]["centre_truth"] and not _has_known_level(config, case),
        "off_diagonal_weight": config["as_run"]["off_diagonal_weight"],
    }


def _agm(config: Config, case: Config, dimension: int) -> Config:
    as_run = config["as_run"]
    return {
        "seed": config["seed"],
        "floor": as_run["agm_floor"],
        "decrease": as_run["decrease"],
        "weight": case.get("smoothing", 0.0) * as_run[f"regularizer_scale_{dimension}d"],
        **config["agm"],
        **({"inner_steps": as_run["inner_steps_1d"]} if dimension == 1 else {}),
        **case.get("agm", {}),
    }


def _habits(case: Config, solver: Config) -> Config:
    """Those of the published runs of AGM that the case opts in to."""
    habits = {"slips": case["slips"]} if case.get("slips") else {}
    if case.get("random_numbers") == "matlab" and solver.get("start") == "random":
        offset = case.get("start_seed_offset", 0)
        habits["matlab_start"] = {"seed": solver["seed"] + offset, "after_noise": not offset}
    return habits


def _cold_solves(case: Config) -> int:
    return case.get("cold_solves", 0) if method_of(case) == "agm" else 0


def invert(config: Config, name: str) -> Config:
    case, as_run = config["cases"][name], config["as_run"]
    game, method, own = config["games"][case["game"]], method_of(case), case.get("settings", {})
    is_metric, is_line = unknown_of(case, game) == "metric", game["dimension"] == 1
    is_agm = method == "agm"
    # The settings that are taken from a true metric, unless the case gives its own.
    from_truth = {
        "bounds": is_agm and as_run["clip_at_truth"],
        "start": is_agm and is_line and as_run["start_at_truth_mean"],
        "known": is_line and method in methods.INVERSE and "known" not in case,
    }
    solver = (_agm(config, case, game["dimension"]) if is_agm else {}) | own
    return {
        **(_habits(case, solver) if is_agm else {}),
        **({"known": case["known"]} if case.get("known") else {}),
        "unknown": unknown_of(case, game),
        "method": method,
        "solver": solver,
        "from_truth": [
            key for key, on in from_truth.items() if is_metric and on and key not in own
        ],
        "error_measure": _error_measure(config, case),
        "snapshots": _cold_solves(case),
    }


def errors(config: Config, name: str) -> Config:
    case = config["cases"][name]
    settings = {"error_measure": _error_measure(config, case)}
    if _cold_solves(case):
        solver = _generator(config, config["games"][case["game"]])
        settings["cold_solver"] = solver | {"iterations": config["generator"]["cold_iterations"]}
    return settings


def labels(config: Config, name: str) -> Config:
    """What figures and tables say of a case."""
    case = config["cases"][name]
    game = config["games"][case["game"]]
    height = game.get("obstacle", {}).get("height")
    return {
        "case": name,
        "game": case["game"],
        "method": method_of(case),
        "unknown": unknown_of(case, game),
        "has_known_level": _has_known_level(config, case),
        "dimension": game["dimension"],
        "height": height if isinstance(height, int | float) else None,
        "observations": len(game["pairs"]),
        "noise": case.get("noise", 0.0),
        "smoothing": case.get("smoothing", 0.0),
    }


def chain(config: Config, name: str) -> Config:
    """The slices that take one case from its game to its errors."""
    return {
        "forward": _case_forward(config, name),
        "noise": noise(config, name),
        "invert": invert(config, name),
        "errors": errors(config, name),
    }


def variants(experiment: Config) -> dict[str, Config]:
    common = experiment.get("common", {})
    return {label: merged(common, variant) for label, variant in experiment["variants"].items()}


def own_file(entry: Config) -> Config:
    """By stage."""
    path, walls, reading = entry["path"], entry.get("walls"), entry.get("convert", {})
    tracks = path if entry.get("tracks") else None
    return {
        "convert": {"path": path, "options": reading},
        "recover": {
            "unknown": name_of(parameters_named(entry.get("unknown", "obstacle"))),
            "method": entry.get("method", methods.DEFAULT_INVERSE),
            "solver": entry.get("settings", {}),
        },
        "map": {
            "walls": walls,
            "tracks": tracks,
            "options": {key: reading[key] for key in methods.READING_OPTIONS if key in reading},
        },
    }
