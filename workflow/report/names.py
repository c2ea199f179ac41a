"""What a reader is told in place of the config's names."""

from pathlib import Path

from imfg.support.yaml_files import read_yaml

_NAMES = read_yaml(Path(__file__).with_suffix(".yaml"))


def readable(kind: str, name: str) -> str:
    """`kind` is case, method or variant. A user's own name stays as it is."""
    return str(_NAMES.get(kind, {}).get(name, name))
