"""Zhao's thesis, chapter 4, at 20 dB: its "30 dB" divides the SNR by n twice."""

import numpy as np

import chanfw as cf

from drawing import CAPACITY, RADIUS, SPACING, capacities, cluster, figure, pair

D = np.linspace(0, 8, 161)
COUNT, EQUAL_APERTURE = "number of receive elements", "spacing d, with 2r = 9d (wavelengths)"


def lines(rotation_deg=0):
    return [cf.ULA(10, d, rotation_deg=rotation_deg) for d in D]


def circles(count):
    return [cf.UCA(count, 4.5 * d) for d in D]


def with_bound(axes, x, arrays, arrival, name, style="-"):
    (line,) = axes.plot(x, capacities(arrays, arrival), style, label=name)
    bound = capacities(arrays, arrival, rays=None, method="jensen")
    axes.plot(
        x, bound, ":" if style == "-" else "x", color=line.get_color(), ms=3, label=f"{name}, bound"
    )


@figure(
    ("Fig. 4-4: ULA, n = 10", SPACING, CAPACITY),
    ("Figs. 4-6 and 4-8: equal apertures, ±10°", EQUAL_APERTURE, CAPACITY),
    ("Fig. 4-7: UCA, 10 transmitters, ±10°", COUNT, CAPACITY),
    ("Fig. 4-9: UCA, isotropic: bound, and 200 transmitters (dots)", COUNT, CAPACITY),
    ("Fig. 4-10: UCA, n = 5, isotropic", RADIUS, CAPACITY),
    ("Fig. 4-11: two clusters that touch are one", SPACING, CAPACITY),
)
def thesis_4_one_cluster(widths, apertures, counts, isotropic, five, merged):
    for half in (2, 5, 10):
        with_bound(widths, D, lines(), cluster(0, 2 * half), f"±{half}°")
    for name, arrays in (("ULA, 10", lines()), ("UCA, 10", circles(10)), ("UCA, 11", circles(11))):
        apertures.plot(D, capacities(arrays, cluster(0, 20), tx=10), label=name)
    sizes = range(2, 21)
    for radius in (4.5, 9, 22.5):
        counts.plot(
            sizes,
            capacities([cf.UCA(n, radius) for n in sizes], cluster(0, 20), tx=10),
            ".-",
            label=f"r = {radius}",
        )
    for radius in (0.1, 0.3, 0.5, 0.7):
        arrays = [cf.UCA(n, radius) for n in sizes]
        (line,) = isotropic.plot(
            sizes,
            capacities(arrays, cf.Isotropic(), rays=None, method="jensen"),
            label=f"r = {radius}",
        )
        isotropic.plot(
            sizes,
            capacities(arrays, cf.Isotropic(), rays=None, tx=200, trials=200),
            ".",
            color=line.get_color(),
        )
    with_bound(five, D / 4, [cf.UCA(5, radius) for radius in D / 4], cf.Isotropic(), "mean")
    five.axvline(
        2.405 / (4 * np.pi * np.sin(np.pi / 5)), color="k", lw=0.8, label="first zero, 0.326"
    )
    with_bound(merged, D, lines(), cluster(0, 20), "one")
    with_bound(merged, D[::8], lines()[::8], pair(-5, 5), "two", "o")
    for axes in (counts, isotropic):
        axes.set_xticks(sizes[::2])


@figure(
    ("Fig. 4-12: ULA, clusters at ±φ, Δ = 10°", SPACING, CAPACITY),
    ("Fig. 4-13: their upper bounds", SPACING, CAPACITY),
    ("Fig. 4-14: clusters at 0° and φ", SPACING, CAPACITY),
    ("Fig. 4-16: clusters at 0° and 90°, array turned by α", SPACING, CAPACITY),
    ("Fig. 4-17: UCA, two clusters that touch are one", RADIUS, CAPACITY),
    ("Fig. 4-18: UCA, clusters at ±φ", RADIUS, CAPACITY),
)
def thesis_4_two_clusters(symmetric, bounds, second, turned, merged, circular):
    rings = [cf.UCA(10, radius) for radius in D]
    for mean in (5, 30, 60, 90):
        arrival, name = pair(-mean, mean), f"φ = {mean}°"
        symmetric.plot(D, capacities(lines(), arrival), label=name)
        bounds.plot(D, capacities(lines(), arrival, rays=None, method="jensen"), label=name)
        circular.plot(D, capacities(rings, arrival), label=name)
    for mean in (0, 30, 60, 90):
        second.plot(D, capacities(lines(), pair(0, mean)), label=f"φ = {mean}°")
    for turn in (0, 15, 30, 45):
        turned.plot(D, capacities(lines(turn), pair(0, 90)), label=f"α = {turn}°")
    merged.plot(D, capacities(rings, cluster(0, 60)), label="one, Δ = 60°")
    merged.plot(D[::8], capacities(rings[::8], pair(-15, 15, 30)), "o", label="two, Δ = 30°")
