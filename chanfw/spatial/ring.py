"""Abdi and Kaveh's space-time correlation in closed form."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from chanfw import fields
from chanfw.base import Array


def abdi_kaveh_correlation(
    *,
    kappa: float,
    mean_deg: float,
    beamwidth_deg: float = 0,
    tx_spacing: ArrayLike = 0,
    rx_spacing: ArrayLike = 0,
    tx_axis_deg: float = 90,
    rx_axis_deg: float = 90,
    doppler_hz: float = 0,
    motion_deg: float = 0,
    lag_s: ArrayLike = 0,
) -> Array:
    """Return Abdi and Kaveh's closed form (8) for von Mises arrivals, at any κ.

    It is E[h(t) conj(h'(t + lag))], where the antennas of h are the spacings ahead of those of
    h', along the axes. The spacings and the lag broadcast against each other.

    >>> abdi_kaveh_correlation(kappa=0, mean_deg=0, rx_spacing=0.5).real.round(4)  # J0(π)
    np.float64(-0.3042)
    """
    number, numbers = fields.real(), fields.array(None)
    kappa = kappa if kappa == math.inf else fields.real(0).on("kappa", kappa)

    def axis(name: str, degrees: float) -> Any:
        return np.exp(1j * np.radians(number.on(name, degrees)))

    # Vectors in the plane are complex numbers here.
    tx = 2 * np.pi * numbers.on("tx_spacing", tx_spacing) * axis("tx_axis_deg", tx_axis_deg)
    rx = 2 * np.pi * numbers.on("rx_spacing", rx_spacing) * axis("rx_axis_deg", rx_axis_deg)
    travel = 2 * np.pi * number.on("doppler_hz", doppler_hz) * numbers.on("lag_s", lag_s)
    beamwidth = math.radians(number.on("beamwidth_deg", beamwidth_deg))
    offset = rx + 1j * beamwidth * tx.imag - travel * axis("motion_deg", motion_deg)
    along = (offset / axis("mean_deg", mean_deg)).real
    if kappa > 1e8:  # I0(z) is exp(z) / √(2πz) here, and SciPy's gives up past 1e9
        change = 2j * along - abs(offset) ** 2 / kappa
        root = np.sqrt(1 + change / kappa)
        ratio = np.exp(change / (1 + root)) / np.sqrt(root)
    else:
        change = 2j * kappa * along - abs(offset) ** 2
        root = np.sqrt(kappa**2 + change)
        excess = (change / (root + kappa)).real if kappa > 1 else root.real - kappa
        ratio = special.ive(0, root) / special.ive(0, kappa) * np.exp(excess)
    return np.asarray(np.exp(1j * tx.real) * ratio)[()]
