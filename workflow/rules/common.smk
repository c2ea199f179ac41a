# What the rules look up: the cases, and for each job its inputs and its priority.

import re
from pathlib import Path

from workflow.config import costs
from workflow.config.departures import is_the_papers_exhibit
from workflow.provenance.environment import lift_default_rate_limit
from workflow.provenance.freshness import Freshness
from workflow.provenance.guard import guard_run
from workflow.report.paper import CAPTIONS, PAPER_VALUES, THEOREMS
from workflow.config.runs import Named, Runs

RESULTS = Path(config["output"])
RUNS = Runs(config)
GAMES, CASES, SELECTED = RUNS.games, RUNS.cases, RUNS.selected
FILES = Named("files", config["files"])
CAPTION = "../report/caption.rst"

# The report's first page can read nothing but the config.
CHECKED_CONFIG = dict(config)
config["summary_page"] = str(RESULTS.absolute() / "summary.html")


wildcard_constraints:
    name="[^/]+",
    game="(?:runs/)?[^/]+",
    case="(?:runs/)?[^/]+",


# Which files there are to make


def each(pattern, **wildcard):
    """Like `expand`, for one wildcard and a pattern inside the run's folder."""
    ((key, values),) = wildcard.items()
    return [RESULTS / pattern.format(**{key: value}) for value in values]


def with_selected_cases(section):
    shown = {
        name: [case for case in cases if case in SELECTED]
        for name, cases in config[section].items()
    }
    # The paper's first figure shows the grid, and has no cases.
    grid = ["figure1"] if SELECTED and section == "figures" else []
    return Named(section, {name: cases for name, cases in shown.items() if cases or name in grid})


FIGURES, TABLES = with_selected_cases("figures"), with_selected_cases("tables")
COMPARED_VALUES = [value for value in PAPER_VALUES if value["case"] in SELECTED]
COMPARED_CASES = list(dict.fromkeys(value["case"] for value in COMPARED_VALUES))
PEER_CASES = [run["name"] for run in RUNS.peers]
VARIANT_CASES = [run["name"] for runs in (RUNS.experiments | RUNS.studies).values() for run in runs]


def caption_of(name):
    is_the_papers = re.fullmatch(r"(figure|table)\d", name)
    return CAPTIONS.get(name, "") if is_the_papers else ""


def is_in_article(section, name):
    return bool(COMPARED_VALUES) and is_the_papers_exhibit(config, section, name)


def short_article_files():
    """What the article reads of the default run."""
    names = ["comparison.csv", "comparison.md"] if COMPARED_VALUES else []
    names += [f"figures/{name}.png" for name in FIGURES if is_in_article("figures", name)]
    names += [f"tables/{name}.md" for name in TABLES if is_in_article("tables", name)]
    return [RESULTS / name for name in names]


def further_article_files():
    """What it reads of the experiments and studies."""
    experiments = ("exact-derivative", "table3-seeds", "table4-seeds")
    names = [f"experiments/{name}.csv" for name in experiments if name in RUNS.experiments]
    names += [f"studies/theorems/{name}.nc" for name in THEOREMS]
    for stem, is_run in (
        ("studies/as-written", "as-written" in RUNS.studies),
        ("solvers", RUNS.open_to_agm),
    ):
        names += [f"{stem}.{suffix}" for suffix in ("csv", "md", "png") if is_run]
    return [RESULTS / name for name in names]


def page_sections():
    """The files that the summary page shows after the article, each with its title and caption."""
    sections = {}
    for name in FILES:
        for part, suffix in (("map", "png"), ("fit", "png"), ("account", "html")):
            sections[f"files/{name}/{part}.{suffix}"] = f"{name}: {part}", CAPTIONS[part]
    for section, names, suffix in (("figures", FIGURES, "png"), ("tables", TABLES, "html")):
        for name in (name for name in names if not is_in_article(section, name)):
            title = re.sub(r"^(figure|table)(\d)$", lambda m: f"{m[1].title()} {m[2]}", name)
            sections[f"{section}/{name}.{suffix}"] = title, caption_of(name)
    return {RESULTS / name: text for name, text in sections.items()}


SHORT_ARTICLE, SECTIONS = short_article_files(), page_sections()
WHOLE_ARTICLE = [*SHORT_ARTICLE, *further_article_files()]
OWN_FILES = [path for path in SECTIONS if path.is_relative_to(RESULTS / "files")]
DEFAULT_FILES = [*each("metrics/{case}.nc", case=SELECTED), *SHORT_ARTICLE, *SECTIONS]
DEFAULT_FILES += [RESULTS / "comparison.csv"] if SELECTED and not SHORT_ARTICLE else []
DEFAULT_FILES += [RESULTS / "summary.html"]


def named_targets():
    """Things that share a name share a target. A name that a rule has gets my- before it."""
    targets = {}
    for section, made, suffix in (
        ("figures", FIGURES, "png"),
        ("tables", TABLES, "csv"),
        ("sweeps", RUNS.sweeps, "csv"),
        ("experiments", RUNS.experiments, "csv"),
        ("studies", RUNS.studies, "csv"),
    ):
        for name in config[section]:
            is_taken = workflow.is_rule(workflow.modifier.modify_rulename(name))
            target = f"my-{name}" if is_taken else name
            if target != name:
                logger.info(f"{section}.{name}: a rule has this name, so the target is {target}")
            paths = targets.setdefault(target, [])
            paths += [RESULTS / section / f"{name}.{suffix}"] if name in made else []
    return targets


# Inputs


def clean_data(wildcards):
    return RESULTS / f"data/clean/{CASES[wildcards.case]['game']}.nc"


def auto_result(wildcards):
    return RESULTS / f"inversions/{RUNS.by_auto[wildcards.name]}.nc"


def of_cases(pattern, cases):
    return lambda wildcards: each(pattern, case=cases(wildcards))


def figure_cases(wildcards):
    return FIGURES[wildcards.name]


def table_cases(wildcards):
    return TABLES[wildcards.name]


def sweep_cases(wildcards):
    return [run["name"] for run in RUNS.sweeps[wildcards.name]]


def experiment_cases(wildcards):
    return [run["name"] for run in RUNS.experiments[wildcards.name]]


def study_cases(wildcards):
    return [run["name"] for run in RUNS.studies[wildcards.name]]


def reference_files(wildcards):
    """The paper's results, and those experiments and studies that are up to date on disk."""
    wanted = [*each("figures/{name}.png", name=FIGURES), *each("tables/{name}.csv", name=TABLES)]
    wanted += [RESULTS / "comparison.csv"] if SELECTED else []
    extras = [RESULTS / "solvers.csv", *each("studies/theorems/{name}.png", name=THEOREMS)]
    extras += [RESULTS / "article.md"] if COMPARED_VALUES else []
    extras += [RESULTS / "peers.csv"]
    extras += each("experiments/{name}.csv", name=RUNS.experiments)
    extras += each("studies/{name}.csv", name=[*RUNS.studies, "calibration"])
    wanted += [path for path in extras if FRESHNESS.is_current(path)]
    files = [name for path in wanted for name in FRESHNESS.job_of(path).outputs]
    return [name for name in files if not name.endswith((".html", ".nc"))]


def caption(wildcards):
    return caption_of(wildcards.name)


# Scheduling: the longest chains start first, so that no core idles at the end


def work_from_errors(wildcards):
    return costs.errors(CASES[wildcards.case]).priority


def work_from_inversion(wildcards):
    return costs.inversion(CASES[wildcards.case]).priority + work_from_errors(wildcards)


def work_from_forward(wildcards):
    cases = RUNS.cases_of(wildcards.game)
    ahead = [costs.inversion(case).priority + costs.errors(case).priority for case in cases]
    return costs.forward(GAMES[wildcards.game]).priority + max(ahead, default=0)


def figure_memory(wildcards):
    return costs.reading([CASES[case] for case in figure_cases(wildcards)]).mem_mb


# Stale and damaged files


def guard():
    lift_default_rate_limit(workflow)
    guard_run(workflow, FRESHNESS, CHECKED_CONFIG, reported=DEFAULT_FILES)


FRESHNESS = Freshness(RESULTS, workflow, before_first_job=guard)
