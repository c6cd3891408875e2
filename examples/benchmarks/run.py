"""Time msxr beside every peer that is installed, check that they agree, and print the ratios."""

import argparse
import os
import platform
import warnings
from importlib import import_module

import msxr

PARTS = [
    "prediction",
    "ceiling",
    "saving",
    "startup",
    "growth",
    "fitting",
    "semi_markov",
    "waiting",
    "one_event",
    "reading",
    "awkward_fits",
    "slices",
    "slider",
    "plotting",
    "options",
    "flows",
    "parametric",
    "panel",
    "fine_gray",
    "scoring",
]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(PARTS)}; by default all")
    parser.add_argument(
        "--cohort",
        help="a long table for the prediction and options parts, in the workload's layout",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"unknown part: {', '.join(unknown)}")
    print(f"msxr {msxr.__version__}, Python {platform.python_version()}, {os.cpu_count()} threads")
    # Random profiles include some that are extreme enough to be improper.
    warnings.simplefilter("ignore", msxr.MsxrWarning)
    if arguments.cohort:
        os.environ["MSXR_BENCHMARK_COHORT"] = arguments.cohort
    for part in arguments.parts or PARTS:
        print()
        import_module(part).run()


if __name__ == "__main__":
    main()
