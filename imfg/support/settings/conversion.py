"""The options of `convert`. A description is also the help of the flag with that name."""

from typing import Annotated, Literal

from pydantic import Field

from imfg.support.settings.checking import Model
from imfg.support.settings.values import (
    CellCount,
    NonNegative,
    Number,
    OrNull,
    Pair,
    Positive,
    Whole,
)

_Format = Literal["crowdit", "jupedsim", "pathfinder-csv", "pathfinder-json", "vadere", "viswalk"]


class Conversion(Model):
    """The options of `convert`. One that is not given is taken from the data."""

    grid: OrNull[Annotated[list[CellCount], Field(min_length=1, max_length=3)]] = Field(
        None,
        description="The cells and time steps, as NX NY NT. By default there are 40 or more cells "
        "along the longer side, and 16 steps. Clouds need no NT.",
    )
    region: OrNull[Annotated[list[Number], Field(min_length=2, max_length=4)]] = Field(
        None,
        description="X0 X1 Y0 Y1 in metres. By default it holds all positions, with a margin.",
    )
    time: OrNull[Pair[Number]] = Field(
        None,
        description="T0 T1 in seconds. By default it lasts while a fifth of the crowd is in view.",
    )
    smoothing: OrNull[NonNegative] = Field(
        None, description="The Gaussian's width in metres. By default the crowd's size sets it."
    )
    fps: OrNull[Positive] = Field(
        None, description="The frames in a second. By default the file says."
    )
    units: OrNull[Literal["m", "cm", "mm"]] = Field(
        None, description="It is short for a `scale` of 1, 0.01 or 0.001."
    )
    scale: OrNull[Positive] = Field(None, description="The metres in one unit of the positions.")
    columns: OrNull[str | list[str] | dict[str, Whole | str]] = Field(
        None,
        description="What the columns mean: by position, as in `frame,id,x,_,y`, or by name, as "
        "in `id=TRACK_ID,x=east`. By default the headings say.",
    )
    format: OrNull[_Format] = Field(
        None,
        description="The simulator that wrote the file. Its positions are in metres by default.",
    )
