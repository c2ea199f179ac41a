rule auto:
    """Invert a case with no settings."""
    input:
        unpack(PIPELINE.inputs("auto")),
    output:
        PIPELINE.outputs("auto"),
    log:
        PIPELINE.log("auto"),
    priority: PIPELINE.priority("auto")
    conda:
        "../envs/imfg.yaml"
    threads: PIPELINE.threads
    resources:
        **PIPELINE.resources("auto"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB


rule solvers:
    """Set the paper's errors beside AGM's and auto's."""
    input:
        unpack(PIPELINE.inputs("solvers")),
    output:
        PIPELINE.outputs("solvers"),
    log:
        PIPELINE.log("solvers"),
    priority: PIPELINE.priority("solvers")
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("solvers"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB


rule theorem:
    """Measure and draw a theorem."""
    input:
        unpack(PIPELINE.inputs("theorem")),
    output:
        PIPELINE.outputs("theorem"),
    log:
        PIPELINE.log("theorem"),
    priority: PIPELINE.priority("theorem")
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("theorem"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB


rule study:
    """Tabulate and draw a study."""
    input:
        unpack(PIPELINE.inputs("study")),
    output:
        PIPELINE.outputs("study"),
    log:
        PIPELINE.log("study"),
    priority: PIPELINE.priority("study")
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("study"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB


rule studies:
    """The work past the paper."""
    input:
        PIPELINE.files("solvers", "theorem", "study"),
