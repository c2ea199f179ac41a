"""A job's inversion, by a built-in method or by a plugin's."""

from functools import partial
from importlib import import_module
from typing import Any

import xarray as xr

from imfg.api.inversion import run_inversion
from imfg.api.paper.checkpoint import remove_checkpoint
from imfg.inverse.problem import Run
from workflow.config.plugins import is_plugin
from workflow.provenance.job import Job
from workflow.stages.own_methods import run_own_method


def _with_slips(job: Job) -> Any:
    """The slips are loaded by name, so that editing them reruns only the cases that have them."""
    slips = job.settings.get("slips")
    return partial(import_module("imfg.api.paper.slips").solve, slips) if slips else None


def invert(job: Job, observation: xr.Dataset, solver: dict[str, Any]) -> None:
    unknown = job.settings["unknown"]
    method = job.settings["method"]
    if is_plugin(method):
        result = run_own_method(observation, unknown, method, solver)
    else:
        run = Run(
            threads=job.threads,
            label=method,
            snapshots=job.settings.get("snapshots", 0),
            checkpoint=job.checkpoint,
            checkpoint_seconds=job.checkpoint_seconds,
        )
        measure = job.settings.get("error_measure")
        result = run_inversion(
            observation, unknown, method, solver, run, measure, solve=_with_slips(job)
        )
    job.write_dataset(job.output.result, result)
    remove_checkpoint(job.checkpoint)
