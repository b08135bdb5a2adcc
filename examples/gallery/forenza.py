"""Forenza, Love and Heath, Figures 3 to 7. The paper gives no radius: neighbours are λ/2 apart."""

import warnings

import numpy as np

import chanfw as cf

from drawing import CAPACITY, figure

RAYS, SPREAD = [5, 10, 20, 40, 70, 100, 150], "spread (°)"
ARRAYS = {"ULA": cf.ULA(4), "UCA": cf.UCA(4, radius=0.5 / np.sqrt(2))}


def link(tx, rx, spread_deg):
    spectrum = cf.Laplacian(0, spread_deg)
    return cf.Link(tx=tx, rx=rx, departure=spectrum, arrival=spectrum)


@figure(
    ("Fig. 3(a): 4 × 4, 50°, 10 dB", CAPACITY, "density (per bit/s/Hz)"),
    ("Fig. 3(b)", CAPACITY, "share of trials below"),
    ("Fig. 4: rays beside exact Kronecker, 50,000 trials", "rays", "D_pdf"),
    ("Fig. 5: 4 × 1, covariance from 10,000 draws", "rays", "Ψ"),
)
def forenza_3_4_5(density, cdf, distance, psi):
    wide = link(cf.ULA(4), cf.ULA(4), 50)
    models = {f"{count} rays": cf.Rays(count) for count in (5, 10, 20, 100)} | {
        "Kronecker": cf.Kronecker()
    }
    for name, model in models.items():
        values = cf.Capacity(10).per_trial(model.sample(wide, 100_000, rng=1))
        heights, edges = np.histogram(values, 50, (2, 16), density=True)
        density.plot((edges[1:] + edges[:-1]) / 2, heights, label=name)
        cdf.plot(edges, cf.Distribution.of(values).cdf(edges), label=name)
    for size in (2, 4, 6):
        study = cf.Scenario(link(cf.ULA(size), cf.ULA(size), 50)).compare(
            rays=cf.Rays(), exact=cf.Kronecker()
        )
        results = (
            study.measure(d=cf.PdfDistance(10, "exact"))
            .sweep({"rays.count": RAYS})
            .run(50_000, rng=1, progress=False)
        )
        distance.plot(RAYS, results.value("rays"), "o-", label=f"{size} × {size}")
    distance.axhline(0.05, color="k", ls="--", label="the paper's target")
    distance.axhline(results.details[-2]["noise_floor"], color="k", ls=":", label="noise floor")
    for spread in (5, 20, 50):
        single = link(cf.ULA(4), cf.ULA(1), spread)
        draws = (cf.Replay(cf.Rays(count).sample(single, 10_000, rng=1)) for count in RAYS)
        found = (each.covariance(cf.Link(tx=single.tx, rx=single.rx)) for each in draws)
        exact = cf.Kronecker().covariance(single)
        psi.plot(
            RAYS,
            [cf.CovarianceDistance("exact").of_covariance(c, exact) for c in found],
            "o-",
            label=f"{spread}°",
        )
    psi.axhline(0.1, color="k", ls="--", label="the paper's target")
    psi.set_ylim(0, 0.11)


@figure(
    *(
        (f"Fig. {number}({letter}): {name}, small-angle beside 100 rays", SPREAD, metric)
        for number, metric in ((6, "D_pdf"), (7, "Ψ"))
        for letter, name in zip("ab", ARRAYS, strict=True)
    )
)
def forenza_6_7(*every):
    means, spreads = [0, 30, 60, 90], [1, 2, 5, 8, 10, 15, 20, 30]
    for column, array in enumerate(ARRAYS.values()):
        study = (
            cf.Scenario(link(array, array, 10))
            .compare(rays=cf.Rays(100), fast=cf.Kronecker("small-angle"))
            .measure(d_pdf=cf.PdfDistance(10, "rays"), psi=cf.CovarianceDistance("rays"))
            .sweep({("arrival.mean_deg", "departure.mean_deg"): means})
            .sweep({("arrival.spread_deg", "departure.spread_deg"): spreads})
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cf.ChanfwWarning)  # leaving its range is the point
            results = study.run(50_000, rng=1, progress=False)
        for axes, metric, target in zip(
            every[column::2], ("d_pdf", "psi"), (0.05, 0.1), strict=True
        ):
            for mean, values in zip(means, results.value("fast", metric), strict=True):
                style = "o-" if mean < 45 else "x--"  # on a UCA, pairs of curves coincide
                axes.plot(spreads, values, style, ms=4, label=f"mean {mean}°")
            axes.axhline(target, color="k", ls="--", label="the paper's target")
