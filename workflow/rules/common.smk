# What the rules look up: the cases, and for each job its inputs and its priority.

import re
from pathlib import Path

from workflow.config import estimates
from workflow.config.departures import is_the_papers_exhibit
from workflow.config.runs import Named, Runs
from workflow.provenance.freshness import Freshness
from workflow.provenance.guard import guard_run
from workflow.report.paper import CAPTIONS, PAPER_VALUES, THEOREMS

RESULTS = Path(config["output"])
RUNS = Runs(config)
GAMES = RUNS.games
CASES = RUNS.cases
SELECTED = RUNS.selected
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
    """Works like `expand`, for one wildcard and a pattern inside the run's folder."""
    ((key, values),) = wildcard.items()
    return [RESULTS / pattern.format(**{key: value}) for value in values]


def with_selected_cases(section):
    """Returns the figures or the tables that have something to show, with their cases."""
    shown = Named(section)
    for name, cases in config[section].items():
        selected = [case for case in cases if case in SELECTED]
        # The paper's first figure shows the grid, and has no cases.
        is_the_grid = section == "figures" and name == "figure1"
        if selected or (is_the_grid and SELECTED):
            shown[name] = selected
    return shown


FIGURES = with_selected_cases("figures")
TABLES = with_selected_cases("tables")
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
    """Returns what the article reads of the default run."""
    names = ["comparison.csv", "comparison.md"] if COMPARED_VALUES else []
    names += [f"figures/{name}.png" for name in FIGURES if is_in_article("figures", name)]
    names += [f"tables/{name}.md" for name in TABLES if is_in_article("tables", name)]
    return [RESULTS / name for name in names]


def further_article_files():
    """Returns what the article reads of the experiments and studies."""
    experiments = ("exact-derivative", "table3-seeds", "table4-seeds")
    names = [f"experiments/{name}.csv" for name in experiments if name in RUNS.experiments]
    names += [f"studies/theorems/{name}.nc" for name in THEOREMS]
    if "as-written" in RUNS.studies:
        names += [f"studies/as-written.{suffix}" for suffix in ("csv", "md", "png")]
    if RUNS.open_to_agm:
        names += [f"solvers.{suffix}" for suffix in ("csv", "md", "png")]
    return [RESULTS / name for name in names]


def title_of(name):
    numbered = re.fullmatch(r"(figure|table)(\d)", name)
    return f"{numbered[1].title()} {numbered[2]}" if numbered else name


def page_sections():
    """Returns the files that the summary page shows after the article, with titles and captions."""
    sections = {}
    for name in FILES:
        for part, suffix in (("map", "png"), ("fit", "png"), ("account", "html")):
            sections[f"files/{name}/{part}.{suffix}"] = f"{name}: {part}", CAPTIONS[part]
    for section, names, suffix in (("figures", FIGURES, "png"), ("tables", TABLES, "html")):
        for name in names:
            if not is_in_article(section, name):
                sections[f"{section}/{name}.{suffix}"] = title_of(name), caption_of(name)
    return {RESULTS / name: text for name, text in sections.items()}


SHORT_ARTICLE = short_article_files()
WHOLE_ARTICLE = [*SHORT_ARTICLE, *further_article_files()]
SECTIONS = page_sections()
OWN_FILES = [path for path in SECTIONS if path.is_relative_to(RESULTS / "files")]
DEFAULT_FILES = [*each("metrics/{case}.nc", case=SELECTED), *SHORT_ARTICLE, *SECTIONS]
if SELECTED and not SHORT_ARTICLE:
    DEFAULT_FILES.append(RESULTS / "comparison.csv")
DEFAULT_FILES.append(RESULTS / "summary.html")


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
            target = name
            if SNAKEMAKE.has_rule(name):
                target = f"my-{name}"
                logger.info(f"{section}.{name}: a rule has this name, so the target is {target}")
            paths = targets.setdefault(target, [])
            if name in made:
                paths.append(RESULTS / section / f"{name}.{suffix}")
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
    """Returns the paper's results, and those experiments and studies that are up to date."""
    wanted = [*each("figures/{name}.png", name=FIGURES), *each("tables/{name}.csv", name=TABLES)]
    if SELECTED:
        wanted.append(RESULTS / "comparison.csv")
    extras = [RESULTS / "solvers.csv", RESULTS / "peers.csv"]
    if COMPARED_VALUES:
        extras.append(RESULTS / "article.md")
    extras += each("studies/theorems/{name}.png", name=THEOREMS)
    extras += each("experiments/{name}.csv", name=RUNS.experiments)
    extras += each("studies/{name}.csv", name=[*RUNS.studies, "calibration"])
    wanted += [path for path in extras if FRESHNESS.is_current(path)]
    files = [name for path in wanted for name in FRESHNESS.job_of(path).outputs]
    return [name for name in files if not name.endswith((".html", ".nc"))]


def caption(wildcards):
    return caption_of(wildcards.name)


# Scheduling: the longest chains start first, so that no core idles at the end


def work_from_errors(wildcards):
    return estimates.errors(CASES[wildcards.case]).priority


def work_from_inversion(wildcards):
    return estimates.inversion(CASES[wildcards.case]).priority + work_from_errors(wildcards)


def work_from_forward(wildcards):
    cases = RUNS.cases_of(wildcards.game)
    ahead = [estimates.inversion(case).priority + estimates.errors(case).priority for case in cases]
    return estimates.forward(GAMES[wildcards.game]).priority + max(ahead, default=0)


def figure_memory(wildcards):
    return estimates.reading([CASES[case] for case in figure_cases(wildcards)]).mem_mb


# Stale and damaged files


def guard():
    SNAKEMAKE.lift_default_rate_limit()
    guard_run(SNAKEMAKE, FRESHNESS, CHECKED_CONFIG, reported=DEFAULT_FILES)


FRESHNESS = Freshness(RESULTS, SNAKEMAKE, before_first_job=guard)
