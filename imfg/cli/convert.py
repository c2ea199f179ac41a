"""`imfg convert`."""

import warnings
from argparse import Namespace

from imfg.cli import files
from imfg.io.netcdf import write_dataset
from imfg.readers.conversion import convert
from imfg.support.methods import READING_OPTIONS

_OPTIONS = ("grid", "region", "time", "smoothing", "floor", *READING_OPTIONS)


def run(arguments: Namespace) -> None:
    files.check_outputs(arguments)
    options = {name: getattr(arguments, name) for name in _OPTIONS}
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # the report has them
        data = convert(arguments.input, progress=not arguments.quiet, **options)
    write_dataset(data, arguments.output, files.record(arguments, data))
    files.say(arguments.output, data.attrs["report"].splitlines())
