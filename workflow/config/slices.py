"""Each stage's slice of the config: all that a job depends on, and nothing else."""

from imfg.errors import InputError
from imfg.model.unknowns import name_of, parameters_named
from imfg.support import methods
from workflow.config.fields import COST_FIELDS
from workflow.config.overlays import Config as Config
from workflow.config.overlays import is_users_field, merged, with_value
from workflow.config.schema import Case

_PAPERS_UNKNOWNS = ("obstacle", "metric")
_PAST_THE_PAPER = (
    *(name for name in COST_FIELDS if name not in _PAPERS_UNKNOWNS),
    "wall",
    "periodic",
    "diffusion",
    "crowding_weight",
)


# Variants


def variants(experiment: Config) -> dict[str, Config]:
    common = experiment.get("common", {})
    return {label: merged(common, variant) for label, variant in experiment["variants"].items()}


def with_variant(config: Config, case: str, variant: Config) -> Config:
    """Returns the config of this case alone, with a variant's settings put where each belongs."""
    own = {key: value for key, value in variant.items() if key in Case.model_fields}
    shared = {key: value for key, value in variant.items() if key not in own}
    # A variant names another game, or changes the case's.
    changes_to_game = own.pop("game") if isinstance(own.get("game"), dict) else {}
    entry = config["cases"][case]
    # A case's `settings` are those of its own method, and another method would refuse them.
    if own.get("method", method_of(entry)) != method_of(entry):
        entry = entry | {"settings": {}}
    entry = merged(entry, own)
    if method_of(entry) == "agm":
        # A variant's `agm` is laid over the case's `settings` too.
        entry["settings"] = dict(entry.get("settings", {}))
        for key, value in own.get("agm", {}).items():
            if key in entry["settings"] and key not in own.get("settings", {}):
                entry["settings"][key] = value
    game = merged(config["games"][entry["game"]], changes_to_game)
    return merged(config, shared) | {"cases": {case: entry}, "games": {entry["game"]: game}}


def variant_with(config: Config, case: str, values: Config) -> Config:
    """Returns the variant that sets these dotted keys, such as game.pairs.0.initial.centre."""
    variant: Config = {}
    if any(key.startswith("game.") for key in values):
        if "game" in values:
            raise InputError("a sweep can vary `game` or a game's settings, but not both")
        variant["game"] = config["games"][config["cases"][case]["game"]]
    for key, value in values.items():
        variant = with_value(variant, key, value)
    return variant


# What a game or a case is


def fields(game: Config) -> dict[str, Config]:
    """Returns a game's costs, wall and densities, by their dotted keys."""
    found = {key: game[key] for key in (*COST_FIELDS, "wall") if key in game}
    for index, pair in enumerate(game["pairs"]):
        for end, entry in pair.items():
            found[f"pairs.{index}.{end}"] = entry
    return found


def user_fields(game: Config) -> tuple[list[str], list[str]]:
    """Returns the files, and the plugins, that a game's fields come from."""
    own = [entry for entry in fields(game).values() if is_users_field(entry)]
    files = [entry["file"] for entry in own if "file" in entry]
    plugins = [entry["shape"] for entry in own if "file" not in entry]
    return files, plugins


def method_of(case: Config) -> str:
    return str(case.get("method", "agm"))


def _papers_unknown(game: Config) -> str:
    return "metric" if "metric" in game else "obstacle"


def unknown_of(case: Config, game: Config) -> str:
    """Several unknowns stand apart by spaces, as in a result's attribute."""
    return name_of(parameters_named(case.get("unknown", _papers_unknown(game))))


def past_the_paper(game: Config) -> str | None:
    """Returns the first thing in a game that `fista` and `agm` cannot take."""
    for key in _PAST_THE_PAPER:
        if game.get(key):
            return f"`{key}`"
    return "a fixed end" if game["terminal_weight"] == "inf" else None


def past_agm(chain: Config) -> str | None:
    """Returns the first thing in a case that `agm` cannot take."""
    unknown = chain["invert"]["unknown"]
    if unknown not in _PAPERS_UNKNOWNS:
        return f"the unknown `{unknown}`"
    if set(chain["noise"].get("observed", ["density", "flux"])) != {"density", "flux"}:
        return "other data than density and flux"
    return past_the_paper(chain["forward"]["game"])


def _has_known_level(config: Config, case: Config) -> bool:
    """Says whether known values fix every constant that the data leave open."""
    unknowns = parameters_named(unknown_of(case, config["games"][case["game"]]))
    relative = {one.name for one in unknowns if one.gauge}
    return bool(relative) and relative <= case.get("known", {}).keys()


def labels(config: Config, name: str) -> Config:
    """Returns what figures and tables say of a case."""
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


# The four stages of a case


def chain(config: Config, name: str) -> Config:
    """Returns the slices that take one case from its game to its errors."""
    return {
        "forward": _case_forward(config, name),
        "noise": noise(config, name),
        "invert": invert(config, name),
        "errors": errors(config, name),
    }


def _fista(config: Config, game: Config) -> Config:
    generator = config["generator"]
    as_run = config["as_run"]
    return {
        **{key: generator[key] for key in ("iterations", "tolerance", "min_step", "tries")},
        "step": generator[f"{_papers_unknown(game)}_step"],
        "decrease": as_run["decrease"],
        "floor": as_run["generator_floor"],
        "extrapolation_floor": as_run["extrapolation_floor"],
    }


def forward(config: Config, name: str) -> Config:
    """Returns the slice of the game with this name."""
    game = dict(config["games"][name])
    for key in ("quadrature", "background_density", "bumps", "empty_obstacles"):
        game[key] = config["as_run"][key]
    grid = config["grid"]
    game["steps"] = grid["steps"]
    if game["dimension"] == 2:
        game["cells"] = grid["cells_2d"] or grid["cells"]
        game["mass_factor"] = config["as_run"]["mass_factor_2d"]
    else:
        game["cells"] = grid["cells"]
        game["mass_factor"] = 1.0
    method = config["generator"]["method"]
    return {
        "game": game,
        "solver": _fista(config, game) if method == "fista" else {},
        "method": method,
        "refinement": config["generator"]["refinement"],
    }


def _case_forward(config: Config, name: str) -> Config:
    """Returns its game's slice, with the more time steps or smaller mass factor of the case."""
    case = config["cases"][name]
    settings = forward(config, case["game"])
    game = settings["game"]
    game["steps"] *= case.get("time_refinement", 1)
    # A factor of 1 is the text's version, which has no mass factor to take a share of.
    if game["mass_factor"] != 1:
        game["mass_factor"] *= case.get("mass_factor_share", 1)
    return settings


def noise(config: Config, name: str) -> Config:
    case = config["cases"][name]
    settings = {
        "level": case.get("noise", 0.0),
        "law": case.get("noise_law", "uniform"),
        "seed": config["seed"],
        "floor": config["noise_floor"],
        "stream": case.get("random_numbers", "numpy"),
        "on_initial": config["as_run"]["noise_on_initial"],
    }
    if "observed" in case:
        settings["observed"] = case["observed"]
    if "noise_scale" in case:
        settings["scale"] = case["noise_scale"]
    return settings


def _error_measure(config: Config, case: Config) -> Config:
    return {
        "centre_truth": config["as_run"]["centre_truth"] and not _has_known_level(config, case),
        "off_diagonal_weight": config["as_run"]["off_diagonal_weight"],
    }


def _agm(config: Config, case: Config, dimension: int) -> Config:
    as_run = config["as_run"]
    solver = {
        "seed": config["seed"],
        "floor": as_run["agm_floor"],
        "decrease": as_run["decrease"],
        "weight": case.get("smoothing", 0.0) * as_run[f"regularizer_scale_{dimension}d"],
        **config["agm"],
    }
    if dimension == 1:
        solver["inner_steps"] = as_run["inner_steps_1d"]
    return {**solver, **case.get("agm", {})}


def _habits(case: Config, solver: Config) -> Config:
    """Returns those habits of the published runs of AGM that the case opts in to."""
    habits = {}
    if case.get("slips"):
        habits["slips"] = case["slips"]
    if case.get("random_numbers") == "matlab" and solver.get("start") == "random":
        offset = case.get("start_seed_offset", 0)
        habits["matlab_start"] = {"seed": solver["seed"] + offset, "after_noise": not offset}
    return habits


def _cold_solves(case: Config) -> int:
    return case.get("cold_solves", 0) if method_of(case) == "agm" else 0


def _from_truth(config: Config, case: Config, game: Config) -> list[str]:
    """Returns the settings that are taken from a true metric, unless the case gives its own."""
    if unknown_of(case, game) != "metric":
        return []
    method = method_of(case)
    is_line = game["dimension"] == 1
    is_taken = {
        "bounds": method == "agm" and config["as_run"]["clip_at_truth"],
        "start": method == "agm" and is_line and config["as_run"]["start_at_truth_mean"],
        "known": method in methods.INVERSE and is_line and "known" not in case,
    }
    return [key for key in is_taken if is_taken[key] and key not in case.get("settings", {})]


def invert(config: Config, name: str) -> Config:
    case = config["cases"][name]
    game = config["games"][case["game"]]
    settings = {
        "unknown": unknown_of(case, game),
        "method": method_of(case),
        "solver": dict(case.get("settings", {})),
        "from_truth": _from_truth(config, case, game),
        "error_measure": _error_measure(config, case),
        "snapshots": _cold_solves(case),
    }
    if method_of(case) == "agm":
        solver = _agm(config, case, game["dimension"]) | case.get("settings", {})
        settings["solver"] = solver
        settings |= _habits(case, solver)
    if case.get("known"):
        settings["known"] = case["known"]
    return settings


def errors(config: Config, name: str) -> Config:
    case = config["cases"][name]
    settings = {"error_measure": _error_measure(config, case)}
    if _cold_solves(case):
        solver = _fista(config, config["games"][case["game"]])
        settings["cold_solver"] = solver | {"iterations": config["generator"]["cold_iterations"]}
    return settings


# A user's own file


def own_file(entry: Config) -> Config:
    """Returns the slices of a file, by stage."""
    reading = entry.get("convert", {})
    return {
        "convert": {"path": entry["path"], "options": reading},
        "recover": {
            "unknown": name_of(parameters_named(entry.get("unknown", "obstacle"))),
            "method": entry.get("method", methods.DEFAULT_INVERSE),
            "solver": entry.get("settings", {}),
        },
        "map": {
            "walls": entry.get("walls"),
            "tracks": entry["path"] if entry.get("tracks") else None,
            "options": {key: reading[key] for key in methods.READING_OPTIONS if key in reading},
        },
    }
