"""`imfg forward`."""

from argparse import Namespace

from imfg.cli import files
from imfg.equilibrium.api import forward
from imfg.io.netcdf import read_dataset, write_dataset


def run(arguments: Namespace) -> None:
    files.check_outputs([arguments.input, arguments.settings], [arguments.output])
    settings, game = files.solver_settings(arguments), read_dataset(arguments.input)
    with files.naming(arguments.input):
        options = {"threads": arguments.threads, "progress": not arguments.quiet}
        crowd = forward(game, arguments.method, **options, **settings)
    write_dataset(crowd, arguments.output, files.record(arguments, crowd))
    print(
        f"{arguments.output}: {arguments.method} stopped with {crowd.attrs['status']} after "
        f"{int(crowd['iterations'].max())} iterations and {crowd.attrs['seconds']:.1f} s; "
        f"stationarity residual {float(crowd['stationarity'].max()):.1e}"
    )
