"""The exact distribution of the SNR after maximum-ratio combining of Rayleigh branches.

That SNR is Σ λ |g|² over the eigenvalues λ of the correlation matrix. Partial fractions fail for
repeated eigenvalues and cancel in the tail. Its Laplace transform is inverted here instead, along
a hyperbola through the saddle point, where the integrand is largest and nothing cancels.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, ChanfwError
from chanfw.metrics.outage import PROBABILITY
from chanfw.numerics.hermitian import eigenmodes, semidefinite


def _log_outage(powers: Array, threshold: float) -> float:
    from scipy.optimize import brentq

    ratios, counts = np.unique(powers[powers > 0] / threshold, return_counts=True)
    saddle = brentq(
        lambda s: 1 / s + counts @ (ratios / (1 + ratios * s)) - 1, 0.5, counts.sum() + 2
    )
    tilted = ratios / (1 + ratios * saddle)
    width = 1 / math.sqrt(saddle**-2 + counts @ tilted**2)
    step = 0.04
    v = np.arange(step / 2, 5.5, step)
    offset = width * (1j * np.sinh(v) - (np.cosh(v) - 1) / 2)
    slope = width * (1j * np.cosh(v) - np.sinh(v) / 2)
    logs = np.array([each - counts @ np.log(1 + tilted * each) for each in offset])
    integral = (np.exp(logs) * slope / (saddle + offset)).imag.sum() * step / math.pi
    return min(0.0, float(saddle - counts @ np.log1p(ratios * saddle) + math.log(integral)))


def gain_db(powers: Array, probability: float) -> float:
    """Return the diversity gain for the given eigenvalues."""
    from scipy.optimize import brentq

    single = -math.log1p(-probability)
    if not powers.any():
        raise ChanfwError("The channel has no power, so no diversity gain. Check its patterns.")
    low, high = math.log(single * powers.max() / 2), math.log(2 * powers.sum() / (1 - probability))
    level = brentq(
        lambda x: _log_outage(powers, math.exp(x)) - math.log(probability), low, high, xtol=1e-13
    )
    return 10 * (float(level) - math.log(single)) / math.log(10)


def mrc_outage_probability(matrix: ArrayLike, threshold_db: float) -> float:
    """Return the probability that the combined SNR is below a threshold.

    The threshold is relative to the mean SNR of a branch of unit power.

    >>> round(mrc_outage_probability(np.eye(2), threshold_db=0), 9)  # 1 - 2 / e
    0.264241118
    """
    threshold = 10 ** (fields.real(-300, 300).on("threshold_db", threshold_db) / 10)
    return math.exp(_log_outage(eigenmodes(semidefinite().on("matrix", matrix))[0], threshold))


def mrc_diversity_gain_db(matrix: ArrayLike, probability: float) -> float:
    """Return the gain in SNR over one Rayleigh branch, at an outage probability.

    >>> round(mrc_diversity_gain_db(np.eye(2), probability=0.01), 2)
    11.7
    """
    powers = eigenmodes(semidefinite().on("matrix", matrix))[0]
    return gain_db(powers, PROBABILITY.on("probability", probability))
