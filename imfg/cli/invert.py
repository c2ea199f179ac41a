"""`imfg invert`."""

from argparse import Namespace

from imfg.api.inversion import run_inversion
from imfg.api.paper.checkpoint import remove_checkpoint
from imfg.api.summary import describe
from imfg.cli import files
from imfg.errors import naming
from imfg.inverse.problem import Run
from imfg.io.netcdf import read_dataset, write_dataset

_CHECKPOINT_SUFFIX = ".checkpoint"


def run(arguments: Namespace) -> None:
    output = arguments.output
    files.check_outputs(arguments, _CHECKPOINT_SUFFIX)
    settings = files.solver_settings(arguments)
    observation = read_dataset(arguments.input)
    checkpoint = output.with_name(output.name + _CHECKPOINT_SUFFIX)
    label = None if arguments.quiet else arguments.method
    how = Run(arguments.threads, label, checkpoint=checkpoint)
    with naming(arguments.input):
        result = run_inversion(observation, arguments.unknown, arguments.method, settings, how)
    record = files.record(arguments, result)
    write_dataset(result, output, record)
    remove_checkpoint(checkpoint)
    files.say(output, describe(result))
    if arguments.plot:
        from imfg.api.plots import plot_result
        from imfg.cli.plot import write_picture

        write_picture(plot_result(result), arguments.plot, record)
