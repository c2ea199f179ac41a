# Snakemake would refuse `--config grid.cells=8` with a traceback, before it reads the Snakefile.
# Only a profile is read earlier. It must not import imfg, since the Snakefile chooses which one.
__use_yte__: true
__definitions__:
  - |
    import re, sys
    option = None
    for word in sys.argv[1:]:
        if word.startswith("-"):
            option, _, word = word.partition("=")
        if option in ("--config", "-C") and word and not re.match(r"[a-zA-Z_][\w-]*\w *=", word):
            sys.exit(
                f"error: --config {word}: Snakemake needs KEY=VALUE with no dot in KEY, as in "
                "'grid={cells: 8}', and targets before --config; "
                "imfg replicate takes grid.cells=8 too"
            )

# Staleness is decided from the checksum records, and reaches Snakemake as the date of one input
# (workflow/provenance/freshness.py). Dates are therefore all that Snakemake needs to look at.
rerun-triggers: mtime
max-checksum-file-size: 0
rerun-incomplete: true
show-failed-logs: true
scheduler: greedy
