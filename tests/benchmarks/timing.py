"""What the benchmarks share: timing in turns, and the rows of the table."""

import os
import time
from typing import NamedTuple

import numpy as np

import chanfw as cf

PRECISIONS = {"single": np.complex64, "double": np.complex128}
ROUNDS = 7


class Row(NamedTuple):
    work: str
    beside: str
    ours: str
    ratio: float
    must: float | None = None
    aim: float | None = None
    lower_is_better: bool = False

    def reaches(self, target):
        return self.ratio < target if self.lower_is_better else self.ratio >= target

    def cells(self):
        def target(value):
            if value is None:
                return ""
            return (
                "< " * self.lower_is_better + f"{value:,g}" + " missed" * (not self.reaches(value))
            )

        ratio = f"{self.ratio:,.0f}" if self.ratio >= 100 else f"{self.ratio:.3g}"
        return self.work, self.beside, self.ours, ratio, target(self.must), target(self.aim)


def seconds(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def in_turns(*functions, rounds=ROUNDS):
    """Return each function's best time. They take turns, so a slow spell hits all alike."""

    def after_idling(function):
        time.sleep(0.03)  # the other side's threads stop spinning
        return seconds(function)

    for function in functions:
        function()
    times = [[after_idling(function) for function in functions] for _ in range(rounds)]
    return [min(column) for column in zip(*times, strict=True)]


def best_setting(time_per_item, settings):
    """Return the setting at which a peer is fastest."""
    return min(settings, key=lambda setting: min(time_per_item(setting) for _ in range(3)))


def in_numpy(function):
    def run():
        os.environ["CHANFW_NUMBA"] = "0"
        try:
            return function()
        finally:
            del os.environ["CHANFW_NUMBA"]

    return run


def duration(value):
    for unit, scale in (("ns", 1e9), ("µs", 1e6), ("ms", 1e3)):
        if value * scale < 999.5:
            return f"{value * scale:.3g} {unit}"
    return f"{value:.3g} s"


def agree(what, ours, theirs, tolerance):
    error = np.max(np.abs(np.asarray(ours) - np.asarray(theirs)))
    if not error <= tolerance:
        raise SystemExit(f"{what}: the two sides differ by {error:.3g}, beyond {tolerance:.3g}")


def laplacian_link(rx, tx, spread_deg=30):
    """At 30° both correlation matrices have full rank, which the peers' factorisations need."""
    spectrum = cf.Laplacian(30, spread_deg)
    return cf.Link(tx=cf.ULA(tx), rx=cf.ULA(rx), departure=spectrum, arrival=spectrum)


def study(link, model=None, **options):
    capacity = cf.Capacity(10, **options)
    return cf.Scenario(link).compare(model=model or cf.Kronecker()).measure(capacity=capacity)
