"""Channels along a track, beside independent links, and streams whose delays drift."""

from pathlib import Path

import numpy as np
from processes import measure
from system_level import ARRAYS, CARRIER, OFFSETS

import chanfw as cf
from chanfw_standards import UMa, cdl_rays

from timing import Row, duration, in_turns

POINTS, RATE = 10_000, 30.72e6
STATION = cf.Nodes(ARRAYS[0], [[0, 0, 25]], downtilt_deg=6)
CAR = cf.Nodes(ARRAYS[1], [[100, -50, 1.5]], velocity_mps=(0, 10, 0))


def moving(layout=None):
    layout = layout or cf.Layout(
        STATION, CAR.replace(positions_m=[[100, 50, 1.5]], velocity_mps=(2, 10, 0)), CARRIER
    )
    return layout.realize(UMa(spatial_consistency=True), 1, "downlink", dtype=np.complex64)


def track(length_m):
    return moving().frequency_response(np.linspace(0, length_m / 10, POINTS), OFFSETS)


def independent():
    users = cf.Nodes(ARRAYS[1], cf.random_positions(POINTS, 400, 1.5, min_distance_m=35, rng=1))
    network = cf.Layout(STATION, users, CARRIER).network(UMa(), 1, "downlink")
    return cdl_rays().realize(network, rng=1, dtype=np.complex64).frequency_response([0], OFFSETS)


def written(points):
    import tempfile

    with tempfile.TemporaryDirectory() as folder:
        cf.export_fading(moving(), Path(folder, "a.h5"), 1e-3 * np.arange(points), OFFSETS)


def streams(layout, propagation, model):
    """Return functions that pass 2²⁰ more samples through the drifting and the still stream."""
    drifting = layout.realize(propagation, 1, "downlink", dtype=np.complex64)
    link = drifting.network(0).link(0, 0)
    if not link.scatters:  # milliseconds of delay would make the still filter needlessly long
        link = link.replace(clusters=[cf.Cluster(delay_s=0.3 / RATE)])
    still = model.realize(link, rng=1, dtype=np.complex64)
    signal = cf.complex_normal((2**15, drifting.shape[1]), rng=1, dtype=np.complex64)
    both = [own.stream(RATE, bandwidth_hz=0.8 * RATE) for own in (drifting, still)]
    return [lambda own=own: [own(signal) for _ in range(32)] for own in both]


def rows():
    lengths = 100, 1000, 4000
    *times, other = in_turns(*(lambda own=own: track(own) for own in lengths), independent)
    for length, own in zip(lengths, times, strict=True):
        work = f"Cost of 10,000 points of a UMa track of {length:,} m, 32×2, 64 subcarriers"
        yield Row(work, "10,000 independent links", duration(own), own / other, 1, None, True)
    setup = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); import motion"
    short, long = (measure(setup, f"motion.written({n})")[1] for n in (5000, 50_000))
    yield Row(
        "Memory to write 50,000 points",
        "5,000 points",
        f"{long:.0f} MB",
        long / short,
        1.2,
        None,
        True,
    )
    one, four = cf.ULA(1), cf.ULA(4)
    satellite = cf.Nodes(one, [[-1e6, 0, 6e5]], velocity_mps=(7560, 0, 0))
    sky = cf.Layout(satellite, cf.Nodes(one, [[0, 0, 0]]), 2e9)
    street = cf.Layout(STATION.replace(array=four), CAR.replace(array=four), CARRIER)
    for work, own in (
        ("a satellite, 1×1", streams(sky, cf.FreeSpace(), cf.FixedPaths())),
        ("UMa at 10 m/s, 4×4", streams(street, UMa(spatial_consistency=True), cdl_rays())),
    ):
        ours, still = in_turns(*own)
        yield Row(
            f"Drifting stream, {work}",
            "the still link's",
            duration(ours / 2**20),
            still / ours,
            1 / 3,
        )
