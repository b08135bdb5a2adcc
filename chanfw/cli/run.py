"""`chanfw run`."""

import argparse
import contextlib
import sys
from typing import Any

from chanfw.base import ChanfwError, located, require
from chanfw.cli.outputs import check_outputs
from chanfw.study.scenario import Interrupted, Scenario


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    add = parser.add_argument
    add("file", help="a TOML scenario file")
    add("-o", "--output", metavar="OUT", help="write .csv, .mat, or .json for Results.load")
    add("--plot", metavar="PNG", help="draw the metrics into a .png, .pdf or .svg file")
    add(
        "--log",
        action=argparse.BooleanOptionalAction,
        help="plot on a logarithmic axis (default: for probabilities)",
    )
    add("--trials", type=float, metavar="N", help="trials at each point; with a tolerance, the cap")
    add("--seed", type=int, metavar="N", help="replace the file's seed")
    add("--tolerance", type=float, metavar="X", help="draw until each 95%% interval is within ±X")
    add("--drops", type=int, metavar="N", help="replace the file's number of drops")
    add("--checkpoint", metavar="FILE", help="save progress here, and resume from it")
    add("--scheduler", metavar="ADDRESS", help="run on the workers of this Dask scheduler")


def _client(address: str | None) -> Any:
    if address is None:
        return contextlib.nullcontext()
    try:
        return require("distributed", "dask").Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise ChanfwError(
            f"--scheduler is {address!r}, where no Dask scheduler answers ({error}). Give the "
            "address that `dask scheduler` printed."
        ) from None


def run(options: argparse.Namespace) -> int:
    """Run a scenario file and print its table."""
    output = options.output, (".csv", ".json", ".mat")
    check_outputs(options.file, options.plot, output, (options.checkpoint, ()))
    if options.log is not None and options.plot is None:
        raise ChanfwError("--log is for a plot. Give --plot too.")
    scenario, status = Scenario.load(options.file), 0
    with _client(options.scheduler) as client, located(options.file):
        try:
            results = scenario.run(
                options.trials,
                rng=options.seed,
                tolerance=options.tolerance,
                executor=client,
                checkpoint=options.checkpoint,
                drops=options.drops,
            )
        except Interrupted as stop:
            results, status = stop.results, 130
    if status:
        advice = (
            "Run it again to resume." if options.checkpoint else "--checkpoint lets a run resume."
        )
        print(f"interrupted with {len(results.rows)} values finished. {advice}", file=sys.stderr)
    try:
        if options.output and results.rows:
            results.save(options.output)
        if options.plot and results.rows:
            results.plot(options.plot, log=options.log)
    finally:  # neither a closed pipe nor a full disk loses both copies
        print(results)
    return status or int(bool(results.failures))
