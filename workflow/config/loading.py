"""Loading the config, and checking the whole of it before any job runs."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from imfg.errors import ImfgError, InputError, naming, suggestion
from imfg.model.unknowns import parameters_named
from imfg.support import methods
from imfg.support.limits import check_size
from imfg.support.settings import complete
from imfg.support.yaml_files import read_yaml
from workflow.config import plugins, schema, slices
from workflow.config.games import cost_fields, density_pairs, game_grid
from workflow.config.runs import Runs
from workflow.config.slices import Config
from workflow.provenance.sources import BASE

_TRIAL_CELLS = 64  # the paper's games are tried on a grid no larger than this
_KINDS = {"file": schema.StoredField, "formula": schema.Formula}  # a field's schema, by its key


@contextmanager
def without_traceback() -> Iterator[None]:
    try:
        yield
    except ImfgError as error:
        sys.exit(f"error: {error}")


def base_config() -> Config:
    parts = (read_yaml(BASE / "config" / f"{name}.yaml") for name in ("config", "studies", "peers"))
    return {key: value for part in parts for key, value in part.items()}


def load_config(given: Config, snakemake: Any) -> Config:
    """`snakemake` is the object that a Snakefile knows as `workflow`."""
    files = [str(path) for path in snakemake.overwrite_configfiles]
    origin = ", ".join([*files, *["--config"] * bool(snakemake.config_settings.config)])
    with without_traceback():
        config = slices.merged(base_config(), given, replaces=slices.is_not_built_in)
        return checked_config(config, origin or "config")


def checked_config(given: Config, origin: str) -> Config:
    config: Config = schema.WholeConfig.checked(given, origin)
    with naming(origin):
        _check_references(config)
        for name, entry in config["files"].items():
            _check_file(entry, f"files.{name}")
        for name, sweep in config["sweeps"].items():
            sweep["vary"] = {
                key: _checked_values(config, sweep["case"], key, values, f"sweeps.{name}.vary")
                for key, values in sweep["vary"].items()
            }
        _check_cases(Runs(config))
    return config


def _checked_values(config: Config, case: str, key: str, values: list[Any], where: str) -> Any:
    """A sweep's values for one key, each converted and checked as a variant's would be."""
    converted = []
    for value in values:
        if key == "game" and isinstance(value, str):
            _require([value], config, "games", f"{where}.game")
        else:
            with naming(where):
                variant = slices.variant_with(config, case, {key: value})
            variant = schema.Variant.checked(variant, where)
            value = slices.value_at(variant, key)
        if value in converted:
            raise InputError(f"{where}.{key}: {value!r} is listed twice")
        converted.append(value)
    return converted


def _require(names: Iterable[str], config: Config, section: str, where: str) -> None:
    for name in names:
        if name not in config[section]:
            hint = suggestion(name, list(config[section]))
            raise InputError(f"{where}: {name!r} is not among the {section}; {hint}")


def _check_references(config: Config) -> None:
    _require(config["select"] or (), config, "cases", "select")
    for name, case in config["cases"].items():
        _require([case["game"]], config, "games", f"cases.{name}.game")
        game = config["games"][case["game"]]
        if "unknown" not in case and ("obstacle" in game) == ("metric" in game):
            raise InputError(
                f"cases.{name}: needs an `unknown`, unless its game has either an obstacle or a "
                "metric, which is then sought"
            )
    for section in ("figures", "tables"):
        for name, cases in config[section].items():
            _require(cases, config, "cases", f"{section}.{name}")
    for section in ("experiments", "studies"):
        for name, study in config[section].items():
            _require(study["cases"], config, "cases", f"{section}.{name}.cases")
    for name, sweep in config["sweeps"].items():
        _require([sweep["case"]], config, "cases", f"sweeps.{name}.case")
    for name, problem in config["peers"]["problems"].items():
        _require(problem.get("theirs", ()), problem, "variants", f"peers.problems.{name}.theirs")


def _check_cases(runs: Runs) -> None:
    origins = {name: f"games.{name}" for name in runs.games if not runs.is_run(name)}
    for name, case in runs.cases.items():
        origins.setdefault(case["game"], runs.origins[name])
    tried: list[Any] = []  # many games share a field, and many cases a method's settings
    for name, where in origins.items():
        with naming(where):
            _check_game(runs.games[name], tried)
    for name, case in runs.cases.items():
        with naming(runs.origins[name]):
            _check_case(case)
        choice = *runs.own_settings[name], "known" in case["invert"]
        if choice not in tried:
            tried.append(choice)
            _check_method(*choice[:2], runs.origins[name], is_told_known=choice[2])


def _check_game(settings: Config, tried: list[Any]) -> None:
    game, factor = settings["game"], settings["refinement"]
    if settings["method"] == "fista" and (extra := slices.past_the_paper(game)):
        raise InputError(f"fista cannot take {extra}; set generator.method to newton")
    for key, needed in (("crowding_power", "crowding_weight"), ("direction", "metric_factor")):
        if key in game and needed not in game:
            raise InputError(f"{key}: has no effect without a {needed}")
    cells, steps = factor * game["cells"], factor * game["steps"]
    check_size([cells] * game["dimension"], steps, len(game["pairs"]))
    for where, entry in slices.fields(game).items():
        if plugins.is_plugin(entry.get("shape", "")):
            continue
        if "mass" in entry and not where.startswith("pairs."):
            raise InputError(f"{where}: only a density takes a mass")
        if entry not in tried:
            tried.append(entry)
            kind = next((kind for key, kind in _KINDS.items() if key in entry), schema.BuiltInShape)
            kind.checked(entry, where)
    is_exact = slices.past_the_paper(game) or any(
        map(slices.is_not_built_in, slices.fields(game).values())
    )
    grid = game_grid(game | {"cells": cells if is_exact else min(cells, _TRIAL_CELLS)})
    density_pairs(game, grid, cost_fields(game, grid))


def _check_case(case: Config) -> None:
    game, inversion = case["forward"]["game"], case["invert"]
    unknowns = {one.name: one for one in parameters_named(inversion["unknown"])}
    for name, one in unknowns.items():
        if not game.keys() & {name, *one.attributes}:
            stated = next(iter(one.attributes), name)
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
        _require([name], {"unknowns": unknowns}, "unknowns", "known")
        axes = unknowns[name].dimensions(game_grid(game))
        _require(place, {"axes": axes}, "axes", f"known.{name}")
    if inversion["method"] == "agm" and (extra := slices.past_agm(case)):
        raise InputError(f"agm, a case's default method, cannot take {extra}; set method to auto")


def _check_method(method: str, settings: Config, where: str, is_told_known: bool = False) -> None:
    if method in methods.INVERSE:
        complete(method, settings, f"{where}.settings")
        return
    with naming(f"{where}.method"):
        if not plugins.is_plugin(method):
            raise InputError(f"{method!r} is unknown; {suggestion(method, list(methods.INVERSE))}")
        solve = plugins.find(method)
    settings = settings | ({"known": {}} if is_told_known else {})
    with naming(f"{where}.settings"):
        plugins.check_call(f"plugin {method}", solve, "observation", "unknown", **settings)


def _check_file(entry: Config, where: str) -> None:
    for key in ("path", "walls"):
        if key in entry and not (Path(entry[key]).is_file() and os.access(entry[key], os.R_OK)):
            raise InputError(f"{where}.{key}: {entry[key]} is no file that can be read")
    _check_method(entry.get("method", methods.DEFAULT_INVERSE), entry.get("settings", {}), where)
