"""The numbers that tables report for a case. Each is there if the case's method can give it."""

from workflow.provenance.job import Job, script

from typing import Any

import xarray as xr

from imfg.api.scores import cold_misfits, coverage_of, relative_error
from imfg.model.unknowns import parameters_named


def _centre_density(observation: xr.Dataset) -> float:
    """Returns the density at half time, in the cell to the upper left of the origin."""
    sizes = observation.sizes
    centre = {"t": sizes["t"] // 2 - 1, "x": (sizes["x"] - 1) // 2, "y": sizes.get("y", 0) // 2}
    return float(observation["density"].isel(centre, missing_dims="ignore")[0])


@script
def main(job: Job) -> None:
    observation = job.read(job.input.observation)
    result = job.read(job.input.result)
    unknown = result.attrs["unknown"]
    measure = job.settings["error_measure"]
    numbers: dict[str, Any] = {"error": relative_error(observation, result, unknown, **measure)}
    names = [one.name for one in parameters_named(unknown)]
    if len(names) > 1:
        for name in names:
            numbers[f"error_of_{name}"] = relative_error(observation, result, name, **measure)
    if "density" in observation:
        numbers["centre_density"] = _centre_density(observation)
    if "misfit" in result:
        numbers["misfit"] = result["misfit"].values[-1]
    if result.attrs["method"] == "agm":
        numbers["best_error"] = relative_error(observation, result, unknown, "_best", **measure)
        numbers["objective"] = numbers["misfit"] + result["penalty"].values[-1]
    if any(str(name).endswith("uncertainty") for name in result):
        numbers["coverage"] = coverage_of(observation, result, unknown)
    if "cold_solver" in job.settings:
        misfits = cold_misfits(observation, result, job.settings["cold_solver"], job.threads)
        numbers["cold_misfit"] = xr.DataArray(misfits, [result["snapshot"]])
        numbers["upper_objective"] = misfits[-1]
    attributes = {key: result.attrs[key] for key in ("method", "status", "seconds")}
    job.write_dataset(job.output.metrics, xr.Dataset(numbers, attrs=attributes))
