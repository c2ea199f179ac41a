"""python -m benchmarks [PART ...]: prints the ratios, and draws the scaling plot."""

import argparse
import os
from importlib import import_module

PARTS = (
    "features",
    "waits",
    "kernels",
    "scaling",
    "limits",
    "pipeline",
    "solvers",
    "growth",
    "direct",
    "large",
    "clouds",
    "queues",
    "conversion",
    "agents",
    "crowds",
    "routes",
    "tutorial",
    "viscous",
    "gallery",
)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; or all")
    parts = parser.parse_args().parts or PARTS
    if unknown := set(parts) - set(PARTS):
        parser.error(f"no part is named {', '.join(unknown)}")
    for library in ("OMP", "OPENBLAS", "MKL"):
        os.environ[f"{library}_NUM_THREADS"] = "1"
    for part in parts:
        print(f"\n{part}", flush=True)
        for name, figure in import_module(f"benchmarks.{part}").measure():
            print(f"  {name:<52}{figure}", flush=True)


if __name__ == "__main__":
    main()
