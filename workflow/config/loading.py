"""Loading the config: the paper's, with the user's files and --config laid over it."""

from collections.abc import Sequence
from typing import Any

import yaml

from imfg.errors import InputError, naming
from imfg.support.yaml_files import read_yaml
from workflow.config.checks import check_meaning
from workflow.config.overlays import Config, is_not_built_in, merged, with_value
from workflow.config.schema import WholeConfig
from workflow.provenance.sources import BASE


def base_config() -> Config:
    config: Config = {}
    for name in ("config", "studies", "peers"):
        config |= read_yaml(BASE / "config" / f"{name}.yaml")
    return config


def checked_config(given: Config, origin: str) -> Config:
    """Returns a copy in which each value has its type. Any fault is found before a job runs."""
    config = WholeConfig.checked(given, origin)
    with naming(origin):
        check_meaning(config)
    return config


def load_config(given: Config, files: Sequence[str], entries: Sequence[str]) -> Config:
    """`given` is what Snakemake has made of these config files and these entries of --config."""
    origin = ", ".join([*files, "--config"] if entries else files) or "config"
    overlay = dict(given)
    # `imfg replicate` puts the entries such as grid.cells=8 here.
    dotted = overlay.pop("dotted", {})
    for entry in entries:
        key, _, text = entry.partition("=")
        # Snakemake takes a folder such as 2024_05_17 for a number.
        if key == "output" and not isinstance(overlay.get(key, text), str):
            overlay[key] = text
    config = merged(base_config(), overlay, replaces=is_not_built_in)
    with naming(origin):
        for key, text in dotted.items():
            config = with_value(config, key, _spelled_value(key, text))
    return checked_config(config, origin)


def _spelled_value(key: str, text: str) -> Any:
    """Reads lists and nested keys. Each single value stays text, until its type is known."""
    try:
        return yaml.load(text, yaml.BaseLoader)
    except yaml.YAMLError:
        raise InputError(f"{key}: {text!r} is not valid YAML") from None
