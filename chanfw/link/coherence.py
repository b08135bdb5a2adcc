"""Coherence time and bandwidth, from the correlation functions themselves."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from chanfw import fields
from chanfw.base import Array, warn
from chanfw.link.motion import Motion
from chanfw.link.views import Wave

_LEVEL = fields.real(above=0, below=1)
_DEPTH = 1e-3  # a dip below the level that is shallower than this may be stepped over
_SAMPLES = 512

Spectrum = tuple[Array, Array]  # rates in turns for each unit of offset, and their shares of 1


def _merged(rates: Array, shares: Array) -> Spectrum:
    """Join lines whose rates are equal but for rounding."""
    order = np.argsort(rates := rates[shares > 0])
    rates, shares = rates[order], shares[shares > 0][order]
    apart = np.diff(rates, prepend=-np.inf) > 1e-12 * abs(rates).max(initial=0)
    return rates[apart], np.bincount(np.cumsum(apart) - 1, shares)


def _period(rates: Array) -> float:
    """Return the offset after which the magnitude of a sum of lines repeats, or infinity."""
    span, common = float(np.ptp(rates)), 0.0
    for gap in np.diff(rates):
        while gap > 1e-9 * span:  # Euclid's algorithm
            common, gap = gap, abs(math.remainder(common, gap))
    return 1 / common if common > 1e-7 * span else math.inf


def _steps(rates: Array, shares: Array) -> Callable[[float], float]:
    """Return the longest step in which the magnitude cannot fall by a given margin.

    A line at the distance d from the median moves it by at most share · min(2, 2π d · step).
    """
    order = np.argsort(rates)
    distance = abs(rates - rates[order][np.searchsorted(np.cumsum(shares[order]), 0.5)])
    order = np.argsort(-distance)[: np.count_nonzero(distance)]
    steps, shares = 1 / (np.pi * distance[order]), shares[order]
    slower = np.append(np.cumsum((shares / steps)[::-1])[-2::-1], 0)
    falls = np.append(0, 2 * (np.cumsum(shares) + steps * slower))
    steps = np.append(0, steps)
    return lambda margin: float(np.interp(margin, falls, steps))


def _first_crossing(
    what: str,
    correlation: Callable[[float], complex],
    whole: Spectrum,
    lines: Spectrum,
    level: float,
    most_steps: int,
) -> float:
    """Find where |correlation| first falls to a level. Only its `lines` do not die away."""
    from scipy.optimize import brentq

    level, (rates, shares) = _LEVEL.on("level", level), _merged(*lines)
    strongest, lasting = shares.max(initial=0), shares.sum()
    spread = math.sqrt(whole[1] @ (whole[0] - whole[1] @ whole[0]) ** 2)
    if 2 * strongest - 1 > level or spread <= 1e-12 * abs(whole[0]).max():
        return math.inf
    horizon = _period(rates) if lasting > 1 - 1e-9 else math.inf
    room = 2 * strongest - lasting - level  # by which the lines alone stay above the level
    step, low, value, stirred = _steps(*whole), 0.0, 1 + 0j, 10 / spread
    for _ in range(most_steps):
        high = low + step(max(abs(value) - level, _DEPTH))
        if abs(value := correlation(high)) <= level:
            root = brentq(lambda x: abs(correlation(x)) - level, low, high, xtol=high * 1e-13)
            return float(root)
        if room > 0 and abs(value - np.exp(-2j * np.pi * high * rates) @ shares) >= room:
            stirred = max(stirred, high)
        if high > horizon or (room > 0 and high > 2 * stirred):
            return math.inf
        low = high
    warn(f"The correlation stays above {level:g} up to {low:.3g} {what}, where the search ended.")
    return math.inf


def _of_lines(what: str, lines: Spectrum, level: float) -> float:
    rates, shares = lines = _merged(*lines)

    def correlation(offset: float) -> complex:
        return complex(np.exp(-2j * np.pi * offset * rates) @ shares)

    return _first_crossing(what, correlation, lines, lines, level, 10**7 // (len(rates) + 100))


def coherence_bandwidth(delays_s: Array, powers: Array, level: float) -> float:
    """Return the coherence bandwidth in Hz, for taps with these shares of the power."""
    return _of_lines("Hz", (delays_s - delays_s[0], powers), level)


def coherence_time(motions: Sequence[Motion], direct: Wave | None, level: float) -> float:
    """Return the coherence time in seconds."""
    steady = 0.0 if direct is None else float(np.mean(abs(direct.matrix) ** 2))
    sight = np.array([0.0 if direct is None else direct.doppler_hz]), np.array([steady])
    total = steady + sum(motion.power for motion in motions)

    def correlation(lag: float) -> complex:
        scattered = sum(motion.power * motion.autocorrelation(lag) for motion in motions)
        return complex(scattered + steady * np.exp(-2j * np.pi * sight[0][0] * lag)) / total

    def joined(parts: Sequence[Spectrum]) -> Spectrum:
        rates, powers = map(np.concatenate, zip(sight, *parts, strict=True))
        return rates, powers / total

    lines = joined([each for motion in motions for each in motion.plane_waves()])
    if lines[1].sum() > 1 - 1e-9:
        return _of_lines("s", lines, level)
    rng = np.random.default_rng(0)
    whole = [(m.shifts((_SAMPLES,), rng), np.full(_SAMPLES, m.power / _SAMPLES)) for m in motions]
    return _first_crossing("s", correlation, joined(whole), lines, level, 5000)
