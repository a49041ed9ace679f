"""``python -m benchmarks [SUITE ...]``: print each suite's figures as a Markdown table."""

import argparse
import importlib
import os
import platform
import warnings
from importlib.metadata import version

SUITES = (
    "large",
    "sorting",
    "controls",
    "additive",
    "plane",
    "surveys",
    "trends",
    "adaptive",
    "series",
    "many",
    "studies",
    "regression",
    "startup",
    "density",
    "conditional",
    "scaling",
    "quantile",
)


def main() -> None:
    """Run the suites that were asked for, or all."""
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("suites", nargs="*", metavar="SUITE", help=", ".join(SUITES))
    suites = parser.parse_args().suites or SUITES
    if unknown := set(suites) - set(SUITES):
        parser.error(f"unknown suite {unknown.pop()!r}; choose from {', '.join(SUITES)}")
    versions = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "xarray", "dask"))
    print(f"{os.cpu_count()} cores, Python {platform.python_version()}, {versions}")
    for suite in suites:
        module = importlib.import_module(f"benchmarks.{suite}")
        warnings.simplefilter("ignore")
        print(f"\n{suite}\n\n| call | measured | target | times |\n| --- | --- | --- | --- |")
        for row in module.rows():
            print(row, flush=True)


if __name__ == "__main__":
    main()
