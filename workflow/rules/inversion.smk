rule invert:
    """Recover a case's obstacle or metric."""
    input:
        unpack(PIPELINE.inputs("invert")),
    output:
        PIPELINE.outputs("invert"),
    log:
        PIPELINE.log("invert"),
    priority: PIPELINE.priority("invert")
    conda:
        "../envs/imfg.yaml"
    threads: PIPELINE.threads
    resources:
        **PIPELINE.resources("invert"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB


rule errors:
    """Measure the result against the truth."""
    input:
        unpack(PIPELINE.inputs("errors")),
    output:
        PIPELINE.outputs("errors"),
    log:
        PIPELINE.log("errors"),
    priority: PIPELINE.priority("errors")
    conda:
        "../envs/imfg.yaml"
    threads: PIPELINE.threads
    resources:
        **PIPELINE.resources("errors"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB
