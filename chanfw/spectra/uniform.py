"""The uniform spectrum."""

from __future__ import annotations

import math

import attrs
import numpy as np
from typing_extensions import override

from chanfw.base import Array
from chanfw.spectra.symmetric import Spread


@attrs.frozen
class Uniform(Spread):
    """Equal power within ±√3 · spread of the mean (Salz and Winters; Zhao and Loyka (1)).

    A full width Δ is `spread_deg = Δ / √12`.

    >>> round(Uniform(mean_deg=30, spread_deg=10).rms_spread_deg, 9)
    10.0
    """

    @property
    @override
    def _reach(self) -> float:
        return math.sqrt(3) * self._scale

    @override
    def _profile(self, offset: Array) -> Array:
        return np.full(offset.shape, 0.5 / self._reach)

    @override
    def characteristic(self, x: Array) -> Array:
        """Return sin(a x) / (a x) for the half width a."""
        return np.sinc(x * (self._reach / np.pi))

    @override
    def quantile(self, probability: Array) -> Array:
        """Invert the distribution function."""
        return np.asarray(self._mean + self._reach * (2 * probability - 1))
