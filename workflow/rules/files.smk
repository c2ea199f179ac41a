# A user's own data, from the file to a map. There is no game to solve and no truth to compare with.


rule convert:
    """Read a user's file."""
    output:
        observation=RESULTS / "files/{name}/observation.nc",
    log:
        RESULTS / "logs/convert/{name}.log",
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        mem_mb=estimates.OF_A_FILE.mem_mb,
        runtime=estimates.OF_A_FILE.minutes,
    params:
        recipe=convert_recipe,
    script:
        "../scripts/convert.py"


rule recover:
    """Recover the field behind it."""
    input:
        observation=RESULTS / "files/{name}/observation.nc",
    output:
        result=RESULTS / "files/{name}/result.nc",
    log:
        RESULTS / "logs/recover/{name}.log",
    conda:
        "../envs/imfg.yaml"
    threads: config["threads"]
    resources:
        mem_mb=estimates.OF_A_FILE.mem_mb,
        runtime=estimates.OF_A_FILE.minutes,
    params:
        recipe=recover_recipe,
    script:
        "../scripts/recover.py"


rule map:
    """Draw the recovered field."""
    input:
        result=RESULTS / "files/{name}/result.nc",
    output:
        png=report(RESULTS / "files/{name}/map.png", CAPTION, "Files"),
        pdf=report(RESULTS / "files/{name}/map.pdf", CAPTION, "Files"),
    log:
        RESULTS / "logs/map/{name}.log",
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    params:
        recipe=map_recipe,
        caption=CAPTIONS["map"],
    script:
        "../scripts/map.py"


rule fit:
    """Draw the observed density against the predicted one."""
    input:
        observation=RESULTS / "files/{name}/observation.nc",
        result=RESULTS / "files/{name}/result.nc",
    output:
        png=report(RESULTS / "files/{name}/fit.png", CAPTION, "Files"),
        pdf=report(RESULTS / "files/{name}/fit.pdf", CAPTION, "Files"),
    log:
        RESULTS / "logs/fit/{name}.log",
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        mem_mb=estimates.OF_A_FILE.mem_mb,
        runtime=estimates.OF_A_FILE.minutes,
    params:
        recipe=fit_recipe,
        caption=CAPTIONS["fit"],
    script:
        "../scripts/fit.py"


rule account:
    """Say what was read, chosen and assumed."""
    input:
        observation=RESULTS / "files/{name}/observation.nc",
        result=RESULTS / "files/{name}/result.nc",
    output:
        html=report(RESULTS / "files/{name}/account.html", CAPTION, "Files"),
        md=report(RESULTS / "files/{name}/account.md", CAPTION, "Files"),
    log:
        RESULTS / "logs/account/{name}.log",
    conda:
        "../envs/imfg.yaml"
    threads: 1
    resources:
        mem_mb=600,
        runtime=10,
    params:
        recipe=account_recipe,
        caption=CAPTIONS["account"],
    script:
        "../scripts/account.py"
