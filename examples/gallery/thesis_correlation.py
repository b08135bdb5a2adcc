"""Zhao's thesis, chapters 3 and 5. Every Δ here is a full width."""

import numpy as np
from scipy.optimize import brentq

import chanfw as cf

from drawing import MAGNITUDE, SPACING, cluster, figure, pair

D = np.linspace(0, 10, 301)
ENVELOPE, GAIN = "envelope correlation |R|²", "diversity gain (dB)"
MEAN, WIDTH = "mean angle of the second cluster (°)", "width that it needs (°)"


def simulated(arrival, spacings):
    """Estimate |R| from 20 rays in each of 4,000 trials."""
    link = cf.Link(
        tx=cf.ULA(1), rx=cf.Positions(np.outer([0, *spacings], [0, 1, 0])), arrival=arrival
    )
    h = cf.Rays(20).sample(link, 4000, rng=1)[..., 0]
    return abs(h[:, 1:].T @ h[:, 0].conj()) / np.mean(abs(h[:, 0]) ** 2) / len(h)


def three_ways(axes, arrival):
    axes.plot(D, abs(cf.pair_correlation(arrival, D)), label="exact")
    axes.plot(D, abs(cf.pair_correlation(arrival, D, "small-angle")), "--", label="small-angle")
    axes.plot(D[::6], simulated(arrival, D[::6]), "k.", label="20 rays")


@figure(
    *(
        (f"Fig. 3-{n}: uniform, mean {mean}°", SPACING, ENVELOPE)
        for n, mean in ((2, 0), (3, 60), (4, 90))
    ),
    ("Fig. 3-5: mean 30°, Δ = 20°", SPACING, MAGNITUDE),
)
def thesis_3_one_cluster(*every):
    spacings = np.geomspace(0.05, 100, 300)
    for axes, mean in zip(every, (0, 60, 90), strict=False):
        for spread in (1, 3, 5, 10, 20, 40, 52, 104):
            found = cf.envelope_correlation(cf.pair_correlation(cf.Uniform(mean, spread), spacings))
            axes.semilogx(spacings, found, label=f"σ = {spread}°")
        axes.set_ylim(0, 1.45)
    three_ways(every[3], cluster(30, 20))


@figure(
    ("Fig. 3-8: 10 elements, r = 22.5, Δ = 20°", "element", "|R| with the next element"),
    ("Fig. 3-9: 50 elements", "element", "|R| with the next element"),
    ("Fig. 3-10: the most correlated neighbours", "number of elements", MAGNITUDE),
)
def thesis_3_circular(ten, fifty, largest):
    def adjacent(count):
        return abs(cf.adjacent_correlation(cf.UCA(count, 22.5), cluster(0, 20)))

    ten.plot(adjacent(10), "o-")
    fifty.plot(adjacent(50), ".-")
    largest.plot(range(3, 51), [adjacent(count).max() for count in range(3, 51)], ".-")


@figure(
    ("Fig. 3-14: ±30°, Δ = 10°", SPACING, MAGNITUDE),
    ("Fig. 3-15: 0° (Δ = 10°) and 30°, power by width", SPACING, MAGNITUDE),
    ("Fig. 3-16: the same with equal powers", SPACING, MAGNITUDE),
    ("Fig. 3-18: ±90°, powers 1 : 2, and 20 rays (dots)", SPACING, ENVELOPE),
)
def thesis_3_two_clusters(symmetric, by_width, equal, unbalanced):
    three_ways(symmetric, pair(-30, 30))
    for axes, powers in ((by_width, "width"), (equal, None)):
        for width in (0, 2, 5, 10):
            arrival = cf.Mixture([cluster(0, 10), cluster(30, width)], powers)
            axes.plot(D, abs(cf.pair_correlation(arrival, D)), label=f"second Δ = {width}°")
    near = D / 2
    for width, name in ((104, "Δ = 104°"), (208, "σ = 60°")):  # the text gives both
        arrival = cf.Mixture([cluster(90, width), cluster(-90, width)], [1, 2])
        exact = cf.envelope_correlation(cf.pair_correlation(arrival, near))
        unbalanced.plot(near, exact, label=name)
        unbalanced.plot(near[::4], simulated(arrival, near[::4]) ** 2, "k.")


def needed_width(mean_deg, ratio):
    """Find the first width at which the second cluster's contribution falls to a ratio."""

    def excess(width):
        parts = cf.cluster_contributions(
            cf.Mixture([cluster(90, 10), cluster(mean_deg, width)]), 2.38
        )
        return abs(parts[1] / parts[0]) - ratio

    high = next((width for width in range(4, 361, 4) if excess(width) < 0), None)
    return np.nan if high is None else brentq(excess, high - 4, high, xtol=0.01)


@figure(
    ("Fig. 3-19: 0° (Δ = 10°) and 60°, power by width", SPACING, MAGNITUDE),
    ("Fig. 3-20: for a ratio of 0.5 at d = 2.38", MEAN, WIDTH),
    ("Fig. 3-21: for other ratios", MEAN, WIDTH),
)
def thesis_3_second_cluster(wide, half, others):
    for width in (0, 20, 40, 60):
        arrival = cf.Mixture([cluster(0, 10), cluster(60, width)], "width")
        wide.plot(D, abs(cf.pair_correlation(arrival, D)), label=f"second Δ = {width}°")
    means = np.arange(0, 91, 3)
    for ratio in (0.2, 0.3, 0.5, 0.7):
        others.plot(means, [needed_width(mean, ratio) for mean in means], label=f"ratio {ratio}")
    half.plot(*others.lines[2].get_data(), label="exact")
    argument = brentq(lambda x: np.sinc(x) - 0.5, 0, 1)
    half.plot(
        means[:-4],
        np.degrees(argument / 2.38 / np.cos(np.radians(means[:-4]))),
        "--",
        label="(3.46)",
    )


@figure(
    ("Fig. 5-2: two branches, 1% outage, exact", SPACING, GAIN),
    ("Fig. 5-3: (5.11) as printed, and corrected (dashed)", SPACING, GAIN),
)
def thesis_5_diversity(exact, approximate):
    spacings = np.linspace(0, 6, 181)
    for index, mean in enumerate((5, 30, 90)):
        link = cf.Link(tx=cf.ULA(1), rx=cf.ULA(2), arrival=pair(-mean, mean))
        study = cf.Scenario(link).compare(model=cf.Kronecker()).measure(gain=cf.DiversityGain(0.01))
        exact.plot(
            spacings,
            study.sweep({"rx.spacing": spacings}).run(progress=False).value(),
            label=f"±{mean}°",
        )
        loss = np.log10(1 - abs(cf.pair_correlation(link.arrival, spacings[1:])) ** 2)
        approximate.plot(spacings[1:], 11.5 + 10 * loss, f"C{index}", label=f"±{mean}°")
        approximate.plot(spacings[1:], 11.5 + 5 * loss, f"C{index}--")
    for axes in (exact, approximate):
        axes.set_ylim(0, 15)
