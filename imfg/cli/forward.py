"""`imfg forward`."""

from argparse import Namespace

from imfg.api.forward import forward
from imfg.cli import files
from imfg.errors import naming
from imfg.io.netcdf import read_dataset, write_dataset


def run(arguments: Namespace) -> None:
    files.check_outputs(arguments)
    settings = files.solver_settings(arguments)
    game = read_dataset(arguments.input)
    options = {"threads": arguments.threads, "progress": not arguments.quiet}
    with naming(arguments.input):
        crowd = forward(game, arguments.method, **options, **settings)
    write_dataset(crowd, arguments.output, files.record(arguments, crowd))
    steps = int(crowd["iterations"].max())
    residual = float(crowd["stationarity"].max())
    ending = f"{arguments.method} stopped with {crowd.attrs['status']} after {steps} iterations"
    files.say(arguments.output, [ending, f"stationarity residual: {residual:.1e}"])
