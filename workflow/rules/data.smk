rule forward:
    """Solve a game for its equilibrium."""
    input:
        unpack(PIPELINE.inputs("forward")),
    output:
        PIPELINE.outputs("forward"),
    log:
        PIPELINE.log("forward"),
    priority: PIPELINE.priority("forward")
    conda:
        "../envs/imfg.yaml"
    threads: PIPELINE.threads
    resources:
        **PIPELINE.resources("forward"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB


rule noise:
    """Add a case's noise."""
    input:
        unpack(PIPELINE.inputs("noise")),
    output:
        PIPELINE.outputs("noise"),
    log:
        PIPELINE.log("noise"),
    priority: PIPELINE.priority("noise")
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("noise"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB
