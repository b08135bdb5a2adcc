"""Filters for delays that fall between samples."""

import math
from typing import NamedTuple

import numpy as np

from chanfw.base import Array, ChanfwError
from chanfw.numerics import interpolation

BAND = 0.8  # the share of the sample rate over which delays are right, unless one is asked for
_WIDEST = 0.998
_LAG = 32  # samples on each side of a fractional-delay filter's centre, for that band
_EDGE = 0.0295  # width of the phase's return at the band edge, in units of the sample rate
_MARGIN = 0.8  # of the gap beside a wider band: its tones are seldom centred exactly
_LONGEST = 2**22  # coefficients of all filters together


class Design(NamedTuple):
    """What all of a stream's filters share: their lag, and the width of the band's edge.

    The filters are all-pass, so that no delay loses power, which a windowed sinc does near half
    the sample rate. Their phase is that of the delay over the central band, and returns smoothly
    in the rest so as to join up at the edge.
    """

    rate: float
    lag: int
    edge: float

    @classmethod
    def of(cls, delays_s: Array, reach_s: float, rate: float, band: float) -> "Design":
        """Return it for a share of the rate, and for delays across the arrays up to `reach_s`."""
        delays, reach = delays_s * rate, reach_s * rate
        between = reach > 0 or abs(delays - np.rint(delays)).max() > 1e-9
        if band > (widest := _WIDEST if between else 1):
            raise ChanfwError(
                f"bandwidth_hz is {band * rate:g}. For these delays give at most "
                f"{widest:.1%} of sample_rate_hz={rate:g}, or raise the sample rate."
            )
        wider = between and band > BAND * (1 + 1e-12)
        narrowing = _MARGIN * (1 - band) / (1 - BAND) if wider else 1
        narrowing /= math.sqrt(1 + math.log1p(2 * reach) / 5)  # more phase has to return
        lag = math.ceil((_LAG + 16 * reach) / narrowing) if between else 0
        return cls(rate, lag, _EDGE * narrowing)

    def filters(self, delays_s: Array, nodes: int = 1) -> Array:
        """Return a FIR filter, as a row, for each of some `nodes` across the band and each delay.

        A node's filters are weighted by its share in interpolating the band.
        """
        from scipy import special

        whole, lag = np.rint(delays := delays_s * self.rate).astype(int), self.lag
        length = int(whole.max()) + 2 * lag + 1
        if length * len(delays) * nodes > _LONGEST:
            raise ChanfwError(
                f"The longest delay, {delays_s.max():g} s, is {whole.max():,} samples at "
                f"sample_rate_hz={self.rate:g}; the limit for {len(delays) * nodes} taps is "
                f"{_LONGEST // (len(delays) * nodes):,}. Delays are in seconds: write 100 "
                "nanoseconds as 100e-9."
            )
        points = 1 << (32 * max(lag, _LAG) - 1).bit_length()
        frequency = np.arange(points) / points
        returning = frequency - special.ndtr((frequency - 0.5) / self.edge)
        near, weights = np.arange(-lag, lag + 1), interpolation.weights(returning + 0.5, nodes).T
        filters = np.zeros((nodes, len(delays), length), complex)
        for index, (start, rest) in enumerate(zip(whole + lag, delays - whole, strict=True)):
            responses = weights * np.exp(-2j * np.pi * rest * returning)
            filters[:, index, start + near] = np.fft.ifft(responses)[:, near]
        return filters.reshape(-1, length)
