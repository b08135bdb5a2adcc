"""What the gallery's scripts share."""

import math

from matplotlib.figure import Figure

import chanfw as cf

FIGURES = {}
SPACING, RADIUS = "spacing d (wavelengths)", "radius r (wavelengths)"
CAPACITY, MAGNITUDE = "capacity (bit/s/Hz)", "|R|"


def figure(*panels):
    """Make a figure from a function that draws on axes, each given as (title, x label, y label)."""

    def register(draw):
        def make():
            columns = 2 if len(panels) == 4 else min(3, len(panels))
            rows = -(-len(panels) // columns)
            whole = Figure((5.6 * columns, 4.2 * rows), layout="constrained")
            every = [whole.add_subplot(rows, columns, i + 1) for i in range(len(panels))]
            draw(*every)
            for axes, (title, x, y) in zip(every, panels, strict=True):
                axes.set(xlabel=x, ylabel=y)
                axes.set_title(title, fontsize="medium")
                if axes.get_legend_handles_labels()[0]:
                    axes.grid(True, alpha=0.3)
                    axes.legend(fontsize="small", ncols=1 + (len(axes.lines) > 6))
            return whole

        FIGURES[draw.__name__] = make
        return draw

    return register


def cluster(mean_deg, width_deg, family=cf.Uniform):
    """Return a cluster with the spread of a uniform one of this full width."""
    return family(mean_deg, width_deg / math.sqrt(12))


def pair(first_deg, second_deg, width_deg=10, family=cf.Uniform):
    return cf.Mixture([cluster(mean, width_deg, family) for mean in (first_deg, second_deg)])


def capacities(arrays, arrival, *, rays=20, method="monte-carlo", tx=None, trials=1000):
    """Return the capacity at 20 dB for each receive array, from independent transmit antennas."""

    def link(rx):
        return cf.Link(tx=cf.ULA(tx or len(rx)), rx=rx, arrival=arrival)

    study = cf.Scenario(link).compare(model=cf.Rays(rays) if rays else cf.Kronecker())
    study = study.measure(capacity=cf.Capacity(20, method=method)).sweep({"rx": arrays})
    return study.run(trials, rng=1, progress=False).value()
