"""A case's inversion."""

from workflow.provenance.job import Job, script

import itertools
from typing import Any

import xarray as xr

from imfg.api.noise import matlab_start
from imfg.api.problem import grid_for, truth_in
from imfg.api.scores import smallest_eigenvalue
from imfg.io.dataset import read_grid
from imfg.model.unknowns import parameters_named
from workflow.stages.inversion import invert


def _from_truth(observation: xr.Dataset, setting: str) -> Any:
    """Returns what the published runs of AGM were told of the true metric."""
    if setting == "bounds":
        return [smallest_eigenvalue(observation), None]
    if setting == "start":
        return observation["metric"].values.mean()
    grid = read_grid(observation)
    left_cell = [grid.lower[0], grid.lower[0] + grid.spacing[0]]
    return [{"x": left_cell, "value": observation["metric"].values[0]}]


def _known_values(observation: xr.Dataset, name: str, at: dict[str, float]) -> list[dict[str, Any]]:
    """Returns the truth in the cells that are nearest to these coordinates, a region for each."""
    parameters = parameters_named(name)
    grid = grid_for(observation, parameters)
    truth = truth_in(observation, parameters, grid)[name]
    places = parameters[0].places(grid)
    chosen: list[Any] = [
        [abs(centres - at[axis]).argmin()] if axis in at else range(len(centres))
        for axis, centres in places.items()
    ]
    regions = []
    for cell in itertools.product(*chosen):
        region: dict[str, Any] = {}
        for axis, index in zip(places, cell, strict=True):
            centre = float(places[axis][index])
            region[axis] = [centre, centre]
        region["value"] = truth[:, *cell].tolist()
        regions.append(region)
    return regions


@script
def main(job: Job) -> None:
    observation = job.read(job.input.observation)
    hints = {setting: _from_truth(observation, setting) for setting in job.settings["from_truth"]}
    if known := job.settings.get("known"):
        hints["known"] = {name: _known_values(observation, name, at) for name, at in known.items()}
    if "matlab_start" in job.settings:
        hints["start"] = matlab_start(observation, **job.settings["matlab_start"])
    invert(job, observation, job.settings["solver"] | hints)
