# Replicates "A Bilevel Optimization Method for Inverse Mean-Field Games". See docs/pipeline.md.

import sys
from pathlib import Path

sys.path.insert(0, workflow.basedir)

from workflow.pipeline import DEFAULT_STAGES, Pipeline
from workflow.plan import FILE_STAGES
from workflow.publish import publish


configfile: Path(workflow.basedir, "config", "config.yaml")
configfile: Path(workflow.basedir, "config", "studies.yaml")


PIPELINE = Pipeline(config, workflow)
JOB = "{params.launcher} {input.recipe:q} {threads} > {log:q} 2>&1"


report: "workflow/report/workflow.rst"


wildcard_constraints:
    name="[^/]+",


rule all:
    input:
        PIPELINE.files(*DEFAULT_STAGES),


include: "workflow/rules/data.smk"
include: "workflow/rules/inversion.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/files.smk"
include: "workflow/rules/experiments.smk"
include: "workflow/rules/studies.smk"
