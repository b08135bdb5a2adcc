"""Björnson, Hoydis and Sanguinetti, Massive MIMO Networks, Figure 4.25."""

import warnings

import chanfw as cf

from drawing import figure

SCHEMES = ("mmse", "single-cell-mmse", "regularised-zero-forcing", "zero-forcing", "maximum-ratio")
# One station's own two users, then its neighbour's: azimuths, and SNRs in dB.
USERS = ((43.2, -2.004714), (46.8, -2.004714), (46.762479, -2.348586), (43.237521, -2.348586))
AXES = "antennas", "sum spectral efficiency of a cell (bit/s/Hz)"


def two_cells(method, sizes, trials):
    """Return the results without the pre-log factor. The cells are mirror images: one will do."""
    links = [
        cf.Link(tx=cf.ULA(1), rx=cf.ULA(10), arrival=cf.Gaussian(azimuth, 10), gain_db=gain)
        for azimuth, gain in USERS
    ]
    metrics = {s: cf.SpectralEfficiency(0, s, pilots=[0, 1, 0, 1], served=[0, 1]) for s in SCHEMES}
    metrics["hardening"] = metrics["maximum-ratio"].replace(bound="hardening")
    study = cf.Scenario(cf.Cell(links), models={"model": cf.Kronecker(method)}, metrics=metrics)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The small-angle method")  # the book uses it throughout
        return study.sweep({"rx.size": sizes}).run(trials, rng=1, progress=False)


@figure(
    ("Fig. 4.25: two cells, small-angle correlation", *AXES),
    ("The same with exact correlation", *AXES),
)
def bjornson_4_25(book, exact):
    sizes = [10, 17, 28, 46, 77, 129, 215, 464, 1000]
    for axes, method in ((book, "small-angle"), (exact, "exact")):
        results = two_cells(method, sizes, trials=500)
        for scheme, style in zip(SCHEMES, ("-", "--", "-.", ":", "-"), strict=True):
            axes.semilogx(sizes, results.value(metric=scheme) * 198 / 200, style, label=scheme)
        axes.set_ylim(0, 7)
