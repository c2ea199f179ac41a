"""The command line's arguments and help."""

import os
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from imfg import __version__
from imfg.support import methods
from imfg.support.settings import model_of

_PICTURES = (".png", ".pdf", ".svg")


def _count(text: str) -> int:
    if not (text.isascii() and text.isdigit() and int(text) > 0):
        raise ArgumentTypeError(f"{text!r} is not a positive whole number")
    return int(text)


def _picture(text: str, suffixes: tuple[str, ...] = _PICTURES) -> Path:
    if Path(text).suffix.lower() not in suffixes:
        raise ArgumentTypeError(f"{text!r} does not end in {', '.join(suffixes)}")
    return Path(text)


def _file_or_text(text: str) -> Path | str:
    """A file becomes a path, so that it counts among the command's inputs."""
    return Path(text) if os.path.lexists(text) else text


# Options that several commands have


def _add_output(parser: ArgumentParser, name: str) -> None:
    parser.add_argument(
        "-o", "--output", type=Path, required=True, metavar=name, help="the NetCDF file to write"
    )


def _add_picture(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--plot", type=_picture, metavar="FILE.png", help="also draw it (.png, .pdf or .svg)"
    )


def _add_floor(parser: ArgumentParser, meaning: str) -> None:
    parser.add_argument(
        "--floor",
        type=_file_or_text,
        metavar="WKT",
        help=f"{meaning}, in metres: WKT, a file of it, or a Jülich HDF5 file",
    )


def _add_quiet(parser: ArgumentParser) -> None:
    parser.add_argument("--quiet", action="store_true", help="print no progress")


def _add_solver(parser: ArgumentParser, names: dict[str, str], default: str) -> None:
    from imfg.support.settings.tables import defaults_line

    add = parser.add_argument
    add("--method", choices=list(names), default=default, help="the solver (default: %(default)s)")
    add("--iterations", type=_count, metavar="N", help="the most iterations to take")
    add("--settings", type=Path, metavar="FILE.yaml", help="the solver's settings, as 'key: value'")
    add("--threads", type=_count, default=1, metavar="N", help="threads to use (default: 1)")
    _add_quiet(parser)
    for name in names:
        parser.add_argument_group(f"default settings of {name}", defaults_line(model_of(name)))


def _add_conversion_option(parser: ArgumentParser, name: str, **form: Any) -> None:
    """Adds the flag for an option of `convert`, with the help and the choices of its model."""
    from imfg.support.settings.tables import choices_of

    field = model_of("convert").model_fields[name]
    meaning = str(field.description).replace("`", "").replace("%", "%%")
    choices = choices_of(field.annotation) or None
    parser.add_argument(f"--{name}", help=meaning, choices=choices, **form)


def _add_reading(parser: ArgumentParser) -> None:
    add = partial(_add_conversion_option, parser)
    add("columns", metavar="ROLES")
    add("fps", type=float, metavar="F")
    add("scale", type=float, metavar="M")
    add("units")
    add("format")


# Each command's own arguments


def _convert(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="FILE", help="the data")
    _add_output(parser, "OBS.nc")
    add = partial(_add_conversion_option, parser)
    add("grid", type=_count, nargs="+", metavar="N")
    add("region", type=float, nargs="+", metavar="M")
    add("time", type=float, nargs=2, metavar=("T0", "T1"))
    add("smoothing", type=float, metavar="M")
    _add_floor(parser, "the walkable area")
    _add_reading(parser)
    _add_quiet(parser)


def _forward(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="GAME.nc", help="the game")
    _add_output(parser, "OBS.nc")
    _add_solver(parser, methods.FORWARD, methods.DEFAULT_FORWARD)


def _invert(parser: ArgumentParser) -> None:
    parser.add_argument("input", type=Path, metavar="OBS.nc", help="the observation")
    parser.add_argument(
        "--unknown",
        required=True,
        metavar="NAME",
        help="what to recover: obstacle, metric, metric_factor, terminal_cost, interaction, kernel "
        "or diffusion; several in quotes; or both, for the first two",
    )
    _add_output(parser, "RESULT.nc")
    _add_picture(parser)
    _add_solver(parser, methods.INVERSE, methods.DEFAULT_INVERSE)


def _predict(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="OBS.nc", help="the observation")
    add("result", type=Path, metavar="RESULT.nc", help="the result, which may have been edited")
    _add_output(parser, "CROWD.nc")
    add(
        "--wall",
        type=Path,
        metavar="FILE",
        help="a wall to add: WKT, or a .nc file with the variable wall",
    )
    _add_floor(parser, "another floor plan")
    add("--demand", type=float, default=1.0, metavar="F", help="that many times as many people")
    add(
        "--unseen",
        choices=("closed", "open"),
        default="closed",
        help="whether a changed route may use floor on which nobody was seen (default: closed)",
    )
    _add_picture(parser)


def _plot(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("input", type=Path, metavar="FILE.nc", help="a result or a crowd")
    add(
        "-o",
        "--output",
        type=partial(_picture, suffixes=(*_PICTURES, ".gif")),
        required=True,
        metavar="FILE",
        help="a .png, .pdf, .svg or .gif",
    )
    add(
        "--observed",
        type=Path,
        metavar="OBS.nc",
        help="draw this crowd against the result's prediction; a .gif shows the prediction",
    )
    add("--walls", type=Path, metavar="FILE", help="an outline to draw: WKT, or a Jülich HDF5 file")
    add(
        "--tracks",
        type=Path,
        metavar="FILE",
        help="trajectories to draw, or an observation that keeps them",
    )
    _add_reading(parser)
    _add_quiet(parser)


def _verify(parser: ArgumentParser) -> None:
    parser.add_argument("path", type=Path, metavar="PATH", help="a file or a folder")


def _replicate(parser: ArgumentParser) -> None:
    parser.usage = "imfg replicate [-h] [--coarse] [SNAKEMAKE ARGUMENTS]"
    parser.add_argument("--coarse", action="store_true", help="on a small grid, in results/coarse")


class _Command(NamedTuple):
    add_arguments: Callable[[ArgumentParser], None]
    summary: str
    details: str
    example: str


_COMMANDS = {
    "convert": _Command(
        _convert,
        "turn trajectories or gridded data into an observation",
        "It reads text, CSV, JSON, XLSX, Parquet, HDF5, NetCDF, NPZ and MAT files, and prints what "
        "it understood. For 1D data, leave out the numbers for y.",
        "walk.txt -o walk.nc",
    ),
    "forward": _Command(
        _forward,
        "solve a game for its equilibrium",
        "The game holds initial_density and target_density, an obstacle or a metric if any, and "
        "the attributes entropy_weight and terminal_weight. It may also have diffusion, periodic "
        "axes, walls, a terminal cost, a crowding cost or a kernel.",
        "game.nc -o crowd.nc",
    ),
    "invert": _Command(
        _invert,
        "recover the costs that a crowd was responding to",
        "If the file holds the field being sought, it is used to report the error, and no solver "
        "sees it. An interrupted agm run goes on from its checkpoint when it is started again.",
        "crowd.nc --unknown obstacle -o map.nc --plot map.png",
    ),
    "predict": _Command(
        _predict,
        "move a crowd through a recovered map, or through a changed one",
        "With a map of routes, it reports how much longer the trips get, where people queue, and "
        "when all have left.",
        "walk.nc map.nc --wall kiosk.wkt -o after.nc --plot after.png",
    ),
    "plot": _Command(
        _plot,
        "draw a result, its fit, or a moving crowd",
        "A result is drawn as its map with its uncertainty. A crowd becomes a row of snapshots, "
        "or as a .gif an animation.",
        "map.nc --walls walls.wkt --tracks walk.txt -o map.png",
    ),
    "verify": _Command(
        _verify,
        "check a file or a whole run against its checksums",
        "A file of the pipeline is traced back through its inputs, and checked against the run's "
        "config, and against today's code if this release made it. The exit status is 1 if "
        "there is a fault.",
        "results/paper",
    ),
    "replicate": _Command(
        _replicate,
        "run the paper's pipeline into ./results",
        "Every other argument goes to Snakemake: targets such as figure3, table1 or studies, and "
        "options such as --cores N (default: all), --configfile FILE, --config grid.cells=32, "
        "--dry-run or --report.",
        "figure3 --cores 2",
    ),
}


def parse(argv: list[str]) -> Namespace:
    parser = ArgumentParser(
        prog="imfg",
        description="Inverse mean-field games: recover the costs that a crowd was responding to.",
    )
    parser.add_argument("--version", action="version", version=f"imfg {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, command in _COMMANDS.items():
        subparser = commands.add_parser(
            name,
            help=command.summary,
            description=f"{command.summary.capitalize()}. {command.details}",
            epilog=f"example: imfg {name} {command.example}",
            allow_abbrev=False,
        )
        # Some arguments need the settings' models, which `imfg --help` should not wait for.
        if name in argv:
            command.add_arguments(subparser)
    arguments, others = parser.parse_known_args(argv)
    if others and arguments.command != "replicate":
        commands.choices[arguments.command].error(f"unrecognized arguments: {' '.join(others)}")
    arguments.others = others
    return arguments
