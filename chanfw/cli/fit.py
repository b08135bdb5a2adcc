"""`chanfw fit`."""

import argparse
import re

from chanfw.base import Array, ChanfwError
from chanfw.base.errors import printable
from chanfw.cli.outputs import check_outputs
from chanfw.fitting import models
from chanfw.fitting.captures import clean_capture
from chanfw.fitting.ranking import CRITERIA, FAMILIES, rank_models
from chanfw.io.channels import read_channels, unit_power


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    add = parser.add_argument
    add("file", help="channel matrices in .mat, .npy, .npz, HDF5 or Octave's text")
    add("--axes", help="each axis, as in sample,sample,rx,tx; leave it out to see the shapes")
    add("--variable", help="which variable of the file")
    add(
        "--scale",
        default="ensemble",
        choices=["ensemble", "each"],
        help="to unit power together, or one by one",
    )
    add(
        "--clean",
        action="store_true",
        help="clean a Wi-Fi capture, with axes packet and subcarrier",
    )
    add(
        "--used", metavar="LIST", help="its subcarriers to keep, as in 1-28,36-63 (default: detect)"
    )
    add("--numbers", metavar="LIST", help="their numbers, if uneven, as in --numbers=-28:-1,1:28")
    add("--gain-steps", action="store_true", help="undo its steps of gain")
    add("--models", default=",".join(FAMILIES), help="default: %(default)s")
    add("--rician", action="store_true", help="model the mean matrix as a fixed part")
    add("--by", default="psi", choices=list(CRITERIA), help="the column to rank by (default: psi)")
    add("--snr-db", type=float, default=10, metavar="DB", help="for capacities (default: 10)")
    add("--probability", type=float, default=0.1, metavar="P", help="of outage (default: 0.1)")
    add(
        "--blocks", type=int, default=10, metavar="N", help="runs of samples to split (default: 10)"
    )
    add("--seed", type=int, default=0, metavar="N", help="for the models' draws (default: 0)")
    add("-o", "--output", metavar="CSV", help="write the table")
    add("--plot", metavar="PNG", help="draw capacity CDFs and beamspace images")
    add("--save", metavar="JSON", help="write the best model, fitted on all samples")


def _whole_numbers(option: str, text: str | None) -> list[int] | None:
    """Read a list such as 1-28,36-63 or -28:-2:2,-1, whose ranges include their ends."""
    if text is None:
        return None
    numbers: list[int] = []
    for part in text.split(","):
        found = re.fullmatch(r" *(-?\d{1,5})(?:[-:](-?\d{1,5})(?::([1-9]\d{0,4}))?)? *", part)
        if not found or int(found[2] or found[1]) < int(found[1]):
            raise ChanfwError(f"{option} has {part!r}. Give numbers and ranges, as in 1-28,36-63.")
        numbers += range(int(found[1]), int(found[2] or found[1]) + 1, int(found[3] or 1))
    return numbers


def _channels(options: argparse.Namespace) -> Array:
    cleaning = options.clean or options.gain_steps or options.used or options.numbers
    if not (cleaning and options.axes):
        return read_channels(options.file, options.axes, options.variable, scale=options.scale)
    capture = clean_capture(
        options.file,
        options.axes,
        options.variable,
        used=_whole_numbers("--used", options.used),
        numbers=_whole_numbers("--numbers", options.numbers),
        gain_steps=options.gain_steps,
    )
    print(printable(capture.report))
    return unit_power(capture.channels, each=options.scale == "each")


def fit(options: argparse.Namespace) -> int:
    """Rank models by how well they describe measured channels."""
    check_outputs(options.file, options.plot, (options.output, (".csv",)), (options.save, ()))
    channels = _channels(options)
    ranking = rank_models(
        channels,
        options.models.replace(",", " ").split(),
        by=options.by,
        snr_db=options.snr_db,
        probability=options.probability,
        blocks=options.blocks,
        rician=options.rician,
        rng=options.seed,
    )
    if options.output:
        ranking.to_csv(options.output)
    if options.plot:
        ranking.plot(options.plot)
    if options.save:
        best = models.fit(channels, ranking.rows[0]["model"], rician=options.rician)
        models.save_model(best, options.save)
    print("{:,} samples of {} rx x {} tx".format(*channels.shape))
    print(ranking)
    return 0
