"""Filters for delays that fall between samples."""

import numpy as np
from scipy import special

from chanfw.errors import ChanfwError
from chanfw.values import Array

LAG = 32  # samples on each side of a fractional-delay filter's centre
_EDGE = 0.0295  # width of the phase's return at the band edge, in units of the sample rate
_LONGEST = 2**22  # coefficients of all filters together


def delay_filters(delays_s: Array, sample_rate_hz: float) -> tuple[Array, int]:
    """Return one FIR filter for each delay, as rows, and the lag in samples that they all add.

    The filters are all-pass, so that no delay loses power, which a windowed sinc does near half
    the sample rate. Their phase is that of the delay over the central 80% of the band, and
    returns smoothly in the rest so as to join up at the band edge.
    """
    delays = delays_s * sample_rate_hz
    whole = np.rint(delays).astype(int)
    fraction = delays - whole
    lag = LAG if abs(fraction).max() > 1e-9 else 0
    length = int(whole.max()) + 2 * lag + 1
    if length * len(delays) > _LONGEST:
        raise ChanfwError(
            f"The longest delay, {delays_s.max():g} s, is {whole.max():,} samples at "
            f"sample_rate_hz={sample_rate_hz:g}; the limit for {len(delays)} taps is "
            f"{_LONGEST // len(delays):,}. Delays are in seconds: write 100 nanoseconds as 100e-9."
        )
    frequency = np.arange(1024) / 1024
    returning = frequency - special.ndtr((frequency - 0.5) / _EDGE)
    responses = np.fft.ifft(np.exp(-2j * np.pi * np.outer(fraction, returning)))
    near = np.arange(-lag, lag + 1)
    filters = np.zeros((len(delays), length), complex)
    np.put_along_axis(filters, whole[:, None] + lag + near, responses[:, near], axis=1)
    return filters, lag
