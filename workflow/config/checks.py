"""What a config's types cannot say: that its names lead somewhere, and that its cases can run."""

import os
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from imfg.errors import InputError, naming, suggestion
from imfg.model.unknowns import parameters_named
from imfg.support import methods
from imfg.support.limits import check_size
from imfg.support.settings import complete
from workflow.config import plugins, schema, slices
from workflow.config.games import cost_fields, density_pairs, game_grid
from workflow.config.overlays import Config, is_not_built_in, value_at
from workflow.config.runs import Runs

# The paper's games are tried on no finer a grid than the paper's own, to start quickly.
_TRIAL_CELLS = 64


def check_meaning(config: Config) -> None:
    """Raises on the first fault. It also gives each value of a sweep its type, in place."""
    _check_references(config)
    for name, entry in config["files"].items():
        _check_file(entry, f"files.{name}")
    for name, sweep in config["sweeps"].items():
        sweep["vary"] = {
            key: _checked_values(config, sweep["case"], key, values, f"sweeps.{name}.vary")
            for key, values in sweep["vary"].items()
        }
    runs = Runs(config)
    _check_games(runs)
    _check_cases(runs)


def _require(names: Iterable[str], known: Collection[str], kind: str, where: str) -> None:
    for name in names:
        if name not in known:
            hint = suggestion(name, known)
            raise InputError(f"{where}: {name!r} is not among the {kind}; {hint}")


def _check_references(config: Config) -> None:
    cases = config["cases"]
    _require(config["select"] or (), cases, "cases", "select")
    for name, case in cases.items():
        _require([case["game"]], config["games"], "games", f"cases.{name}.game")
        game = config["games"][case["game"]]
        if "unknown" not in case and ("obstacle" in game) == ("metric" in game):
            raise InputError(
                f"cases.{name}: needs an `unknown`, unless its game has either an obstacle or a "
                "metric, which is then sought"
            )
    for section in ("figures", "tables"):
        for name, shown in config[section].items():
            _require(shown, cases, "cases", f"{section}.{name}")
    for section in ("experiments", "studies"):
        for name, study in config[section].items():
            _require(study["cases"], cases, "cases", f"{section}.{name}.cases")
    for name, sweep in config["sweeps"].items():
        _require([sweep["case"]], cases, "cases", f"sweeps.{name}.case")
    for name, problem in config["peers"]["problems"].items():
        where = f"peers.problems.{name}.theirs"
        _require(problem.get("theirs", ()), problem["variants"], "variants", where)


def _check_file(entry: Config, where: str) -> None:
    for key in ("path", "walls"):
        if key in entry and not (Path(entry[key]).is_file() and os.access(entry[key], os.R_OK)):
            raise InputError(f"{where}.{key}: {entry[key]} is no file that can be read")
    _check_method(entry.get("method", methods.DEFAULT_INVERSE), entry.get("settings", {}), where)


def _checked_values(config: Config, case: str, key: str, values: list[Any], where: str) -> Any:
    """Returns a sweep's values for one key, each converted and checked as a variant's would be."""
    converted = []
    for value in values:
        if key == "game" and isinstance(value, str):
            _require([value], config["games"], "games", f"{where}.game")
        else:
            with naming(where):
                variant = slices.variant_with(config, case, {key: value})
            value = value_at(schema.Variant.checked(variant, where), key)
        if value in converted:
            raise InputError(f"{where}.{key}: {value!r} is listed twice")
        converted.append(value)
    return converted


def _check_games(runs: Runs) -> None:
    origins = {name: f"games.{name}" for name in runs.games if not runs.is_run(name)}
    for name, case in runs.cases.items():
        origins.setdefault(case["game"], runs.origins[name])
    for name, where in origins.items():
        with naming(where):
            _check_game(runs.games[name])


def _check_game(settings: Config) -> None:
    game = settings["game"]
    extra = slices.past_the_paper(game)
    if extra and settings["method"] == "fista":
        raise InputError(f"fista cannot take {extra}; set generator.method to newton")
    for key, needed in (("crowding_power", "crowding_weight"), ("direction", "metric_factor")):
        if key in game and needed not in game:
            raise InputError(f"{key}: has no effect without a {needed}")
    cells = settings["refinement"] * game["cells"]
    steps = settings["refinement"] * game["steps"]
    check_size([cells] * game["dimension"], steps, len(game["pairs"]))
    fields = slices.fields(game)
    for where, entry in fields.items():
        _check_field(entry, where)
    if not (extra or any(map(is_not_built_in, fields.values()))):
        cells = min(cells, _TRIAL_CELLS)
    grid = game_grid(game | {"cells": cells})
    density_pairs(game, grid, cost_fields(game, grid))


def _check_field(entry: Config, where: str) -> None:
    if plugins.is_plugin(entry.get("shape", "")):
        return
    if "mass" in entry and not where.startswith("pairs."):
        raise InputError(f"{where}: only a density takes a mass")
    if "file" in entry:
        schema.StoredField.checked(entry, where)
    elif "formula" in entry:
        schema.Formula.checked(entry, where)
    else:
        schema.BuiltInShape.checked(entry, where)


def _check_cases(runs: Runs) -> None:
    for name, case in runs.cases.items():
        where = runs.origins[name]
        with naming(where):
            _check_case(case)
        method, settings = runs.own_settings[name]
        _check_method(method, settings, where, is_told_known="known" in case["invert"])


def _check_case(case: Config) -> None:
    game = case["forward"]["game"]
    inversion = case["invert"]
    unknowns = {one.name: one for one in parameters_named(inversion["unknown"])}
    for name, unknown in unknowns.items():
        if not game.keys() & {name, *unknown.attributes}:
            stated = unknown.attributes[0] if unknown.attributes else name
            raise InputError(f"unknown: the game has no {stated}, so there is no truth to seek")
    if "terminal_cost" in unknowns and game["terminal_weight"] == "inf":
        raise InputError("unknown: the terminal_cost has no effect on a crowd whose end is fixed")
    observed = set(case["noise"].get("observed", ["density"]))
    if {"flux", "velocity"} <= observed:
        raise InputError("observed: give flux or velocity, and not both")
    if "density" not in observed and observed != {"initial_value"}:
        raise InputError("observed: needs density, unless it is initial_value alone")
    if "known" in inversion and "known" in inversion["solver"]:
        raise InputError("known: is given twice, also under settings")
    for name, place in inversion.get("known", {}).items():
        _require([name], unknowns, "unknowns", "known")
        _require(place, unknowns[name].dimensions(game_grid(game)), "axes", f"known.{name}")
    if inversion["method"] == "agm" and (extra := slices.past_agm(case)):
        raise InputError(f"agm, a case's default method, cannot take {extra}; set method to auto")


def _check_method(method: str, settings: Config, where: str, is_told_known: bool = False) -> None:
    if method in methods.INVERSE:
        complete(method, settings, f"{where}.settings")
        return
    with naming(f"{where}.method"):
        if not plugins.is_plugin(method):
            raise InputError(f"{method!r} is unknown; {suggestion(method, methods.INVERSE)}")
        solve = plugins.find(method)
    if is_told_known:
        settings = settings | {"known": {}}
    with naming(f"{where}.settings"):
        plugins.check_call(f"plugin {method}", solve, "observation", "unknown", **settings)
