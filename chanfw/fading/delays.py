"""Filters for delays that fall between samples."""

import math

import numpy as np

from chanfw.errors import ChanfwError
from chanfw.values import Array

BAND = 0.8  # the share of the sample rate over which delays are right, unless one is asked for
_WIDEST = 0.998
_LAG = 32  # samples on each side of a fractional-delay filter's centre, for that band
_EDGE = 0.0295  # width of the phase's return at the band edge, in units of the sample rate
_MARGIN = 0.8  # of the gap beside a wider band: its tones are seldom centred exactly
_LONGEST = 2**22  # coefficients of all filters together


def falls_between(delays_s: Array, sample_rate_hz: float) -> bool:
    """Tell whether any delay is no whole number of samples."""
    delays = delays_s * sample_rate_hz
    return bool(abs(delays - np.rint(delays)).max() > 1e-9)


def delay_filters(
    delays_s: Array, sample_rate_hz: float, band: float, between: bool
) -> tuple[Array, int]:
    """Return one FIR filter for each delay, as rows, and the lag in samples that they all add.

    There is a lag if any delay of the whole channel falls `between` samples.

    The filters are all-pass, so that no delay loses power, which a windowed sinc does near half
    the sample rate. Their phase is that of the delay over the central `band`, a share of the
    rate, and returns smoothly in the rest so as to join up at the edge.
    """
    from scipy import special

    delays = delays_s * sample_rate_hz
    whole = np.rint(delays).astype(int)
    fraction = delays - whole
    if band > (widest := _WIDEST if between else 1):
        raise ChanfwError(
            f"bandwidth_hz is {band * sample_rate_hz:g}. For these delays give at most "
            f"{widest:.1%} of sample_rate_hz={sample_rate_hz:g}, or raise the sample rate."
        )
    wider = between and band > BAND * (1 + 1e-12)
    narrowing = _MARGIN * (1 - band) / (1 - BAND) if wider else 1
    lag = math.ceil(_LAG / narrowing) if between else 0
    length = int(whole.max()) + 2 * lag + 1
    if length * len(delays) > _LONGEST:
        raise ChanfwError(
            f"The longest delay, {delays_s.max():g} s, is {whole.max():,} samples at "
            f"sample_rate_hz={sample_rate_hz:g}; the limit for {len(delays)} taps is "
            f"{_LONGEST // len(delays):,}. Delays are in seconds: write 100 nanoseconds as 100e-9."
        )
    points = 1 << (32 * max(lag, _LAG) - 1).bit_length()
    frequency = np.arange(points) / points
    returning = frequency - special.ndtr((frequency - 0.5) / (_EDGE * narrowing))
    near = np.arange(-lag, lag + 1)
    filters = np.zeros((len(delays), length), complex)
    for row, start, rest in zip(filters, whole + lag, fraction, strict=True):
        row[start + near] = np.fft.ifft(np.exp(-2j * np.pi * rest * returning))[near]
    return filters, lag
