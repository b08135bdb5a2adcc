"""The cosine-power spectrum."""

import math

import attrs
import numpy as np
from scipy import special
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array
from chanfw.spectra.symmetric import Symmetric


@attrs.frozen
class Cosine(Symmetric):
    """Power ∝ cosⁿ β within ±90° of the mean (Lee; Zhao's thesis (2.26)).

    As an elevation spectrum, `Cosine(0, 1)` is even over the sphere.

    >>> round(Cosine(mean_deg=0, exponent=2).rms_spread_deg, 1)
    32.5
    """

    mean_deg: float = attrs.field(validator=fields.real())
    exponent: float = attrs.field(validator=fields.real(0, 1e9))

    @property
    @override
    def _scale(self) -> float:
        return 1 / math.sqrt(1 + self.exponent)

    @property
    @override
    def _reach(self) -> float:
        return math.pi / 2

    @property
    def _area(self) -> float:
        return math.sqrt(math.pi) / float(special.poch((self.exponent + 1) / 2, 0.5))

    @override
    def _profile(self, offset: Array) -> Array:
        fall = np.maximum(-2 * np.sin(offset / 2) ** 2, 2**-53 - 1)  # cos β - 1, to full precision
        return np.asarray(np.exp(self.exponent * np.log1p(fall)) / self._area)

    @override
    def _harmonics(self, orders: Array) -> Array:
        # Integration by parts gives c[m + 2] = c[m] (n - m) / (n + m + 2).
        n = self.exponent
        first = math.sqrt(math.pi) / special.poch(n / 2 + 1, 0.5) / self._area
        values = np.concatenate([[1, first], (n - orders) / (n + orders + 2)])
        for start in (0, 1):
            values[start::2] = np.cumprod(values[start::2])
        return values[: len(orders)]
