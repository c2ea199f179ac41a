rule variants:
    """Run one case under each variant of an experiment."""
    input:
        unpack(PIPELINE.inputs("variants")),
    output:
        PIPELINE.outputs("variants"),
    log:
        PIPELINE.log("variants"),
    wildcard_constraints:
        name="[^/]+/[^/]+",
    priority: PIPELINE.priority("variants")
    conda:
        "../envs/imfg.yaml"
    threads: PIPELINE.threads
    resources:
        **PIPELINE.resources("variants"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB


rule experiment:
    """Tabulate an experiment."""
    input:
        unpack(PIPELINE.inputs("experiment")),
    output:
        PIPELINE.outputs("experiment"),
    log:
        PIPELINE.log("experiment"),
    priority: PIPELINE.priority("experiment")
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        **PIPELINE.resources("experiment"),
    params:
        launcher=PIPELINE.launcher,
    shell:
        JOB


rule experiments:
    """The sweeps behind the chosen steps and the causes in the comparison."""
    input:
        PIPELINE.files("experiment"),
