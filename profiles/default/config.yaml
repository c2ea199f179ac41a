# Snakemake would refuse `--config grid.cells=8` with a traceback, before it reads the Snakefile.
# Only a profile is read earlier.
__use_yte__: true
__definitions__:
  - from imfg.cli.config_option import exit_if_unreadable
  - exit_if_unreadable()

# Staleness is decided from the checksum records, and reaches Snakemake as the date of one input
# (workflow/provenance/freshness.py). Dates are therefore all that Snakemake needs to look at.
rerun-triggers: mtime
max-checksum-file-size: 0
rerun-incomplete: true
show-failed-logs: true
scheduler: greedy
