# The one chain that every case goes through: forward solve, noise, inversion, errors. The runs of
# experiments, studies and sweeps are cases too, and their names begin with runs/.


rule forward:
    """Solve a game for its equilibrium."""
    output:
        crowd=RESULTS / "data/clean/{game}.nc",
    log:
        RESULTS / "logs/forward/{game}.log",
    priority: work_from_forward
    conda:
        "../envs/imfg.yaml"
    threads: config["threads"]
    resources:
        mem_mb=lambda wildcards: estimates.forward(GAMES[wildcards.game]).mem_mb,
        runtime=lambda wildcards: estimates.forward(GAMES[wildcards.game]).minutes,
    params:
        recipe=forward_recipe,
    script:
        "../scripts/forward.py"


rule noise:
    """Add a case's noise to its game's equilibrium."""
    input:
        crowd=clean_data,
    output:
        observation=RESULTS / "data/{case}.nc",
    log:
        RESULTS / "logs/noise/{case}.log",
    priority: work_from_inversion
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        mem_mb=lambda wildcards: estimates.reading([CASES[wildcards.case]]).mem_mb,
        runtime=10,
    params:
        recipe=noise_recipe,
    script:
        "../scripts/noise.py"


rule invert:
    """Recover a case's unknown."""
    input:
        observation=RESULTS / "data/{case}.nc",
    output:
        result=RESULTS / "inversions/{case}.nc",
    log:
        RESULTS / "logs/invert/{case}.log",
    priority: work_from_inversion
    conda:
        "../envs/imfg.yaml"
    threads: config["threads"]
    resources:
        mem_mb=lambda wildcards: estimates.inversion(CASES[wildcards.case]).mem_mb,
        runtime=lambda wildcards: estimates.inversion(CASES[wildcards.case]).minutes,
    params:
        recipe=inversion_recipe,
    script:
        "../scripts/invert.py"


rule errors:
    """Measure the result against the truth."""
    input:
        observation=RESULTS / "data/{case}.nc",
        result=RESULTS / "inversions/{case}.nc",
    output:
        metrics=RESULTS / "metrics/{case}.nc",
    log:
        RESULTS / "logs/errors/{case}.log",
    priority: work_from_errors
    conda:
        "../envs/imfg.yaml"
    threads: config["threads"]
    resources:
        mem_mb=lambda wildcards: estimates.errors(CASES[wildcards.case]).mem_mb,
        runtime=lambda wildcards: estimates.errors(CASES[wildcards.case]).minutes,
    params:
        recipe=errors_recipe,
    script:
        "../scripts/errors.py"
