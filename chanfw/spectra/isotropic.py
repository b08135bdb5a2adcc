"""The isotropic spectrum."""

from __future__ import annotations

import attrs
import numpy as np
from typing_extensions import override

from chanfw.base import Array
from chanfw.spectra.base import AngularSpectrum


@attrs.frozen
class Isotropic(AngularSpectrum):
    """Equal power from every azimuth (Clarke), which gives the correlation J0(2π d).

    >>> round(Isotropic().rms_spread_deg, 1)
    103.9
    """

    @override
    def pdf(self, azimuth: Array) -> Array:
        """Return 1 / 2π."""
        return np.full(np.shape(azimuth), 0.5 / np.pi)

    @override
    def fourier(self, order: int) -> Array:
        """Return 1, then zeros."""
        return np.asarray(np.eye(1, order + 1, dtype=complex)[0])

    @override
    def quantile(self, probability: Array) -> Array:
        """Invert the distribution function."""
        return np.asarray(np.pi * (2 * probability - 1))
