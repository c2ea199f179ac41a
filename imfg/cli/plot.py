"""`imfg plot`."""

import warnings
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import xarray as xr
from matplotlib.figure import Figure

from imfg.api.plots import plot_result
from imfg.api.prediction import predict
from imfg.cli import files
from imfg.errors import InputError, naming
from imfg.io.checksums import Record, write_checked
from imfg.io.netcdf import read_dataset
from imfg.plot import crowds, panels
from imfg.support.methods import READING_OPTIONS


def write_picture(figure: Figure, path: Path, record: Record) -> None:
    kind = path.suffix[1:].lower()
    with panels.style():
        write_checked(path, partial(panels.save, figure, kind=kind), record)


def _is_movie(arguments: Namespace) -> bool:
    return bool(arguments.output.suffix.lower() == ".gif")


def _write_movie(crowd: xr.Dataset, arguments: Namespace, record: Record) -> None:
    write = partial(crowds.write_gif, crowd, progress=not arguments.quiet)
    write_checked(arguments.output, write, record)


def _draw_crowd(crowd: xr.Dataset, arguments: Namespace, record: Record) -> None:
    with naming(arguments.input):
        if _is_movie(arguments):
            _write_movie(crowd, arguments, record)
        elif "traffic" in crowd:  # a stream's prediction
            write_picture(crowds.plot_fit(crowd, crowd), arguments.output, record)
        else:
            write_picture(crowds.plot_crowd(crowd), arguments.output, record)


def _draw_fit(result: xr.Dataset, arguments: Namespace, record: Record) -> None:
    observation = read_dataset(arguments.observed)
    with naming(arguments.observed):
        predicted = predict(observation, result)
    if _is_movie(arguments):
        _write_movie(predicted, arguments, record)
    else:
        write_picture(crowds.plot_fit(observation, predicted), arguments.output, record)


def _draw_map(result: xr.Dataset, arguments: Namespace, record: Record) -> None:
    reading = {name: getattr(arguments, name) for name in READING_OPTIONS}
    figure = plot_result(result, arguments.walls, arguments.tracks, **reading)
    write_picture(figure, arguments.output, record)


def run(arguments: Namespace) -> None:
    files.check_outputs(arguments)
    data = read_dataset(arguments.input)
    draw: Callable[[xr.Dataset, Namespace, Record], None]
    is_result = "unknown" in data.attrs
    if is_result and arguments.observed:
        draw = _draw_fit
    elif is_result and not _is_movie(arguments):
        draw = _draw_map
    elif not arguments.observed and ("density" in data or _is_movie(arguments)):
        draw = _draw_crowd
    else:
        raise InputError(f"{arguments.input}: is no result of an inversion")
    if (arguments.walls or arguments.tracks) and draw is not _draw_map:
        warnings.warn("--walls and --tracks are drawn only on a result's map", stacklevel=2)
    draw(data, arguments, files.record(arguments, data))
