rule forward:
    """Solve a game for its equilibrium."""
    input:
        unpack(PIPELINE.inputs("forward")),
    output:
        PIPELINE.outputs("forward"),
    log:
        PIPELINE.log("forward"),
    priority: PIPELINE.priority("forward")
    threads: PIPELINE.threads
    params:
        launcher=PIPELINE.launcher,
    shell:
        "{params.launcher} {input.recipe:q} {threads} > {log:q} 2>&1"


rule noise:
    """Add a case's noise."""
    input:
        unpack(PIPELINE.inputs("noise")),
    output:
        PIPELINE.outputs("noise"),
    log:
        PIPELINE.log("noise"),
    priority: PIPELINE.priority("noise")
    params:
        launcher=PIPELINE.launcher,
    shell:
        "{params.launcher} {input.recipe:q} {threads} > {log:q} 2>&1"
