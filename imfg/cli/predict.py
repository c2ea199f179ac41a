"""`imfg predict`."""

from argparse import Namespace
from pathlib import Path

import xarray as xr

from imfg.api.prediction import predict
from imfg.cli import files
from imfg.errors import InputError, naming
from imfg.io.netcdf import read_dataset, write_dataset


def _wall(path: Path | None) -> xr.DataArray | Path | None:
    """Returns the field of a NetCDF file. `predict` reads any other file itself."""
    if path is None or path.suffix.lower() != ".nc":
        return path
    data = read_dataset(path)
    if "wall" not in data:
        raise InputError(f"{path}: wall: this variable is missing")
    return data["wall"]


def run(arguments: Namespace) -> None:
    files.check_outputs(arguments)
    observation = read_dataset(arguments.input)
    result = read_dataset(arguments.result)
    changes = {name: getattr(arguments, name) for name in ("floor", "demand", "unseen")}
    changes["wall"] = _wall(arguments.wall)
    with naming(f"{arguments.input} with {arguments.result}"):
        predicted = predict(observation, result, **changes)
    record = files.record(arguments, predicted)
    write_dataset(predicted, arguments.output, record)
    ending = "{method} stopped with {status}".format(**predicted.attrs)
    files.say(arguments.output, predicted.attrs.get("report", ending).splitlines())
    if arguments.plot:
        from imfg.cli.plot import write_picture
        from imfg.plot.crowds import plot_fit

        write_picture(plot_fit(observation, predicted), arguments.plot, record)
