"""Every public function and command is timed on a small and a large crowd in a hall.

Each call has a process of its own, so its time includes the imports.
"""

import os
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

import imfg
from benchmarks.tables import written
from benchmarks.timing import Line, run_measured

SIZES = {"Small": (18, 14, 8), "Large": (72, 56, 16)}  # cells along x and y, and time steps
_PEOPLE_PER_CELL = 5

_OPENING = "import imfg, xarray; read = lambda name: xarray.load_dataset(name + '.nc'); "
FUNCTIONS = {
    "forward": "imfg.forward(read('game'))",
    "invert": "imfg.invert(read('noisy'), 'obstacle')",
    "convert": "imfg.convert('walk.csv')",
    "predict": "imfg.predict(read('noisy'), read('result'))",
    "sample_agents": "imfg.sample_agents(read('crowd'), 10_000)",
    "misfit": "imfg.misfit(read('noisy'), 'obstacle')(read('result').obstacle.values)",
    "pullback": "crowd = read('crowd'); imfg.pullback(crowd, {'density': crowd.density})",
    "centred": "imfg.centred(read('crowd'))",
    "plot_result": "imfg.plot_result(read('result')).savefig('out.png')",
    "plot_crowd": "imfg.plot_crowd(read('crowd')).savefig('out.png')",
    "plot_fit": "imfg.plot_fit(read('noisy'), read('crowd')).savefig('out.png')",
    "animate": "imfg.animate(read('crowd'), 'out.gif')",
}
# The part `pipeline` times `imfg replicate`.
COMMANDS = {
    "forward": "game.nc -o checked.nc",
    "invert": "noisy.nc --unknown obstacle -o out.nc",
    "convert": "walk.csv -o out.nc",
    "predict": "noisy.nc result.nc -o out.nc",
    "plot": "result.nc -o out.png",
    "verify": "checked.nc",
}


def hall(columns: int, rows: int, steps: int) -> xr.Dataset:
    """A crowd crosses a hall of 9 by 7 metres diagonally, past a ridge and a hollow."""
    axes = {
        "t": 6 * np.arange(1, steps + 1) / steps,
        "y": 7 * (np.arange(rows) + 0.5) / rows,
        "x": 9 * (np.arange(columns) + 0.5) / columns,
    }
    game = xr.Dataset(coords=axes, attrs={"entropy_weight": 0.3, "terminal_weight": 4})

    def bump(x: float, y: float, wide: float, long: float) -> Any:
        return np.exp(-(((game["y"] - y) / long) ** 2) - ((game["x"] - x) / wide) ** 2)

    game["initial_density"] = 0.15 + bump(2, 2, 1.6, 1.6)
    game["target_density"] = 0.15 + bump(7, 5, 1.6, 1.6)
    game["obstacle"] = 0.35 * bump(4.5, 3, 0.7, 1.8) - 0.15 * bump(3, 5.5, 1.2, 1)
    return game


def with_noise(crowd: xr.Dataset) -> xr.Dataset:
    """The density and the flux get normal noise, and the ends stay exact."""
    normal = np.random.default_rng(0).normal
    names = [name for name in ("density", "flux_x", "flux_y") if name in crowd]
    return crowd.assign({name: crowd[name] + normal(0, 0.03, crowd[name].shape) for name in names})


def _write_inputs(folder: str, size: tuple[int, int, int]) -> None:
    game = hall(*size)
    crowd = imfg.forward(game)
    noisy = with_noise(crowd)
    files = {"game": game, "crowd": crowd, "noisy": noisy, "result": imfg.invert(noisy, "obstacle")}
    for name, data in files.items():
        data.to_netcdf(Path(folder, f"{name}.nc"))
    tracks = imfg.sample_agents(crowd, _PEOPLE_PER_CELL * size[0] * size[1])
    tracks.to_csv(Path(folder, "walk.csv"), index=False)


def _programs() -> dict[str, list[str]]:
    calls = {f"`imfg.{name}()`": ["-c", _OPENING + call] for name, call in FUNCTIONS.items()}
    for name, arguments in COMMANDS.items():
        calls[f"`imfg {name}`"] = ["-m", "imfg", name, *arguments.split()]
    return {name: [sys.executable, *arguments] for name, arguments in calls.items()}


def _uncompiled_seconds(program: list[str], folder: str) -> float:
    with tempfile.TemporaryDirectory() as cache:
        return run_measured(program, folder, os.environ | {"NUMBA_CACHE_DIR": cache})[0]


def measure() -> Iterator[Line]:
    programs = _programs()
    table = pd.DataFrame(index=pd.Index(list(programs), name="Feature"))
    for label, size in SIZES.items():
        with tempfile.TemporaryDirectory() as folder:
            _write_inputs(folder, size)
            table[label] = [run_measured(one, folder)[0] for one in programs.values()]
            uncompiled = [_uncompiled_seconds(one, folder) for one in programs.values()]
            table[f"{label}, empty cache"] = uncompiled
    unit = min(run_measured([sys.executable, "-c", "import xarray"], ".")[0] for _ in range(3))
    yield "The unit, a start of Python with xarray", f"{unit:.2f} s"
    yield written("features", (table / unit).map("{:.1f}".format).reset_index())
