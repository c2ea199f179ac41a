rule figure:
    """Draw a figure."""
    input:
        unpack(PIPELINE.inputs("figure")),
    output:
        PIPELINE.outputs("figure"),
    log:
        PIPELINE.log("figure"),
    priority: PIPELINE.priority("figure")
    params:
        launcher=PIPELINE.launcher,
    shell:
        "{params.launcher} {input.recipe:q} {threads} > {log:q} 2>&1"


rule table:
    """Write a table."""
    input:
        unpack(PIPELINE.inputs("table")),
    output:
        PIPELINE.outputs("table"),
    log:
        PIPELINE.log("table"),
    priority: PIPELINE.priority("table")
    params:
        launcher=PIPELINE.launcher,
    shell:
        "{params.launcher} {input.recipe:q} {threads} > {log:q} 2>&1"


rule comparison:
    """Set the paper's values beside ours."""
    input:
        unpack(PIPELINE.inputs("comparison")),
    output:
        PIPELINE.outputs("comparison"),
    log:
        PIPELINE.log("comparison"),
    priority: PIPELINE.priority("comparison")
    params:
        launcher=PIPELINE.launcher,
    shell:
        "{params.launcher} {input.recipe:q} {threads} > {log:q} 2>&1"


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
    localrule: True
    run:
        publish(PIPELINE.root, input)
