"""The triangular spectrum."""

from __future__ import annotations

import math

import attrs
import numpy as np
from typing_extensions import override

from chanfw.base import Array
from chanfw.spectra.symmetric import Spread


@attrs.frozen
class Triangular(Spread):
    """Power that falls linearly to zero at ±√6 · spread (Zhao and Loyka, section III).

    >>> round(Triangular(mean_deg=0, spread_deg=5).rms_spread_deg, 9)
    5.0
    """

    @property
    @override
    def _reach(self) -> float:
        return math.sqrt(6) * self._scale

    @override
    def _profile(self, offset: Array) -> Array:
        return (1 - offset / self._reach) / self._reach

    @override
    def characteristic(self, x: Array) -> Array:
        """Return the square of the transform of a uniform spectrum half as wide."""
        return np.sinc(x * (self._reach / (2 * np.pi))) ** 2

    @override
    def quantile(self, probability: Array) -> Array:
        """Invert the distribution function."""
        signed = 2 * probability - 1
        return np.asarray(
            self._mean + self._reach * np.copysign(1 - np.sqrt(1 - abs(signed)), signed)
        )
