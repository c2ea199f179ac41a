rule figure:
    """Draw a figure."""
    input:
        unpack(PIPELINE.inputs("figure")),
    output:
        [
            report(path, "../report/caption.rst", category="Figures")
            for path in PIPELINE.outputs("figure")
        ],
    log:
        PIPELINE.log("figure"),
    priority: PIPELINE.priority("figure")
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("figure"),
    params:
        launcher=PIPELINE.launcher,
        caption=PIPELINE.caption("figure"),
    shell:
        JOB


rule table:
    """Write a table."""
    input:
        unpack(PIPELINE.inputs("table")),
    output:
        [
            report(path, "../report/caption.rst", category="Tables")
            for path in PIPELINE.outputs("table")
        ],
    log:
        PIPELINE.log("table"),
    priority: PIPELINE.priority("table")
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("table"),
    params:
        launcher=PIPELINE.launcher,
        caption=PIPELINE.caption("table"),
    shell:
        JOB


rule comparison:
    """Set the paper's values beside ours."""
    input:
        unpack(PIPELINE.inputs("comparison")),
    output:
        [
            report(path, "../report/caption.rst", category="Verdicts")
            for path in PIPELINE.outputs("comparison")
        ],
    log:
        PIPELINE.log("comparison"),
    priority: PIPELINE.priority("comparison")
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("comparison"),
    params:
        launcher=PIPELINE.launcher,
        caption=PIPELINE.caption("comparison"),
    shell:
        JOB


rule page:
    """Put every figure, table and verdict on one page."""
    input:
        unpack(PIPELINE.inputs("page")),
    output:
        PIPELINE.outputs("page"),
    log:
        PIPELINE.log("page"),
    priority: PIPELINE.priority("page")
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("page"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB


for exhibit in [*config["figures"], *config["tables"]]:

    rule:
        name:
            exhibit
        input:
            PIPELINE.files("figure", "table", name=exhibit),


rule reference:
    """Copy to results/reference. It declares no outputs, so a fresh clone still computes them."""
    input:
        PIPELINE.files("figure", "table", "comparison"),
    log:
        PIPELINE.root / "logs" / "reference.log",
    localrule: True
    run:
        publish(PIPELINE.plan)
