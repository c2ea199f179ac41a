rule convert:
    """Read a user's file."""
    input:
        unpack(PIPELINE.inputs("convert")),
    output:
        PIPELINE.outputs("convert"),
    log:
        PIPELINE.log("convert"),
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("convert"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB


rule recover:
    """Invert it."""
    input:
        unpack(PIPELINE.inputs("recover")),
    output:
        PIPELINE.outputs("recover"),
    log:
        PIPELINE.log("recover"),
    conda:
        "../envs/imfg.yaml"
    threads: PIPELINE.threads
    resources:
        **PIPELINE.resources("recover"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB


rule map:
    """Draw the recovered field."""
    input:
        unpack(PIPELINE.inputs("map")),
    output:
        [
            report(path, "../report/caption.rst", category="Files")
            for path in PIPELINE.outputs("map")
        ],
    log:
        PIPELINE.log("map"),
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("map"),
    params:
        launcher=PIPELINE.launcher,
        caption=PIPELINE.caption("map"),
    shell:
        JOB


rule fit:
    """Draw the observed density against the predicted one."""
    input:
        unpack(PIPELINE.inputs("fit")),
    output:
        [
            report(path, "../report/caption.rst", category="Files")
            for path in PIPELINE.outputs("fit")
        ],
    log:
        PIPELINE.log("fit"),
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("fit"),
    params:
        launcher=PIPELINE.launcher,
        caption=PIPELINE.caption("fit"),
    shell:
        JOB


rule account:
    """Say what was read, chosen and assumed."""
    input:
        unpack(PIPELINE.inputs("account")),
    output:
        [
            report(path, "../report/caption.rst", category="Files")
            for path in PIPELINE.outputs("account")
        ],
    log:
        PIPELINE.log("account"),
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("account"),
    params:
        launcher=PIPELINE.launcher,
        caption=PIPELINE.caption("account"),
    shell:
        JOB


rule files:
    """The user's own files alone."""
    input:
        PIPELINE.files(*FILE_STAGES),
