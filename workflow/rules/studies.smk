# The work past the paper. Each summary reads the errors of runs that went through chain.smk.


rule sweep:
    """Tabulate and draw the error against the settings that a sweep varies."""
    input:
        metrics=of_cases("metrics/{case}.nc", sweep_cases),
    output:
        csv=RESULTS / "sweeps/{name}.csv",
        md=RESULTS / "sweeps/{name}.md",
        tex=RESULTS / "sweeps/{name}.tex",
        png=RESULTS / "sweeps/{name}.png",
        pdf=RESULTS / "sweeps/{name}.pdf",
    log:
        RESULTS / "logs/sweep/{name}.log",
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    params:
        recipe=sweep_recipe,
    script:
        "../scripts/sweep.py"


rule experiment:
    """Write a row for each case and variant of an experiment."""
    input:
        metrics=of_cases("metrics/{case}.nc", experiment_cases),
    output:
        csv=RESULTS / "experiments/{name}.csv",
        md=RESULTS / "experiments/{name}.md",
    log:
        RESULTS / "logs/experiment/{name}.log",
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    params:
        recipe=experiment_recipe,
    script:
        "../scripts/experiment.py"


rule study:
    """Tabulate and draw a study."""
    input:
        metrics=of_cases("metrics/{case}.nc", study_cases),
    output:
        csv=RESULTS / "studies/{name}.csv",
        md=RESULTS / "studies/{name}.md",
        png=RESULTS / "studies/{name}.png",
        pdf=RESULTS / "studies/{name}.pdf",
    log:
        RESULTS / "logs/study/{name}.log",
    wildcard_constraints:
        name="[^/]+" if "calibration" in config["studies"] else r"(?!calibration\.)[^/]+",
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    params:
        recipe=study_recipe,
    script:
        "../scripts/study.py"


rule auto:
    """Store the result of a case's run by `auto` under the case's own name."""
    input:
        result=auto_result,
    output:
        result=RESULTS / "studies/auto/{name}.nc",
    log:
        RESULTS / "logs/auto/{name}.log",
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    params:
        recipe=auto_recipe,
    script:
        "../scripts/auto.py"


rule solvers:
    """Set the paper's errors beside AGM's and auto's."""
    input:
        agm=each("metrics/{case}.nc", case=[RUNS.by_agm[case] for case in RUNS.open_to_agm]),
        auto=each("metrics/{case}.nc", case=[RUNS.by_auto[case] for case in RUNS.open_to_agm]),
    output:
        csv=RESULTS / "solvers.csv",
        md=RESULTS / "solvers.md",
        png=RESULTS / "solvers.png",
        pdf=RESULTS / "solvers.pdf",
    log:
        RESULTS / "logs/solvers.log",
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    params:
        recipe=solvers_recipe,
    script:
        "../scripts/solvers.py"


rule peers:
    """Tabulate and draw the problems of other papers."""
    input:
        observations=each("data/{case}.nc", case=PEER_CASES),
        results=each("inversions/{case}.nc", case=PEER_CASES),
        metrics=each("metrics/{case}.nc", case=PEER_CASES),
    output:
        csv=RESULTS / "peers.csv",
        md=RESULTS / "peers.md",
        png=RESULTS / "peers.png",
        pdf=RESULTS / "peers.pdf",
    log:
        RESULTS / "logs/peers.log",
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        mem_mb=estimates.reading([CASES[case] for case in PEER_CASES]).mem_mb,
        runtime=10,
    params:
        recipe=peers_recipe,
    script:
        "../scripts/peers.py"


rule theorem:
    """Measure and draw a theorem."""
    output:
        nc=RESULTS / "studies/theorems/{name}.nc",
        png=RESULTS / "studies/theorems/{name}.png",
        pdf=RESULTS / "studies/theorems/{name}.pdf",
    log:
        RESULTS / "logs/theorem/{name}.log",
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    params:
        recipe=theorem_recipe,
    script:
        "../scripts/theorem.py"
