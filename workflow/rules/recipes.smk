# Each job's recipe: all that its outputs depend on, apart from its input files.

import os

from imfg.io.checksums import sha256
from imfg.support import methods
from workflow.config import slices
from workflow.config.departures import caveat, is_the_papers_case
from workflow.report.paper import ARTICLE, PAPER_ERRORS, printed_for
from workflow.provenance.sources import BASE, code_checksums, user_checksums


def recipe(stage, settings, *solvers, may_fail=False):
    """`solvers` are the modules that the script loads by name, which no import shows."""
    code = code_checksums(f"workflow.scripts.{stage}", *solvers)
    return {"stage": stage, "settings": settings, "code": code, "may_fail": may_fail}


def with_sources(settings, paths=(), plugins=()):
    """A user's files and plugins enter by their checksums, so editing one reruns what uses it."""
    sources = user_checksums(tuple(paths), tuple(plugins))
    return settings | {"sources": sources} if sources else settings


def inverse_recipe(stage, settings, **options):
    if (method := settings["method"]) in methods.INVERSE:
        solver = "imfg.api.paper.slips" if "slips" in settings else methods.INVERSE[method]
        return recipe(stage, settings, solver, **options)
    return recipe(stage, with_sources(settings, plugins=[method]), **options)


def forward_recipe(wildcards):
    settings = GAMES[wildcards.game]
    settings = with_sources(settings, *slices.user_fields(settings["game"]))
    solver = methods.FORWARD[settings["method"]]
    return recipe("forward", settings, solver, may_fail=RUNS.is_run(wildcards.game))


def noise_recipe(wildcards):
    case = CASES[wildcards.case]
    settings = {"game": case["game"], **case["noise"]}
    return recipe("noise", settings, may_fail=RUNS.is_run(wildcards.case))


def inversion_recipe(wildcards):
    settings = CASES[wildcards.case]["invert"]
    return inverse_recipe("invert", settings, may_fail=RUNS.is_run(wildcards.case))


def errors_recipe(wildcards):
    settings = CASES[wildcards.case]["errors"]
    solvers = [methods.FORWARD["fista"]] if "cold_solver" in settings else []
    return recipe("errors", settings, *solvers, may_fail=RUNS.is_run(wildcards.case))


def figure_recipe(wildcards):
    labels = [slices.labels(config, case) for case in figure_cases(wildcards)]
    return recipe("figure", {"cases": labels})


def table_recipe(wildcards):
    cases = table_cases(wildcards)
    printed = {case: printed_for(case) for case in cases if is_the_papers_case(config, case)}
    labels = [slices.labels(config, case) | printed.get(case, {}) for case in cases]
    return recipe("table", {"cases": labels, "caveat": caveat(config, cases)})


def comparison_recipe(wildcards):
    settings = {"values": COMPARED_VALUES, "caveat": caveat(config, COMPARED_CASES)}
    return recipe("comparison", settings | config["comparison"])


def writing_recipe(stage, files, **settings):
    """Such a job fills in the article's template, which no import shows."""
    settings |= {
        "files": [path.relative_to(RESULTS).as_posix() for path in files],
        "captions": CAPTIONS,
        "caveat": caveat(config, COMPARED_CASES) if SELECTED else "",
        "printed": len(PAPER_VALUES),
        "seed": config["seed"],
    }
    written = recipe(stage, {"claims": {}} | settings)
    template = {ARTICLE.relative_to(BASE).as_posix(): sha256(ARTICLE)}
    return written | {"code": written["code"] | template}


def page_recipe(wildcards):
    return writing_recipe("page", [*SHORT_ARTICLE, *SECTIONS], sections=list(SECTIONS.values()))


def article_recipe(wildcards):
    claims = config["studies"]["as-written"]["claims"]
    return writing_recipe("article", WHOLE_ARTICLE, claims=claims)


def sweep_recipe(wildcards):
    runs = RUNS.sweeps[wildcards.name]
    sweep = config["sweeps"][wildcards.name]
    grids = sorted({RUNS.grid_of(run["name"]) for run in runs})
    settings = {"case": sweep["case"], "keys": list(sweep["vary"]), "runs": runs, "grids": grids}
    return recipe("sweep", settings)


def experiment_recipe(wildcards):
    runs = RUNS.experiments[wildcards.name]
    return recipe("experiment", {"runs": runs, "caveat": caveat(config)})


def study_recipe(wildcards):
    runs = RUNS.studies[wildcards.name]
    study = config["studies"][wildcards.name]
    settings = {
        "about": study["about"],
        "summary": study["summary"],
        "claims": study.get("claims", {}),
        "paper": PAPER_ERRORS,
        "runs": runs,
        "caveat": caveat(config),
    }
    return recipe("study", settings)


def auto_recipe(wildcards):
    return recipe("auto", {"run": RUNS.by_auto[wildcards.name]}, may_fail=True)


def solvers_recipe(wildcards):
    settings = {
        "paper": [[case, PAPER_ERRORS.get(case)] for case in RUNS.open_to_agm],
        "runs": [[RUNS.by_agm[case], RUNS.by_auto[case]] for case in RUNS.open_to_agm],
        "grids": [[case, RUNS.grid_of(case)] for case in RUNS.open_to_agm],
        "caveat": caveat(config, SELECTED),
    }
    return recipe("solvers", settings)


def peers_recipe(wildcards):
    return recipe("peers", {"runs": RUNS.peers})


def theorem_recipe(wildcards):
    theorems = Named("theorems", {name: {"name": name} for name in THEOREMS})
    return recipe("theorem", theorems[wildcards.name])


def convert_recipe(wildcards):
    settings = slices.own_file(FILES[wildcards.name])["convert"]
    paths = [settings["path"]]
    floor = settings["options"].get("floor", "")
    if os.path.isfile(floor):  # and not WKT itself
        paths.append(floor)
    return recipe("convert", with_sources(settings, paths))


def recover_recipe(wildcards):
    return inverse_recipe("recover", slices.own_file(FILES[wildcards.name])["recover"])


def map_recipe(wildcards):
    settings = slices.own_file(FILES[wildcards.name])["map"]
    drawn = filter(None, [settings["walls"], settings["tracks"]])
    return recipe("map", with_sources(settings, drawn))


def fit_recipe(wildcards):
    return recipe("fit", {}, methods.FORWARD["newton"])


def account_recipe(wildcards):
    return recipe("account", {})


def calibration_batch_recipe(wildcards):
    solvers = methods.INVERSE["auto"], methods.FORWARD["newton"]
    return recipe("calibration_batch", CALIBRATION_BATCHES[wildcards.name], *solvers)


def calibration_recipe(wildcards):
    return recipe("calibration", config["calibration"])
