# A job's recipe holds its settings and the checksums of its code, and is dated only when the job
# must run (workflow/freshness.py). Dates are therefore all that Snakemake needs to look at.
rerun-triggers: mtime
max-checksum-file-size: 0
rerun-incomplete: true
show-failed-logs: true
scheduler: greedy
