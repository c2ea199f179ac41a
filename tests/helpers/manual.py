"""The code in the README and the docs, ready to run."""

import contextlib
import re
import shlex
import tempfile

import numpy as np

import imfg
from imfg.api.scores import coverage_of
from imfg.cli import main
from imfg.io.dataset import read_grid
from tests.helpers.pipeline import REPOSITORY


def blocks(page, section=None):
    """Returns each fenced block's language and text, in a page or in one of its sections."""
    text = (REPOSITORY / page).read_text("utf-8")
    if section:
        (text,) = (part for part in text.split("\n## ") if part.startswith(f"{section}\n"))
    return re.findall(r"^```(\w+)\n(.*?)^```", text, re.M | re.S)


def follow(page, section=None):
    """Runs the Python and the commands, and returns the names that the Python defined."""
    names = {}
    for kind, text in blocks(page, section):
        if kind == "python":
            exec(text, names)
        for command in text.splitlines() if kind == "sh" else ():
            assert main(shlex.split(command)[1:]) == 0
    return names


def readme_crowd():
    names = {}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        exec(next(text for kind, text in blocks("README.md") if kind == "python"), names)
    return names["crowd"]


def jittered(tracks, size):
    generator = np.random.default_rng(0)
    return tracks.assign(**{a: tracks[a] + generator.normal(0, size, len(tracks)) for a in "xy"})


def seen_as_agents(crowd, tracks):
    """On the crowd's own cells, with its obstacle as the truth."""
    grid = read_grid(crowd)
    (y, x), (height, width) = grid.lower, grid.size
    region = [x, x + width, y, y + height]
    seen = imfg.convert(tracks, region=region, grid=[*grid.cells[::-1], grid.steps])
    return seen.assign(obstacle=crowd["obstacle"].variable)


def recovered_from_agents(crowd, tracks, **settings):
    """Also the share of the cells that are within two deviations."""
    result = imfg.invert(seen := seen_as_agents(crowd, tracks), "obstacle", **settings)
    return result, coverage_of(seen, result, "obstacle")
