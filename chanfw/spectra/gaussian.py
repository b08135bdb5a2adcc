"""The truncated Gaussian spectrum."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from scipy import special
from typing_extensions import override

from chanfw.base import Array
from chanfw.numerics.phasors import harmonics
from chanfw.spectra.base import AngularSpectrum, Elevated
from chanfw.spectra.symmetric import Truncated


@attrs.frozen
class Gaussian(Truncated):
    """Power ∝ exp(-β² / 2σ²) within ±`limit_deg` of the mean (Zhao and Loyka (4)).

    `spread_deg` is σ, the standard deviation before the cut.

    >>> round(Gaussian(mean_deg=0, spread_deg=60, limit_deg=90).rms_spread_deg, 1)
    44.6
    """

    @property
    def _cut(self) -> float:
        return self._reach / (math.sqrt(2) * self._scale) if self._scale else math.inf

    @override
    def _profile(self, offset: Array) -> Array:
        area = math.sqrt(2 * math.pi) * self._scale * math.erf(self._cut)
        return np.asarray(np.exp(-0.5 * (offset / self._scale) ** 2) / area)

    @staticmethod
    @override
    def _transform(scale: Any, reach: Any, x: Array) -> Array:
        scaled, cut = x * (scale / math.sqrt(2)), reach / (math.sqrt(2) * scale)
        whole: Array = np.exp(np.maximum(-scaled * scaled, -200))  # subnormal numbers are slow
        if np.min(cut) > 6.5:  # the tails hold under 1e-19
            return whole
        # The Faddeeva function gives the tails' transform without overflow.
        tails = np.exp(1j * reach * x - cut**2) * special.wofz(scaled + 1j * cut)
        return np.asarray((whole - tails.real) / special.erf(cut))

    @override
    def characteristic(self, x: Array) -> Array:
        """Return Zhao and Loyka's (5), or the cut shape's transform for a limit under 180°."""
        if self.limit_deg < 180:
            return self._harmonics(x)
        return np.exp(-0.5 * (self._scale * x) ** 2)

    @override
    def quantile(self, probability: Array) -> Array:
        """Invert the distribution function."""
        inner = special.erfinv((2 * probability - 1) * min(math.erf(self._cut), 1 - 2**-53))
        return np.asarray(self._mean + math.sqrt(2) * self._scale * inner)


@attrs.frozen(eq=False)
class GaussianRows(Sequence[AngularSpectrum]):
    """Many Gaussian spectra as arrays, perhaps each with a Gaussian `elevation`."""

    mean_deg: Array
    spread_deg: Array
    elevation: GaussianRows | None = None

    @override
    def __len__(self) -> int:
        return len(self.mean_deg)

    @override
    def __getitem__(self, index: Any) -> Any:
        """Return one spectrum, or for a slice or an array of indices some of the rows."""
        own = self.mean_deg[index], self.spread_deg[index]
        up = None if self.elevation is None else self.elevation[index]
        if own[0].ndim:
            return GaussianRows(*own, up)
        return (
            Elevated(Gaussian(*own), up)
            if up and (up.mean_deg or up.spread_deg)
            else Gaussian(*own)
        )

    def coefficients(self, order: int) -> Array:
        """Return a row of Fourier coefficients of azimuth for each."""
        spreads, index = np.unique(self.spread_deg, return_inverse=True)
        centred = Gaussian.fourier_batch([Gaussian(0, each) for each in spreads], order)
        return np.asarray(harmonics(self.mean_deg % 360 / 360, order + 1) * centred[index])

    def quantile(self, probability: Array) -> Array:
        """Map uniform numbers (rows, n) to azimuths in radians."""
        mean, scale = np.radians([self.mean_deg, math.sqrt(2) * self.spread_deg])[..., None]
        kept = np.minimum(special.erf(np.pi / scale.clip(1e-30)), 1 - 2**-53)
        return np.asarray(mean + scale * special.erfinv((2 * probability - 1) * kept))
