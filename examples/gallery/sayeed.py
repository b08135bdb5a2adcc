"""Sayeed, Figures 3 and 4."""

import numpy as np

import chanfw as cf

from drawing import CAPACITY, cluster, figure

OUTAGE = "outage probability"


def two_clusters(size, *centres):
    """Return a link with 22.5°-wide clusters at the given (departure, arrival) angles."""
    clusters = [
        cf.Cluster(departure=cluster(tx, 22.5), arrival=cluster(rx, 22.5)) for tx, rx in centres
    ]
    return cf.Link(tx=cf.ULA(size), rx=cf.ULA(size), clusters=clusters)


def plot_outage(axes, channels, name, style="-"):
    levels = np.geomspace(2e-3, 1, 200)
    axes.semilogy(
        np.quantile(cf.Capacity(20).per_trial(channels), levels), levels, style, label=name
    )


@figure(
    ("Fig. 3: one draw of 200 paths, 21 × 21", "transmit beam p", "receive beam q"),
    ("Fig. 4(a): k diagonals at equal power, 10 × 10, 20 dB", CAPACITY, OUTAGE),
    ("Fig. 4(b): two clusters at ±45°, not rescaled", CAPACITY, OUTAGE),
)
def sayeed_3_4(image, rich, clustered):
    cf.plot_beamspace(
        cf.Rays(100).sample(two_clusters(21, (22.5, -22.5), (-22.5, 22.5)), 1, rng=1), ax=image
    )
    plain = cf.Link(tx=cf.ULA(10), rx=cf.ULA(10))
    for band in (0, 1, 2, 3, 9):
        plot_outage(rich, cf.Virtual(band).sample(plain, 20_000, rng=1), f"k = {band}")
    physical = cf.Rays(100).sample(two_clusters(10, (45, 45), (-45, -45)), 20_000, rng=1)
    distance = abs(np.subtract.outer(range(10), range(10)))
    for band in (0, 1, 2, 3):
        plot_outage(
            clustered, cf.from_virtual(cf.to_virtual(physical) * (distance <= band)), f"k = {band}"
        )
    plot_outage(clustered, physical, "all paths", "k--")
