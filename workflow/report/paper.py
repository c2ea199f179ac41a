"""What the paper prints and proves."""

import csv

from imfg.support.yaml_files import read_yaml
from workflow.provenance.sources import BASE

with (BASE / "config" / "paper_values.csv").open(newline="") as _file:
    PAPER_VALUES = list(csv.DictReader(_file))
PAPER_ERRORS = {
    value["case"]: float(value["paper"]) for value in PAPER_VALUES if value["quantity"] == "error"
}
ARTICLE = BASE / "workflow" / "report" / "article.md.j2"
CAPTIONS = read_yaml(BASE / "workflow" / "report" / "captions.yaml")
# The keys of `theorems.THEOREMS`, whose solvers are too slow for the Snakefile to import.
THEOREMS = ("convexity", "derivative", "identifiability", "unrolling", "rate", "conditioning")


def printed_for(case: str) -> dict[str, float]:
    """Returns the paper's values of one case, under the names of a table's columns."""
    printed = {}
    for value in PAPER_VALUES:
        if value["case"] != case:
            continue
        printed[f"paper_{value['quantity']}"] = float(value["paper"])
        if value["paper_seconds"]:
            printed["paper_seconds"] = float(value["paper_seconds"])
    return printed
