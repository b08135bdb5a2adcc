"""Coherence time and bandwidth, from the correlation functions themselves."""

import math
from collections.abc import Callable

import numpy as np

from chanfw import fields
from chanfw.link.link import Link
from chanfw.link.motion import tap_autocorrelation, tap_shifts

_LEVEL = fields.real(above=0, below=1)


def _first_crossing(correlation: Callable[[float], complex], spread: float, level: float) -> float:
    """Find where |correlation| first falls to a level, given the RMS width of its spectrum."""
    from scipy.optimize import brentq

    level = _LEVEL.on("level", level)
    if spread == 0:
        return math.inf
    low = 0.0
    while low < 20 / spread:
        # The magnitude cannot fall faster than 2π · spread, so this step skips no crossing
        # deeper than 0.005.
        high = low + max(abs(correlation(low)) - level, 0.005) / (2 * math.pi * spread)
        if abs(correlation(high)) <= level:
            return float(
                brentq(lambda x: abs(correlation(x)) - level, low, high, xtol=high * 1e-13)
            )
        low = high
    return math.inf


def coherence_bandwidth(link: Link, level: float) -> float:
    """Return the coherence bandwidth in Hz."""
    powers = link.tap_powers
    return _first_crossing(
        lambda offset: complex(powers @ np.exp(-2j * np.pi * offset * link.delays_s)),
        link.rms_delay_spread_s,
        level,
    )


def coherence_time(link: Link, level: float) -> float:
    """Return the coherence time in seconds."""
    taps = [tap for tap in link._taps if tap.power]
    share = link.line_of_sight.share if link.line_of_sight else 0.0
    direct = link._direct[1] if link._direct else 0.0

    def correlation(lag: float) -> complex:
        scattered = sum(tap.power * tap_autocorrelation(link, tap, lag) for tap in taps)
        return complex(scattered + share * np.exp(-2j * np.pi * direct * lag))

    rng, count = np.random.default_rng(0), 512
    shifts = np.concatenate([*(tap_shifts(link, tap, (count,), rng) for tap in taps), [direct]])
    weights = np.append(np.repeat([tap.power / count for tap in taps], count), share)
    spread = math.sqrt(weights @ (shifts - weights @ shifts) ** 2)
    still = spread <= 1e-7 * (link.doppler_hz + link.tx_doppler_hz)
    return _first_crossing(correlation, 0 if still else spread, level)
