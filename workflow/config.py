"""Checking the whole config before any job runs."""

from collections.abc import Iterable
from pathlib import Path

from imfg.errors import InputError
from imfg.limits import check_size
from imfg.schema import checked, read_yaml, suggestion
from imfg.settings import definitions
from workflow import slices
from workflow.games import build_games
from workflow.slices import Config

_TRIAL_CELLS = 64  # a game's shapes are tried on a grid no larger than this


def checked_config(given: Config, origin: str) -> Config:
    schema = read_yaml(Path(__file__).parent / "schemas" / "config.yaml")
    schema["$defs"] |= definitions()
    config: Config = checked(given, schema, origin)
    try:
        _check_references(config)
        for name in config["games"]:
            _check_game(config, name, f"games.{name}")
        for name, experiment in config["experiments"].items():
            for label, variant in experiment["variants"].items():
                for case in experiment["cases"] if variant.keys() & {"game", "grid"} else ():
                    varied = slices.with_variant(config, case, variant)
                    where = f"experiments.{name}.variants.{label}"
                    _check_game(varied, config["cases"][case]["game"], where)
    except InputError as error:
        raise InputError(f"{origin}: {error}") from None
    return config


def _require(names: Iterable[str], config: Config, section: str, where: str) -> None:
    for name in names:
        if name not in config[section]:
            hint = suggestion(name, list(config[section]))
            raise InputError(f"{where}: {name!r} is not among the {section}; {hint}")


def _check_references(config: Config) -> None:
    _require(config["select"] or (), config, "cases", "select")
    for name, case in config["cases"].items():
        _require([case["game"]], config, "games", f"cases.{name}.game")
    for section in ("figures", "tables"):
        for name, cases in config[section].items():
            _require(cases, config, "cases", f"{section}.{name}")
    for name, experiment in config["experiments"].items():
        _require(experiment["cases"], config, "cases", f"experiments.{name}.cases")


def _check_game(config: Config, name: str, where: str) -> None:
    game = slices.forward(config, name)["game"]
    if ("obstacle" in game) == ("metric" in game):
        raise InputError(f"{where}: needs either an obstacle or a metric, which is then sought")
    try:
        check_size([game["cells"]] * game["dimension"], game["steps"], len(game["pairs"]))
        build_games(game | {"cells": min(game["cells"], _TRIAL_CELLS)})
    except InputError as error:
        raise InputError(f"{where}: {error}") from None
