"""Print the table of ratios: `make bench`, or `python tests/benchmarks/run.py [GROUP ...]`."""

import importlib
import platform
import sys
from importlib import metadata

import threadpoolctl

from chanfw.numerics.backend import thread_count

GROUPS = (
    "flat",
    "avx2",
    "first_runs",
    "correlations",
    "users",
    "many_links",
    "networks",
    "system_level",
    "motion",
    "design",
    "large",
    "wideband",
    "tables",
    "floors",
    "processes",
)
PACKAGES = ("numpy", "scipy", "llvmlite", "torch", "sionna-no-rt", "scikit-commpy")


def show(cells):
    widths = (62, 24, 8, 7, 11, 13)
    print(f"| {' | '.join(map(str.ljust, cells, widths))} |", flush=True)


def main(groups):
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES)
    kernels = {pool.get("architecture") for pool in threadpoolctl.threadpool_info()} - {None}
    print(f"Python {platform.python_version()}, {versions}")
    print(f"{thread_count()} cores, BLAS kernel {', '.join(kernels) or 'unknown'}\n")
    show(("Work", "Beside", "Ours", "Ratio", "Must", "Aim"))
    show(["---"] * 6)
    missed = 0
    for group in groups:
        for row in importlib.import_module(group).rows():
            show(row.cells())
            missed += row.must is not None and not row.reaches(row.must)
    print(f"\n{missed} musts missed")


if __name__ == "__main__":
    main(sys.argv[1:] or GROUPS)
