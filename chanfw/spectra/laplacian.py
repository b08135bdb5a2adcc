"""The truncated Laplacian spectrum."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
from typing_extensions import override

from chanfw.base import Array
from chanfw.spectra.symmetric import Truncated


@attrs.frozen
class Laplacian(Truncated):
    """Power ∝ exp(-√2 |β| / σ) within ±`limit_deg` of the mean (Forenza, Love and Heath (1)).

    `spread_deg` is σ, the standard deviation before the cut.

    >>> round(Laplacian(mean_deg=30, spread_deg=50).rms_spread_deg, 1)
    47.1
    """

    @property
    def _decay(self) -> float:
        return self._scale / math.sqrt(2)

    @property
    def _kept(self) -> float:
        return -math.expm1(-self._reach / self._decay) if self._scale else 1.0

    @override
    def _profile(self, offset: Array) -> Array:
        return np.exp(-offset / self._decay) / (2 * self._decay * self._kept)

    @staticmethod
    @override
    def _transform(scale: Any, reach: Any, x: Array) -> Array:
        scaled, kept = scale / math.sqrt(2) * x, -np.expm1(-math.sqrt(2) * reach / scale)
        tails = (1 - kept) * (np.cos(reach * x) - scaled * np.sin(reach * x))
        return np.asarray((1 - tails) / ((1 + scaled * scaled) * kept))

    @override
    def characteristic(self, x: Array) -> Array:
        """Return Forenza's (18) without β, or the cut shape's transform for a limit under 180°."""
        return self._harmonics(x) if self.limit_deg < 180 else 1 / (1 + (self._decay * x) ** 2)

    @override
    def quantile(self, probability: Array) -> Array:
        """Invert the distribution function."""
        signed = probability - 0.5
        offset: Array = np.log(1 - abs(signed) * (2 * min(self._kept, 1 - 2**-53)))
        return self._mean + self._decay * np.copysign(offset, signed)
