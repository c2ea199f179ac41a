rule invert:
    """Recover a case's obstacle or metric."""
    input:
        unpack(PIPELINE.inputs("invert")),
    output:
        PIPELINE.outputs("invert"),
    log:
        PIPELINE.log("invert"),
    priority: PIPELINE.priority("invert")
    threads: PIPELINE.threads
    params:
        launcher=PIPELINE.launcher,
    shell:
        "{params.launcher} {input.recipe:q} {threads} > {log:q} 2>&1"


rule errors:
    """Measure the result against the truth."""
    input:
        unpack(PIPELINE.inputs("errors")),
    output:
        PIPELINE.outputs("errors"),
    log:
        PIPELINE.log("errors"),
    priority: PIPELINE.priority("errors")
    threads: PIPELINE.threads
    params:
        launcher=PIPELINE.launcher,
    shell:
        "{params.launcher} {input.recipe:q} {threads} > {log:q} 2>&1"
