"""The help starts at once, and says what the settings' models say."""

import subprocess
import sys

import pytest

from imfg.cli import main
from imfg.support.settings import complete, model_of


def help_of(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    return "".join(capsys.readouterr().out.split())


def test_the_first_help_loads_no_large_library():
    command = [sys.executable, "-X", "importtime", "-m", "imfg", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in loaded and not loaded & {"numpy", "pydantic", "yaml", "snakemake"}


def test_each_option_of_convert_is_a_flag_with_its_meaning(capsys):
    text = help_of("convert", capsys)
    for name, field in model_of("convert").model_fields.items():
        assert f"--{name}" in text
        assert "".join(field.description.replace("`", "").split()) in text


def test_a_solvers_defaults_are_shown(capsys):
    assert f"inner_steps:{complete('agm', {})['inner_steps']}," in help_of("invert", capsys)
