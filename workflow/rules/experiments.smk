rule variants:
    """Run one case under each variant of an experiment."""
    input:
        unpack(PIPELINE.inputs("variants")),
    output:
        PIPELINE.outputs("variants"),
    wildcard_constraints:
        name="[^/]+/[^/]+",
    log:
        PIPELINE.log("variants"),
    priority: PIPELINE.priority("variants")
    threads: PIPELINE.threads
    params:
        launcher=PIPELINE.launcher,
    shell:
        "{params.launcher} {input.recipe:q} {threads} > {log:q} 2>&1"


rule experiment:
    """Tabulate an experiment."""
    input:
        unpack(PIPELINE.inputs("experiment")),
    output:
        PIPELINE.outputs("experiment"),
    log:
        PIPELINE.log("experiment"),
    priority: PIPELINE.priority("experiment")
    params:
        launcher=PIPELINE.launcher,
    shell:
        "{params.launcher} {input.recipe:q} {threads} > {log:q} 2>&1"


rule experiments:
    """The sweeps behind the chosen steps and the causes in the comparison."""
    input:
        PIPELINE.files("variants", "experiment"),
