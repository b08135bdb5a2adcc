"""`chanfw fit`."""

import argparse

from chanfw.cli.outputs import check_outputs
from chanfw.fitting import models
from chanfw.fitting.ranking import CRITERIA, FAMILIES, rank_models
from chanfw.readers.channels import read_channels


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    add = parser.add_argument
    add("file", help="channel matrices in .mat, .npy, .npz or HDF5")
    add("--axes", help="each axis, as in sample,sample,rx,tx; leave it out to see the shapes")
    add("--variable", help="which variable of the file")
    add(
        "--scale",
        default="ensemble",
        choices=["ensemble", "each"],
        help="to unit power together, or one by one",
    )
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


def fit(options: argparse.Namespace) -> int:
    """Rank models by how well they describe measured channels."""
    check_outputs(options.file, options.plot, (options.output, (".csv",)), (options.save, ()))
    channels = read_channels(options.file, options.axes, options.variable, scale=options.scale)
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
