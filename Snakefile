# Replicates "A Bilevel Optimization Method for Inverse Mean-Field Games". See docs/pipeline.md.

import sys

# This file's folder holds the package `workflow`, which the rules and their scripts import.
sys.path.insert(0, str(workflow.current_basedir))

from imfg.errors import without_traceback
from workflow.config.loading import load_config
from workflow.provenance.environment import prepare_for_scripts
from workflow.provenance.snakemake_state import SnakemakeState

SNAKEMAKE = SnakemakeState(workflow)
prepare_for_scripts()

# config.yaml, studies.yaml and peers.yaml of config/, with the user's own settings laid over them.
with without_traceback():
    config = load_config(config, SNAKEMAKE.config_files, SNAKEMAKE.config_entries)


report: "workflow/report/workflow.rst"


include: "workflow/rules/common.smk"
include: "workflow/rules/recipes.smk"


rule all:
    input:
        DEFAULT_FILES,


include: "workflow/rules/chain.smk"
include: "workflow/rules/report.smk"
include: "workflow/rules/studies.smk"
include: "workflow/rules/files.smk"


# A user's own study of this name goes first.
if "calibration" not in config["studies"]:

    include: "workflow/rules/calibration.smk"


include: "workflow/rules/targets.smk"


# A job runs again when its recipe or the checksum of an input has changed, whatever the dates say.
FRESHNESS.watch_rules()
