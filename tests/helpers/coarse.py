"""The coarse run's numbers, and their committed references.

After a change that is meant to move them: python -m tests.helpers.coarse results/coarse
"""

import csv
import json
import sys
from pathlib import Path

import xarray as xr

# The paper's cases have the authors' derivative, and this experiment the exact one.
TARGETS = "all", "exact-derivative"
REFERENCES = Path(__file__).with_name("coarse_references.json")

# Relative. The generator only adds rounding; a rounding that flips one of AGM's line searches
# changes its path a little.
TOLERANCES = {
    "centre_density": 1e-7,
    "error": 1e-4,
    "best_error": 1e-4,
    "upper_objective": 1e-4,
    "misfit": 1e-3,
}


def numbers(run):
    found = {}
    for path in sorted((run / "metrics").glob("*.nc")):
        metrics = xr.load_dataset(path)
        found |= {
            f"{path.stem}.{name}": metrics[name].item() for name in TOLERANCES if name in metrics
        }
    for path in run.glob("experiments/exact-derivative.csv"):  # a run of one figure has none
        for row in csv.DictReader(path.read_text().splitlines()):
            found |= {f"{row['case']}.exact.{n}": float(row[n]) for n in ("error", "best_error")}
    return found


def references():
    return json.loads(REFERENCES.read_text())


def mismatches(found):
    """A number with no reference is one too."""
    expected = references()
    return {
        key: (value, expected.get(key))
        for key, value in found.items()
        if key not in expected
        or not abs(value / expected[key] - 1) <= TOLERANCES[key.rpartition(".")[2]]
    }


if __name__ == "__main__":
    REFERENCES.write_text(json.dumps(numbers(Path(sys.argv[1])), indent=1) + "\n")
