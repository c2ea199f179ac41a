"""What the rules ask of the plan."""

import shlex
import sys
from collections.abc import Callable
from typing import Any

from imfg.errors import ImfgError
from workflow.config import checked_config
from workflow.freshness import post_recipe, recipe_path
from workflow.plan import OUTPUTS, Plan, PlannedJob
from workflow.slices import Config
from workflow.sources import BASE

PAPER_STAGES = ("forward", "noise", "invert", "errors", "figure", "table", "comparison")


class Pipeline:
    def __init__(self, config: Config, snakemake: Any) -> None:
        """`snakemake` is the object that a Snakefile knows as `workflow`."""
        files = [str(path) for path in snakemake.overwrite_configfiles]
        try:
            self.plan = Plan(checked_config(config, ", ".join(files) or "config"))
            # A job on a cluster reads the Snakefile again, and must leave the recipes alone.
            if snakemake.is_main_process:
                for job in self.plan.jobs.values():
                    post_recipe(self.plan.root, job)
        except ImfgError as error:
            sys.exit(f"error: {error}")
        self.root, self.files = self.plan.root, self.plan.files
        self.threads = self.plan.config["threads"]
        self.launcher = shlex.join([sys.executable, "-P", str(BASE / "workflow" / "run.py")])

    def _job(self, stage: str, wildcards: Any) -> PlannedJob:
        name = wildcards.get("name", stage)
        if (stage, name) not in self.plan.jobs:
            sys.exit(f"error: the config asks for no {stage} job named {name!r}")
        return self.plan.jobs[stage, name]

    def inputs(self, stage: str) -> Callable[[Any], dict[str, Any]]:
        def inputs_of(wildcards: Any) -> dict[str, Any]:
            job = self._job(stage, wildcards)
            files = [str(self.root / name) for name in job.inputs]
            return {"recipe": str(recipe_path(self.root, job)), "files": files}

        return inputs_of

    def outputs(self, stage: str) -> list[str]:
        return [str(self.root / pattern) for pattern in OUTPUTS[stage]]

    def log(self, stage: str) -> str:
        name = f"{stage}/{{name}}" if "{name}" in OUTPUTS[stage][0] else stage
        return str(self.root / "logs" / f"{name}.log")

    def priority(self, stage: str) -> Callable[[Any], int]:
        """The longest chains start first, so that no core idles at the end."""
        ahead = self.plan.work_ahead
        return lambda wildcards: int(ahead[self._job(stage, wildcards)] // 1e6)
