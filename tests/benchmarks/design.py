"""What a receiver's designer asks for: a frequency covariance, and the best places."""

import numpy as np
from scipy import optimize
from scipy.spatial.distance import pdist

import chanfw as cf
from chanfw.numerics import streams
from chanfw.study.objectives import Receiver
from chanfw.study.packing import Region
from chanfw_standards import Panel, cdl_link, cdl_rays

from timing import Row, duration, in_turns

SPECTRUM = cf.Laplacian(20, 25).with_elevation(cf.Laplacian(10, 10))
LINK, CORNER = cf.Link(cf.ULA(4), cf.ULA(8), arrival=SPECTRUM), np.array([2.5, 2.5])


def by_differences():
    """Run SLSQP on the same objective, with as many trials and from the same starts."""
    source = streams.generator(1, "positions")
    starts = Region(8, CORNER, 0.5).starts(12, source)
    end = Receiver(LINK, cf.Positions(np.zeros((8, 3))), CORNER)
    trials = end.trials(1000, source)
    found = [
        optimize.minimize(
            lambda flat: -end.capacity(flat.reshape(8, 2), trials, 2.5, gradient=False)[0],
            start.ravel(),
            method="SLSQP",
            bounds=[(0, 2.5)] * 16,
            constraints={"type": "ineq", "fun": lambda flat: pdist(flat.reshape(8, 2)) ** 2 - 0.25},
        )
        for start in starts
    ]
    return cf.Positions(
        np.pad(min(found, key=lambda own: own.fun).x.reshape(8, 2), [(0, 0), (1, 0)])
    )


def rows():
    band = (np.arange(3300) - 1650) * 30e3
    for work, make in (
        ("CDL-C, 4×32", lambda: cdl_link("C", Panel(4, 4), Panel(1, 2))),
        ("12 taps, 4×4", lambda: cf.Link(LINK.tx, LINK.tx, cf.exponential_profile(1e-7, taps=12))),
    ):
        ours, plain = in_turns(
            lambda make=make: cdl_rays().frequency_covariance(make(), band),
            lambda: np.full((3300, 3300), 1j),
        )
        work = f"Cost of a frequency covariance, 3,300 subcarriers, {work}"
        yield Row(work, "writing it", duration(ours), ours / plain, 2, None, True)
    arrays = {}
    ours, theirs = in_turns(
        lambda: arrays.update(ours=cf.optimise_positions(LINK, "rx", CORNER, rng=1).array),
        lambda: arrays.update(theirs=by_differences()),
        rounds=1,
    )
    yield Row(
        "The places of 8 elements in a plane",
        "finite differences",
        duration(ours),
        theirs / ours,
        10,
    )
    study = cf.Scenario(LINK).compare(model=cf.Kronecker())
    study = study.measure(c=cf.Capacity(10, method="control-variates"))
    first, second = study.sweep({"rx": list(arrays.values())}).run(10**6, rng=1).value()
    yield Row(
        "The capacity there",
        "finite differences",
        f"{first:.4f}, not {second:.4f}",
        first / second,
        0.9999,
    )
