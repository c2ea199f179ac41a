"""One case of an experiment, taken from game to error under each variant."""

import numpy as np
import xarray as xr

from imfg.errors import SolverError
from imfg.inverse.problem import Run
from imfg.io.checksums import digest_of
from imfg.noise import add_noise
from workflow.job import Job
from workflow.scripts.forward import generate
from workflow.scripts.invert import recover


def main(job: Job) -> None:
    clean: dict[str, xr.Dataset] = {}
    rows = []
    for variant in job.settings["variants"]:
        game = digest_of(variant["forward"])
        row = {"error": np.nan, "best_error": np.nan, "objective": np.nan}
        try:
            if game not in clean:
                clean[game] = generate(variant["forward"], job.threads)
            observation = add_noise(clean[game], **variant["noise"])
            result = recover(observation, variant["invert"], Run(job.threads))
        except SolverError as error:
            # In an experiment a divergence is a finding.
            status = str(error).split(";")[0]
        else:
            status = result.attrs["status"]
            row["error"] = result.attrs["relative_error"]
            row["best_error"] = float(result["error"].min())
            row["objective"] = float(result["misfit"][-1] + result["penalty"][-1])
        rows.append({"variant": variant["label"], **row, "status": status})
    columns = {name: ("variant", [row[name] for row in rows]) for name in rows[0]}
    job.write_dataset(xr.Dataset(columns, attrs={"case": job.settings["case"]}))
